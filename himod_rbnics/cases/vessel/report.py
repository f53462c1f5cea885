"""`himod flow` from its checks to its report, and the words in which it gives its results."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from himod_rbnics import __version__
from himod_rbnics.cases.vessel.checks import refuse_mixed_units, warn_of_data, warn_of_transition
from himod_rbnics.cases.vessel.levels import Converged, converge
from himod_rbnics.cases.vessel.measures import Figure, measure, shear_figures
from himod_rbnics.cases.vessel.model import LEVELS, Vessel
from himod_rbnics.cases.vessel.regime import Regime, regime_of, transitions
from himod_rbnics.cases.vessel.results import PipeResults, TreeResults
from himod_rbnics.cases.vessel.setting import describe, percent
from himod_rbnics.cases.vessel.tree.model import VesselTree
from himod_rbnics.cases.vessel.units import UNNAMED, Units
from himod_rbnics.errors import warn
from himod_rbnics.output.report import Report
from himod_rbnics.output.table import ResultTable
from himod_rbnics.solutions.transient import Transient
from himod_rbnics.tables import write_table

_DOUBTFUL_SHEAR = 0.1
_MEANS = (
    "Over the last cycle; pressures and shear stresses are means in time, unless least or peak:"
)


def run_flow(
    vessel: Vessel,
    out: str | os.PathLike[str],
    *,
    units: Units = UNNAMED,
    tolerance: float = 0.02,
    seconds: float | None = None,
    refine: int = 0,
    is_scaled: bool = True,
    name: str = "a vessel",
    notes: Sequence[str] = (),
    warned: Sequence[str] = (),
) -> dict[str, float]:
    """Check the data, solve, print the figures and write the files.

    Args:
        vessel: What to solve.
        out: The folder for the files.
        units: The system that the numbers are in.
        tolerance: The relative error of the pressure drop to refine to.
        seconds: The time that the refinement may take.
        refine: The first level of refinement.
        is_scaled: Whether the user has given a scale, and so has thought of the file's unit.
        name: What the report calls the vessel.
        notes: Further lines on the setting, to print and to report.
        warned: A list in which the caller collects the warnings as they come, for the report.

    Returns:
        The rows of summary.csv.
    """
    regime = regime_of(vessel, units)
    refuse_mixed_units(vessel, regime, units)
    report = Report(out)
    setting = [*describe(vessel, regime, units), *notes]
    print(*setting, sep="\n", flush=True)
    warn_of_data(vessel, regime, units, is_scaled)
    is_tree = isinstance(vessel, VesselTree)
    # Without a density or units, the Reynolds number is a guess. A tree's follow from its solve.
    ranges = transitions(regime) if (vessel.density or units.name) and not is_tree else []
    warn_of_transition(ranges, units)

    converged = converge(vessel, tolerance=tolerance, seconds=seconds, first=refine)
    kind: type[PipeResults] = TreeResults if is_tree else PipeResults
    found = kind(vessel, regime, ranges, converged, measure(vessel, converged), units)
    figures = found.figures() + shear_figures(vessel, found.measures, units)
    results = {_capital(figure.name): _spell(figure, units) for figure in figures}
    results["Estimated discretization error"] = _spell_errors(converged)
    if vessel.waveform:
        print(_MEANS)
    for table in found.tables():
        print(table, end="\n\n")
    print(*(f"{label}: {text}" for label, text in results.items()), sep="\n", flush=True)
    _warn_of_errors(converged, tolerance)

    summary = _regime_rows(vessel, regime) | {row.name: float(row.value) for row in figures}
    summary |= {f"relative error of the {key}": x for key, x in converged.errors.items()}
    summary["transitional share of the length"] = found.transitional_share
    write_table(report.folder / "summary.csv", {"quantity": summary, "value": summary.values()})
    written, pictures = found.write(report.folder), found.pictures()
    caption = _MEANS if vessel.waveform else "The steady flow:"
    report.table(None, ResultTable.from_rows(caption, ("Figure", "Value"), results.items()))
    if warned:
        report.heading("Warnings")
        report.items(warned, are_warnings=True)
    for table in found.tables():
        report.table(None, table)
    report.heading("Pictures")
    for key, (figure, caption) in pictures.items():
        report.figure(key, figure, caption, is_large=True)
    report.heading("The model")
    report.items(setting)
    if isinstance(vessel, VesselTree) and vessel.geometry.summary:
        report.verbatim(vessel.geometry.summary)
    report.table(None, _levels(converged, units))
    page = _write_page(report, name, found.subject, units)
    written = [page.name, *(f"{key}.png" for key in pictures), "summary.csv", *written]
    print(f"Wrote {', '.join(written)} to {report.folder}{os.sep}")
    return summary


def _regime_rows(vessel: Vessel, regime: Regime) -> dict[str, float]:
    rows = {"length": vessel.geometry.length, "Reynolds number": float(regime.reynolds.max())}
    if vessel.deviation is not None:
        rows["deviation from the data"] = vessel.deviation
    if vessel.waveform:
        rows["Womersley number"] = float(regime.womersley.max())
    return rows


def _spell(figure: Figure, units: Units) -> str:
    text = units.spell(figure.value, figure.kind, 6) if figure.kind else f"{figure.value:z.3f}"
    return f"{text} {figure.remark}".strip()


def _capital(name: str) -> str:
    return name[0].upper() + name[1:]


def _spell_errors(converged: Converged) -> str:
    shares = [f"{percent(error)} of the {name}" for name, error in converged.errors.items()]
    return f"{', '.join(shares)} (an indicator, not a bound)"


def _warn_of_errors(converged: Converged, tolerance: float) -> None:
    drop, shear = converged.errors["pressure drop"], converged.errors["wall shear stress"]
    if not converged.is_converged:
        is_finest = converged.levels[-1].number == LEVELS - 1
        advice = "There is no finer level." if is_finest else "Give a longer --time-limit."
        warn(
            f"The pressure drop may be off by {100 * drop:.3g}%, and the tolerance is "
            f"{percent(tolerance)}. {advice}"
        )
    if shear > _DOUBTFUL_SHEAR:
        advice = " Lower --tolerance, or raise --refine." if converged.is_converged else ""
        warn(f"The wall shear stress may be off by {percent(shear)}.{advice}")


def _levels(converged: Converged, units: Units) -> ResultTable:
    levels = converged.levels
    columns: dict[str, list[float]] = {
        "Modes": [level.modes for level in levels],
        "Cells": [level.cells for level in levels],
    }
    if isinstance(converged.flow, Transient):
        columns["Steps in a cycle"] = [level.steps for level in levels]
    drop = "Largest pressure drop" if len(converged.drops) > 1 else "Pressure drop"
    columns[units.label(drop, "pressure")] = [level.drop for level in levels]
    columns["Seconds"] = [level.seconds for level in levels]
    return ResultTable("The levels of refinement. The results are those of the last.", columns)


def _write_page(report: Report, name: str, subject: str, units: Units) -> Path:
    system = f"in {units.name} units" if units.name else "in the units of the input"
    introduction = (
        f"Laminar flow of a Newtonian fluid through {subject}, computed by himod "
        f"{__version__}. The numbers are {system}."
    )
    return report.write(f"Flow through {name}", introduction)
