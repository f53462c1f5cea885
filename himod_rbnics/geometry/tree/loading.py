"""The tubes of a tree from its files, and an account of what was found in them."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

from himod_rbnics.errors import ArgumentError, FileError, GeometryError
from himod_rbnics.geometry.base import Geometry
from himod_rbnics.geometry.channel import Channel, fitted_channel
from himod_rbnics.geometry.files.branches import Branch, in_order
from himod_rbnics.geometry.files.folders import Source, read_tree
from himod_rbnics.geometry.files.simvascular import with_section_radii
from himod_rbnics.geometry.files.vmtk import doubt_direction
from himod_rbnics.geometry.fitting import check_deviation, check_options
from himod_rbnics.geometry.pipe import Pipe, fitted_pipe
from himod_rbnics.geometry.tree.growth.growing import Growth
from himod_rbnics.geometry.tree.growth.inlets import Inlet, doubt_inlet, find_inlet
from himod_rbnics.geometry.tree.growth.limbs import Limb
from himod_rbnics.geometry.tree.growth.openings import clear_openings, close_forks
from himod_rbnics.geometry.tree.growth.segments import join_segments
from himod_rbnics.geometry.tree.growth.summary import summarize
from himod_rbnics.tables.names import listed


class Loaded(NamedTuple):
    """What a tree is made of.

    Attributes:
        tubes: The tubes by name, each after the one that it starts in.
        order: Their names in the order of the files.
        targets: For each that has no outlet, the one that it ends in.
        summary: The account of what was found.
    """

    tubes: dict[str, Geometry]
    order: list[str]
    targets: dict[str, str]
    summary: str


def load_tubes(
    path: Any,
    scale: float,
    inlet: Any,
    omit: Any,
    trim: float,
    max_deviation: float,
    radius_from: str | None,
) -> Loaded:
    """Read, arrange and fit. The arguments are those of `Tree.from_file`."""
    check_options(path, scale, max_deviation, trim, radius_from)
    source = read_tree(os.fspath(path), radius_from)
    fit = partial(Limb.fit_outline, scale=scale, names=tuple(source.paths))
    remarks = [f"Skipped: {reason}" for reason in source.skipped]
    try:
        limbs = _as_limbs(_without(source, omit), remarks)
        start = find_inlet({name: limb.course for name, limb in limbs.items()}, inlet, scale)
        if len(limbs) == 1 and inlet is None:
            doubt_direction(source.place, next(iter(limbs.values())).samples, False, "inlet=")
        roots = _from_inlet(limbs, start, remarks)
        growth = Growth(limbs, roots, fit)
        close_forks(growth.limbs)
        clear_openings(growth.limbs, trim, fit)
        tubes = {limb.name: _tube(limb, max_deviation) for limb in growth.limbs}
    except (FileError, GeometryError) as error:
        raise type(error)(f"{source.place}: {error}") from None
    if start.is_guessed:
        doubt_inlet(source.place, growth.limbs, scale)
    remarks += growth.remarks
    placed = {limb.name: limb for limb in growth.limbs}
    order = [name for name in growth.order if name in placed]
    return Loaded(
        tubes,
        order,
        {name: limb.target for name, limb in placed.items() if limb.target is not None},
        summarize(source.place, [placed[name] for name in order], start.reason, scale, remarks),
    )


def _as_limbs(paths: Mapping[str, Branch], remarks: list[str]) -> dict[str, Limb]:
    """The paths, less the traces that VMTK leaves where it fails, which touch no other one."""
    if "" in paths:
        raise FileError(
            f"row {paths[''].rows.min()} names no path. Give every row its path's name."
        )
    paths = {name: with_section_radii(in_order(samples)) for name, samples in paths.items()}
    if len(paths) > 1 and any(samples.straight for samples in paths.values()):
        paths = {name: samples._replace(straight=False) for name, samples in paths.items()}
    limbs = {name: Limb(name, x) for name, x in paths.items() if (x.points != x.points[0]).any()}
    if not limbs:
        raise GeometryError("a path needs two points that lie apart.")
    traced = [limb for limb in limbs.values() if not limb.samples.is_stub()]
    for name, limb in list(limbs.items()) if traced else []:
        if limb.samples.is_stub():
            ends, radii = limb.course.points[[0, -1]], limb.course.radii[[0, -1]]
            others = (x.course.offsets(ends).gaps for x in limbs.values() if x is not limb)
            if not any((gaps < radii).any() for gaps in others):
                del limbs[name]
    remarks += [
        f"Dropped {x!r}, which is shorter than its radius." for x in paths if x not in limbs
    ]
    return limbs


def _from_inlet(limbs: dict[str, Limb], inlet: Inlet, remarks: list[str]) -> list[str]:
    """Direct the paths that have the inlet, join segments to them, and give the names of those."""
    for name, end in inlet.ends.items():
        if end:
            limbs[name].reverse()
    roots = list(inlet.ends)
    if len(roots) > 1 and len(roots) == len(limbs):
        for limb in limbs.values():
            limb.has_outlet = True
    elif limbs[roots[0]].samples.roundness is None:  # contour groups stay the tubes that they are
        joined = join_segments(limbs, roots)
        for name, following in joined.items():
            del limbs[name]
            if name in roots:
                roots += following
        roots = [name for name in limbs if name in roots]
        if joined:
            remarks.append(f"Joined {listed(list(joined))} to the paths that go on from there.")
    return roots


def _tube(limb: Limb, max_deviation: float) -> Geometry:
    check_deviation(limb.fit, limb.outline, max_deviation, f"in {limb.name!r}, ")
    try:
        if limb.samples.points.shape[1] == 2:
            return fitted_channel(Channel, limb.outline, limb.fit)
        return fitted_pipe(Pipe, limb.outline, limb.fit)
    except GeometryError as error:
        raise GeometryError(f"the path {limb.name!r} makes no tube. {error}") from None


def _without(source: Source, omit: Any) -> dict[str, Branch]:
    is_many = isinstance(omit, Iterable) and not isinstance(omit, str)
    names = [str(name) for name in (omit if is_many else [omit])]
    if unknown := [name for name in names if name not in source.paths]:
        raise ArgumentError(
            f"omit= names {listed(unknown)}, but the paths are {listed(list(source.paths))}."
        )
    if not source.paths.keys() - names:
        raise ArgumentError("omit= leaves no path.")
    return {name: samples for name, samples in source.paths.items() if name not in names}
