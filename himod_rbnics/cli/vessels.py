"""What the options of `himod flow` describe: one path of a file, or its whole tree."""

from __future__ import annotations

import argparse
import os
import warnings
from contextlib import suppress
from typing import Any

from himod_rbnics.cases.vessel.model import Vessel
from himod_rbnics.cases.vessel.tree.model import VesselTree
from himod_rbnics.cli.inflow import read_inflow
from himod_rbnics.cli.outlets import read_outlet, read_outlets
from himod_rbnics.errors import ArgumentError
from himod_rbnics.geometry.files.reading import read_pipe
from himod_rbnics.geometry.pipe import Pipe
from himod_rbnics.geometry.tree.tree import Tree

_OF_BOTH = ("radius_from", "scale", "trim", "max_deviation")


def read_vessel(arguments: argparse.Namespace) -> tuple[Vessel, list[str]]:
    """The vessel, and lines that say where its outlets' conditions come from."""
    geometry = _read_tree(arguments) if _is_tree(arguments) else _read_path(arguments)
    rate, waveform = arguments.flow_rate, None
    if arguments.waveform is not None:
        waveform, rate = read_inflow(arguments.waveform, arguments.period, rate)
    period = waveform.period if waveform else None
    flow = arguments.viscosity, arguments.density, rate, waveform
    if isinstance(geometry, Tree):
        outlets, notes = read_outlets(arguments, geometry, period)
        level = arguments.outlet_pressure or 0.0
        return VesselTree(geometry, *flow, outlets, arguments.inflow_profile, level), notes
    outlet = read_outlet(arguments, period)
    outlets = {"outlet": outlet} if outlet else {}
    return Vessel(geometry, *flow, outlets, arguments.inflow_profile), []


def _is_tree(arguments: argparse.Namespace) -> bool:
    if arguments.branch is not None:
        return False
    return os.path.isdir(arguments.file) or len(_quietly_read(arguments)) > 1


def _quietly_read(arguments: argparse.Namespace) -> dict[str, Any]:
    """The paths of the file. It is read again for its shape, and gives its warnings then."""
    with warnings.catch_warnings(action="ignore"):
        return read_pipe(arguments.file, arguments.radius_from)


def _read_path(arguments: argparse.Namespace) -> Pipe:
    for name in _given(arguments, "inlet", "omit"):
        arguments.refuse(f"--{name} is for a tree, and this is one path")
    return Pipe.from_file(arguments.file, **_given(arguments, *_OF_BOTH, "branch", "reverse"))


def _read_tree(arguments: argparse.Namespace) -> Tree:
    if arguments.reverse:
        arguments.refuse("--reverse is for one path: give --branch, or a tree's --inlet")
    if arguments.outlet is not None:
        arguments.refuse("--outlet is for one path: give --branch, or leave it out for the tree")
    options = _given(arguments, *_OF_BOTH, "omit")
    tree = Tree.from_file(arguments.file, inlet=_read_inlet(arguments), **options)
    if tree.dimension != 3:
        raise ArgumentError(f"{arguments.file} holds plane channels, and himod flow needs pipes.")
    if not tree.outlets:
        raise ArgumentError(f"The tree of {arguments.file} has no outlet, so nothing can flow.")
    return tree


def _read_inlet(arguments: argparse.Namespace) -> str | list[float] | None:
    words = arguments.inlet
    if words is None or len(words) == 1:
        return words and words[0]
    with suppress(ValueError):
        x, y, z = map(float, words)
        return [x, y, z]
    return arguments.refuse("--inlet takes the name of a path, or the three coordinates of a point")


def _given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}
