"""`himod demo`: the paper's two cases, from the full mesh down to the reduced models."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from himod_rbnics.analysis import seconds_per_call
from himod_rbnics.cases.pictures import error_decay, with_error
from himod_rbnics.cases.setting import Case, Setting, on_the_papers_modes, paper_cases
from himod_rbnics.output.figures import Figure, save_figure
from himod_rbnics.output.paths import make_folder
from himod_rbnics.output.plots import panel_figure
from himod_rbnics.output.table import ResultTable
from himod_rbnics.problems.problem import definition_of

_DEMO = Setting(testing=30)
_COLUMNS = (
    "case",
    "method",
    "unknowns",
    ("relative L2 error", "to exact"),
    ("relative L2 error", "to HiMod"),
    ("milliseconds", "offline"),
    ("milliseconds", "solve"),
)
_LEGEND = """\
Errors are at the paper's parameter; for Stokes, the larger of velocity's and pressure's. "Exact"
is a converged solution. A full FE solve includes its assembly: for speed-ups, run `himod paper`."""


@on_the_papers_modes()
def run_demo(out: str | os.PathLike[str], setting: Setting = _DEMO) -> ResultTable:
    """Print the table, write it and the pictures to a folder, and return it."""
    folder = make_folder(out)
    _, adr, stokes = paper_cases(setting)
    rows = []
    for name, case in (("ADR", adr), ("Stokes", stokes)):
        print(f"Solving and reducing the {name} case ...", flush=True)
        rows += [(name, *row) for row in _measure(case)]
        save_figure(_fields(case, every_method=case is adr), folder / f"{name.lower()}_fields.png")
        save_figure(error_decay(case), folder / f"{name.lower()}_errors.png")
    table = ResultTable.from_rows("Full finite elements, HiMod, and its reductions", _COLUMNS, rows)
    table.save(folder / "summary.csv")
    print(f"\n{table}\n\n{_LEGEND}\nThe pictures are in {folder}{os.sep}")
    return table


def _fields(case: Case, every_method: bool) -> Figure:
    if not every_method:
        return panel_figure(with_error(case.truth, case.full, "HiMod", "full FE"))
    rows = with_error(case.full, case.converged, "full FE", "exact")
    rows += with_error(case.truth, case.converged, "HiMod", "exact")
    for method in case.models:
        rows += with_error(case.reduced(method), case.truth, method, "HiMod")
    return panel_figure(rows)


def _measure(case: Case) -> Iterator[tuple[Any, ...]]:
    mu = case.module.MU
    for name, problem, solution in (
        ("full FE", case.full_problem, case.full),
        ("HiMod", case.problem, case.truth),
    ):
        unknowns = np.count_nonzero(~definition_of(problem).space.fixed)
        seconds = seconds_per_call(problem.solve, [mu], warm=True)
        yield name, unknowns, case.error(solution), np.nan, np.nan, 1e3 * seconds
    for name, (model, offline) in case.trained.items():
        solution = case.reduced(name)
        errors = case.error(solution), case.error(solution, case.truth)
        seconds = seconds_per_call(model.solve, [mu] * 100)
        yield name, len(model.solve(mu).coefficients), *errors, 1e3 * offline, 1e3 * seconds
