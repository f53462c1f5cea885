"""The command that goes from the files of a vessel or a tree to its flow."""

from __future__ import annotations

import argparse
import math
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_SUMMARY = "compute the flow, the pressure and the wall shear stress of a vessel or a tree of them"
_UNITS = (
    "Nothing but --scale converts units: the scaled lengths and all other numbers must share one "
    "system. For blood in SI and a file in mm: --units SI --scale 1e-3 --viscosity 0.0035 "
    "--density 1060."
)
_SYSTEMS = ("SI", "cgs", "mm-g-s")


def add_commands(commands: Any) -> None:
    """Add `flow`."""
    description = f"{_SUMMARY[0].upper()}{_SUMMARY[1:]}."
    parser = commands.add_parser("flow", help=_SUMMARY, description=description, epilog=_UNITS)
    parser.set_defaults(run=_flow, refuse=parser.error)
    add = parser.add_argument
    add(
        "file",
        metavar="FILE",
        help="a centerline of VMTK, SimVascular or 3D Slicer, an SWC file, a contour group "
        "of SimVascular, or a table of x, y, z, radius or x, radius; or a folder of contours. "
        "Several paths are solved as one tree, unless --branch chooses one",
    )
    add("--flow-rate", metavar="Q", type=_positive, help="the flow rate; of a waveform, its mean")
    add("--viscosity", metavar="MU", type=_positive, required=True, help="the dynamic viscosity")
    add("--density", metavar="RHO", type=_positive, help="solve Navier-Stokes, not Stokes")
    add("--waveform", metavar="TABLE", help="time and flow rate over one cycle; needs --density")
    add("--period", metavar="T", type=_positive, help="the waveform's period, if it is unclear")
    add(
        "--inflow-profile",
        choices=("womersley", "parabolic", "plug"),
        default="womersley",
        help="the velocity on the inlet (default: womersley, which is parabolic if steady)",
    )
    add(
        "--units",
        type=_system,
        choices=_SYSTEMS,
        help="the system that all numbers are in, to label and check them",
    )
    _add_outlet_options(parser)
    add("--branch", metavar="NAME", help="the one path to take, if the file has several")
    add(
        "--inlet",
        nargs="+",
        metavar="WHERE",
        help="of a tree: the name of the path that has the inlet, or X Y Z of a point near it",
    )
    add("--omit", nargs="+", action="extend", metavar="NAME", help="of a tree: paths to leave out")
    add("--radius-from", metavar="NAME", help="the column of radii, diameters or areas to take")
    add("--scale", metavar="FACTOR", type=_positive, help="the factor for the file's lengths")
    add("--trim", metavar="RADII", type=_positive, help="the length to drop at each end")
    add("--reverse", action="store_true", help="swap the inlet and the outlet of one path")
    add(
        "--max-deviation",
        metavar="SHARE",
        type=_positive,
        help="how far the smooth shape may lie from the data, in radii (default: 0.25, and "
        "0.5 in a tree)",
    )
    add(
        "--tolerance",
        metavar="SHARE",
        type=_share,
        default=0.02,
        help="refine until the pressure drop's estimated error is below this (default: 2%%)",
    )
    add(
        "--time-limit",
        metavar="SECONDS",
        type=_positive,
        help="start no refinement that would end later than this (default: 60, for a tree 30, "
        "and a tenth of that once the tolerance is nearly met)",
    )
    add(
        "--refine",
        type=int,
        choices=range(4),
        default=0,
        help="the level of cells, modes and time steps to start from (default: 0)",
    )
    add(
        "--out",
        metavar="DIR",
        default="himod-flow",
        help="the folder for the results (default: %(default)s)",
    )


def _add_outlet_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "the outlets",
        "By default one path has zero pressure at its end, and a tree splits its flow by Murray's "
        "law. On a tree, --resistance and --windkessel are totals, which that law divides.",
    )
    add = group.add_mutually_exclusive_group().add_argument
    add("--resistance", metavar="R", type=_not_negative, help="the pressure over the flow rate")
    add(
        "--windkessel",
        nargs=3,
        metavar=("RP", "C", "RD"),
        type=_not_negative,
        help="the proximal resistance, the capacitance and the distal resistance",
    )
    add(
        "--outlets",
        metavar="FILE",
        action="append",
        help="SimVascular's rcrt.dat or resistance.dat, or a table; it may be repeated",
    )
    add = group.add_argument
    add("--outlet-names", metavar="FILE", help="names for those outlets, one in each line")
    add("--outlet", metavar="NAME", help="the name or number of the one to take from that file")
    add(
        "--outlet-pressure",
        metavar="P",
        type=_finite,
        help="the pressure beyond the resistance or the Windkessel, or else on the outlets",
    )


def _number(text: str, wanted: str, is_valid: Callable[[float], bool]) -> float:
    try:
        if math.isfinite(float(text)) and is_valid(float(text)):
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"needs {wanted}, not {text[:40]!r}")


def _finite(text: str) -> float:
    return _number(text, "a number with no unit", lambda _: True)


def _positive(text: str) -> float:
    return _number(text, "a positive number with no unit", lambda x: x > 0)


def _not_negative(text: str) -> float:
    return _number(text, "zero or a positive number, with no unit", lambda x: x >= 0)


def _share(text: str) -> float:
    whole = 100 if text.endswith("%") else 1
    wanted = "a share between 0 and 1, such as 0.02 or 2%"
    return _number(text.removesuffix("%"), wanted, lambda x: 0 < x < whole) / whole


def _system(text: str) -> str:
    return {name.lower(): name for name in _SYSTEMS}.get(text.lower(), text)


def _flow(arguments: argparse.Namespace) -> None:
    if arguments.flow_rate is None and arguments.waveform is None:
        arguments.refuse("give --flow-rate, or --waveform")
    if arguments.waveform is not None and arguments.density is None:
        arguments.refuse("--waveform needs --density, since a pulse accelerates the fluid")
    if arguments.period is not None and arguments.waveform is None:
        arguments.refuse("--period needs --waveform")
    if arguments.outlet is not None and arguments.outlets is None:
        arguments.refuse("--outlet chooses from a file, and needs --outlets")
    if arguments.outlet_names is not None and arguments.outlets is None:
        arguments.refuse("--outlet-names names the outlets of a file, and needs --outlets")

    from himod_rbnics.cases.vessel.report import run_flow
    from himod_rbnics.cases.vessel.units import SYSTEMS, UNNAMED
    from himod_rbnics.cli.vessels import read_vessel

    with _noting_warnings() as warned:
        vessel, notes = read_vessel(arguments)
        run_flow(
            vessel,
            arguments.out,
            units=SYSTEMS.get(arguments.units, UNNAMED),
            tolerance=arguments.tolerance,
            seconds=arguments.time_limit,
            refine=arguments.refine,
            is_scaled=arguments.scale is not None,
            name=Path(os.path.abspath(arguments.file)).name,
            notes=notes,
            warned=warned,
        )


@contextmanager
def _noting_warnings() -> Iterator[list[str]]:
    """A list that gets the text of each warning, which is shown as before."""
    warned: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def note(message: Warning | str, *details: Any, **options: Any) -> None:
            warned.append(str(message))
            show(message, *details, **options)

        warnings.showwarning = note
        yield warned
