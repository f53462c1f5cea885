"""The tubes of a tree from its files, and an account of what was found in them."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any, NamedTuple

from himod_rbnics.errors import ArgumentError, FileError, GeometryError
from himod_rbnics.geometry.base import Geometry
from himod_rbnics.geometry.channel import Channel, fitted_channel
from himod_rbnics.geometry.files.branches import Branch
from himod_rbnics.geometry.files.folders import Source, read_tree
from himod_rbnics.geometry.files.simvascular import with_section_radii
from himod_rbnics.geometry.fitting import check_deviation, check_options
from himod_rbnics.geometry.pipe import Pipe, fitted_pipe
from himod_rbnics.geometry.tree.growing import Growth, Limb
from himod_rbnics.geometry.tree.inlets import find_inlet
from himod_rbnics.geometry.tree.summary import summarize
from himod_rbnics.tables.names import listed


class Loaded(NamedTuple):
    """The tubes from the inlet on, their names in the order of the files, and the account."""

    tubes: dict[str, Geometry]
    order: list[str]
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
    paths = _without(source, omit)
    try:
        limbs = {name: Limb(name, with_section_radii(x.distinct())) for name, x in paths.items()}
        start = find_inlet({name: limb.course for name, limb in limbs.items()}, inlet, scale)
        growth = Growth(limbs, start, scale, trim)
        for limb in growth.limbs:
            check_deviation(limb.fit, limb.outline, max_deviation, f"in {limb.name!r}, ")
    except (FileError, GeometryError) as error:
        raise type(error)(f"{source.place}: {error}") from None
    tubes = {limb.name: _tube(limb) for limb in growth.limbs}
    order = [name for name in paths if name in tubes]
    return Loaded(tubes, order, summarize(source, start, growth, scale))


def _tube(limb: Limb) -> Geometry:
    if limb.samples.points.shape[1] == 2:
        return fitted_channel(Channel, limb.outline, limb.fit)
    return fitted_pipe(Pipe, limb.outline, limb.fit)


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
