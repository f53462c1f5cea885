"""The account that `Tree.from_file` prints."""

from __future__ import annotations

from collections.abc import Sequence

from himod_rbnics.geometry.tree.growth.limbs import Limb


def summarize(
    place: str, limbs: Sequence[Limb], reason: str, scale: float, remarks: Sequence[str]
) -> str:
    """The inlet and the `reason` for it, a row for each tube, and a line for each remark."""
    main = next(limb for limb in limbs if limb.host is None)
    outlets = sum(limb.target is None for limb in limbs)
    lines = [
        f"{place}: {len(limbs)} tube(s), {outlets} outlet(s).",
        f"The inlet is on {main.name!r} at ({main.course.end_as_text(0, scale)}), with radius "
        f"{main.course.radii[0] * scale:.3g}: {reason}.",
    ]
    if main.samples.sections is not None:
        lines.append("Outside the junctions, the radii are those of the sections' areas.")
    header = ["tube", "starts in", "length", "first radius", "last radius", "deviation"]
    if main.fit.contour_deviation is not None:
        header.append("from circles")
    rows = [[*header, ""], *(_row(limb, scale) for limb in limbs)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([*lines, *remarks])


def _row(limb: Limb, scale: float) -> list[str]:
    sizes = limb.course.arc[-1], limb.course.radii[0], limb.course.radii[-1]
    deviations = limb.fit.deviation, limb.fit.contour_deviation
    direction = ["reversed"] if limb.is_reversed else []
    ending = [] if limb.target is None else [f"ends in {limb.target!r}, and has no outlet"]
    return [
        limb.name,
        "(inlet)" if limb.host is None else limb.host,
        *(f"{size * scale:.3g}" for size in sizes),
        *(f"{share:.1%}" for share in deviations if share is not None),
        "; ".join(direction + limb.notes + ending),
    ]
