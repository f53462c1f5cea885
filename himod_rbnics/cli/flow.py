"""The command that goes from a vessel's file to its flow."""

from __future__ import annotations

import argparse
import math
from typing import Any

_SUMMARY = "compute the pressure drop and the wall shear stress of a vessel from its centerline"
_UNITS = (
    "Nothing but --scale converts units: the scaled lengths and all other numbers must share one "
    "system. For blood in SI and a file in mm: --scale 1e-3 --viscosity 0.0035 --density 1060."
)


def add_commands(commands: Any) -> None:
    """Add `flow`."""
    description = f"{_SUMMARY[0].upper()}{_SUMMARY[1:]}."
    parser = commands.add_parser("flow", help=_SUMMARY, description=description, epilog=_UNITS)
    parser.set_defaults(run=_flow, refuse=parser.error)
    add = parser.add_argument
    add(
        "file",
        metavar="FILE",
        help="a centerline of VMTK, SimVascular or 3D Slicer, an SWC file, or a table of "
        "x, y, z, radius or x, radius",
    )
    add("--flow-rate", metavar="Q", type=_positive, help="the flow rate; of a waveform, its mean")
    add("--viscosity", metavar="MU", type=_positive, required=True, help="the dynamic viscosity")
    add("--density", metavar="RHO", type=_positive, help="solve Navier-Stokes, not Stokes")
    add("--waveform", metavar="TABLE", help="time and flow rate over one cycle; needs --density")
    add("--period", metavar="T", type=_positive, help="the waveform's period, if it is unclear")
    add("--branch", metavar="NAME", help="the path to take, if the file has several")
    add("--radius-from", metavar="NAME", help="the column of radii, diameters or areas to take")
    add("--scale", metavar="FACTOR", type=_positive, help="the factor for the file's lengths")
    add("--trim", metavar="RADII", type=_positive, help="the length to drop at each end")
    add("--reverse", action="store_true", help="swap the inlet and the outlet")
    add(
        "--max-deviation",
        metavar="SHARE",
        type=_positive,
        help="how far the smooth shape may lie from the data, in radii (default: 0.25)",
    )
    add(
        "--refine",
        type=int,
        choices=range(4),
        default=0,
        help="use more cells, modes and time steps; each level takes 4 to 10 times as long",
    )
    add(
        "--out",
        metavar="DIR",
        default="himod-flow",
        help="the folder for the results (default: %(default)s)",
    )


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"needs a positive number with no unit, not {text[:40]!r}")


def _flow(arguments: argparse.Namespace) -> None:
    if arguments.flow_rate is None and arguments.waveform is None:
        arguments.refuse("give --flow-rate, or --waveform")
    if arguments.waveform is not None and arguments.density is None:
        arguments.refuse("--waveform needs --density, since a pulse accelerates the fluid")
    if arguments.period is not None and arguments.waveform is None:
        arguments.refuse("--period needs --waveform")

    from himod_rbnics.cases.vessel import Vessel
    from himod_rbnics.cases.vessel_report import run_flow
    from himod_rbnics.cli.inflow import read_inflow
    from himod_rbnics.geometry.pipe import Pipe

    names = ("branch", "radius_from", "scale", "reverse", "trim", "max_deviation")
    options = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    pipe, rate, waveform = Pipe.from_file(arguments.file, **options), arguments.flow_rate, None
    if arguments.waveform is not None:
        waveform, rate = read_inflow(arguments.waveform, arguments.period, rate)
    vessel = Vessel(pipe, arguments.viscosity, arguments.density, rate, waveform)
    run_flow(vessel, arguments.out, refine=arguments.refine, is_scaled="scale" in options)
