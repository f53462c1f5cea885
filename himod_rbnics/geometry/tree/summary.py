"""The account that `Tree.from_file` prints."""

from __future__ import annotations

from himod_rbnics.geometry.files.folders import Source
from himod_rbnics.geometry.tree.growing import Growth, Limb
from himod_rbnics.geometry.tree.inlets import Inlet, as_text


def summarize(source: Source, inlet: Inlet, growth: Growth, scale: float) -> str:
    """The inlet, a row for each tube in the order of the files, and what was left out."""
    main, by_name = growth.limbs[0], {limb.name: limb for limb in growth.limbs}
    limbs = [by_name[name] for name in source.paths if name in by_name]
    outlets = sum(limb.target is None for limb in limbs)
    lines = [
        f"{source.place}: {len(limbs)} tube(s), {outlets} outlet(s).",
        f"The inlet is on {main.name!r} at ({as_text(main.course.points[0] * scale)}), with radius "
        f"{main.course.radii[0] * scale:.3g}: {inlet.reason}.",
    ]
    if main.samples.sections is not None:
        lines.append("The radii are those of the sections' areas.")
    header = ["tube", "starts in", "length", "first radius", "last radius", "deviation"]
    header += ["contours"] * (main.fit.contour_deviation is not None)
    rows = [[*header, ""], *(_row(limb, scale) for limb in limbs)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    lines += [
        f"Dropped {name!r}, which never leaves {host!r}." for name, host in growth.stubs.items()
    ]
    return "\n".join(lines + [f"Skipped: {reason}" for reason in source.skipped])


def _row(limb: Limb, scale: float) -> list[str]:
    sizes = limb.course.arc[-1], limb.course.radii[0], limb.course.radii[-1]
    deviations = limb.fit.deviation, limb.fit.contour_deviation
    ending = [] if limb.target is None else [f"ends in {limb.target!r}, and has no outlet"]
    return [
        limb.name,
        "(inlet)" if limb.host is None else limb.host,
        *(f"{size * scale:.3g}" for size in sizes),
        *(f"{share:.1%}" for share in deviations if share is not None),
        "; ".join(limb.notes + ending),
    ]
