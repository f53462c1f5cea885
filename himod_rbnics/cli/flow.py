"""The command that goes from the files of a vessel or a tree to its flow."""

from __future__ import annotations

import argparse
import io
import math
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Any

from himod_rbnics.parallel import rank

_SUMMARY = "compute the flow, the pressure and the wall shear stress of a vessel or a tree of them"
_UNITS = (
    "Nothing but --scale converts units: the scaled lengths and all other numbers must share one "
    "system. For blood in SI and a file in mm: --units SI --scale 1e-3 --viscosity 0.0035 "
    "--density 1060."
)
_SYSTEMS = ("SI", "cgs", "mm-g-s")


class _Level(argparse.Action):
    """Also sets `level`, which tells a given 0 from the default."""

    def __call__(self, parser: Any, namespace: Any, value: Any, option: Any = None) -> None:
        namespace.refine = namespace.level = value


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
        "--stenosis",
        nargs="+",
        metavar="WORD",
        help="SEVERITY AT LENGTH, and on a tree the name of a TUBE: narrow it by that share of its "
        "diameter, such as 60%%, around the distance AT along it",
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
        action=_Level,
        help="the level of cells, modes and time steps to start from (default: 0); with --vary, "
        "that of the model's truth (default: 0 for a tree, and 1 for one path)",
    )
    add(
        "--out",
        metavar="DIR",
        default="himod-flow",
        help="the folder for the results (default: %(default)s)",
    )
    _add_model_options(parser)


def _add_model_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "a reduced model",
        "With --vary, the command trains a model for `himod eval`, and writes it to DIR/model.npz. "
        "NAME is flow, viscosity, severity, or of the outlets resistance, proximal, distal or "
        "compliance. Those four stand for all outlets together; resistance_each and its like give "
        "each outlet a parameter, and resistance_OUTLET gives one to that outlet.",
    ).add_argument
    add(
        "--vary",
        nargs="+",
        action="extend",
        type=_variation,
        metavar="NAME=RANGE",
        help="the parameters, each with a share of its given value or with a range, as in "
        "flow=30%% severity=0.3:0.7",
    )
    add("--size", metavar="N", type=_count, help="its largest size (default: 25; of a pulse, 45)")
    add("--runs", metavar="N", type=_count, help="its training runs (default: 30; of a pulse, 10)")
    add("--checkpoint", metavar="FOLDER", help="keep the runs there, to resume")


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


def _fraction(
    text: str, wanted: str = "a number", lower: float = -math.inf, upper: float = math.inf
) -> float:
    """A number between two limits, which may be given in percent."""
    whole = 100 if text.endswith("%") else 1
    return _number(text.removesuffix("%"), wanted, lambda x: lower < x / whole < upper) / whole


def _share(text: str) -> float:
    return _fraction(text, "a share between 0 and 1, such as 0.02 or 2%", 0, 1)


def _count(text: str) -> int:
    return int(_number(text, "a whole number from 2 on", lambda x: x >= 2 and x.is_integer()))


def _variation(text: str) -> tuple[str, float | tuple[float, float]]:
    """A name, with its share or its range."""
    name, _, spread = text.rpartition("=")
    if name and ":" not in spread and spread.endswith("%"):  # a bare number could be a value
        return name, _share(spread)
    with suppress(ValueError, argparse.ArgumentTypeError):
        lower, upper = map(_fraction if name == "severity" else _finite, spread.split(":"))
        if name and lower < upper:
            return name, (lower, upper)
    raise argparse.ArgumentTypeError(
        f"needs NAME=SHARE% or NAME=LOWER:UPPER, such as flow=30% or flow=1:2, not {text[:40]!r}"
    )


def _stenosis(words: list[str]) -> tuple[Any, ...]:
    if len(words) not in (3, 4):
        raise argparse.ArgumentTypeError("needs SEVERITY AT LENGTH, and on a tree a TUBE")
    severity = _fraction(words[0], "a severity below 1, such as 0.6 or 60%", upper=1)
    return severity, _positive(words[1]), _positive(words[2]), *words[3:]


def _system(text: str) -> str:
    return {name.lower(): name for name in _SYSTEMS}.get(text.lower(), text)


def _check_usage(arguments: argparse.Namespace) -> None:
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
    for name in ("size", "runs", "checkpoint"):
        if getattr(arguments, name) is not None and not arguments.vary:
            arguments.refuse(f"--{name} is for a reduced model, and needs --vary")
    if arguments.time_limit is not None and arguments.vary:
        arguments.refuse("--vary trains on one level, and takes --refine in place of --time-limit")


def _flow(arguments: argparse.Namespace) -> None:
    _check_usage(arguments)
    try:
        arguments.stenosis = arguments.stenosis and _stenosis(arguments.stenosis)
    except argparse.ArgumentTypeError as error:
        arguments.refuse(f"argument --stenosis: {error}")

    from himod_rbnics.cases.vessel.reduced import Training, reduce_flow
    from himod_rbnics.cases.vessel.report import run_flow
    from himod_rbnics.cases.vessel.units import SYSTEMS, UNNAMED
    from himod_rbnics.cli.variation import read_family
    from himod_rbnics.cli.vessels import read_vessel

    with _noting_warnings() as warned, _one_rank_speaking():
        vessel, of_outlets = read_vessel(arguments)
        family, of_stenosis = read_family(arguments, vessel)
        shared: dict[str, Any] = {
            "units": SYSTEMS.get(arguments.units, UNNAMED),
            "tolerance": arguments.tolerance,
            "is_scaled": arguments.scale is not None,
            "notes": of_outlets + of_stenosis,
        }
        if arguments.vary:
            options = (
                getattr(arguments, "level", None),
                arguments.size,
                arguments.runs,
                arguments.checkpoint,
            )
            reduce_flow(family, Training(*options), arguments.out, **shared)
            return
        run_flow(
            family.at({}),
            arguments.out,
            seconds=arguments.time_limit,
            refine=arguments.refine,
            name=Path(os.path.abspath(arguments.file)).name,
            warned=warned,
            **shared,
        )


@contextmanager
def _one_rank_speaking() -> Iterator[None]:
    """Under `mpiexec`, only the first rank prints and warns."""
    if not rank():
        yield
        return
    with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        yield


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
