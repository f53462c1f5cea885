"""`himod paper`: every numerical figure of the paper and its table, computed again."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from himod_rbnics import __version__
from himod_rbnics.cases.claims import claims, indicators, inf_sup, viscous_forms
from himod_rbnics.cases.pictures import error_decay, side_by_side, with_error
from himod_rbnics.cases.setting import PAPER, Case, Setting, on_the_papers_modes, paper_cases
from himod_rbnics.cases.timings import offline_times, speedups
from himod_rbnics.output.figures import Chart, chart_figure
from himod_rbnics.output.plots import panel_figure
from himod_rbnics.output.report import Report
from himod_rbnics.output.table import ResultTable

_TITLE = "Hierarchical model reduction techniques for flow modeling in a parametrized setting"


@on_the_papers_modes()
def run_paper(out: str | os.PathLike[str], setting: Setting = PAPER) -> None:
    """Write the pictures, their numbers and the report to a folder, and print the tables."""
    report = Report(out)
    wide, narrow, stokes = paper_cases(setting)

    def section(title: str) -> None:
        print(f"{title} ...", flush=True)
        report.heading(title)

    section("HiMod beside full finite elements")
    _full_fields(report, narrow, stokes)
    section("HiPOD")
    _eigenvalues(report, wide, narrow, stokes)
    _reduced_fields(report, "HiPOD", ("7 and 8", "10 to 12"), wide, narrow, stokes)
    stability = inf_sup(stokes)
    caption = "Figure 13. Stokes: the inf-sup constant of HiPOD with four pressure modes."
    report.figure("stokes_inf_sup", stability.plot(), caption, stability)
    section("HiRB")
    _reduced_fields(report, "HiRB", ("14 and 15", "16 to 18"), wide, narrow, stokes)
    section("Accuracy")
    _error_decays(report, wide, narrow, stokes)
    section("Cost")
    gains = speedups(narrow, stokes)
    report.table("speedups", gains)
    offline = offline_times(narrow)
    caption = "Figure 23. The offline stage for N = 20, assembly included: the best of three runs."
    report.figure("offline_time", offline.plot(), caption, offline)
    section("Two remarks on Stokes flow")
    remarks = {"viscous_forms": viscous_forms(stokes), "indicators": indicators(stokes)}
    for name, table in remarks.items():
        report.table(name, table)

    summary = claims(wide, narrow, stokes, stability)
    report.table("claims", summary, first=True)
    introduction = (
        f"The results of M. Zancanaro, F. Ballarin, S. Perotto and G. Rozza, recomputed by "
        f"himod_rbnics {__version__} with {setting.training} training and {setting.testing} test "
        "points. Figures have the paper's numbers. docs/paper.md explains each difference."
    )
    path = report.write(_TITLE, introduction)
    print("", summary, *remarks.values(), gains, f"The report is {path}", sep="\n\n")


def _full_fields(report: Report, adr: Case, stokes: Case) -> None:
    triangles = f"{2 * np.prod(adr.setting.cells):,} triangles"
    captions = (
        f"Figure 2. ADR: P1 elements on {triangles}, and 80 P1 cells with 8 educated modes.",
        f"Figures 3 to 5. Stokes: P2/P1 elements on {triangles}, and 80 P2/P1 cells with 7 "
        "velocity and 5 pressure modes.",
    )
    for name, case, caption in zip(("adr", "stokes"), (adr, stokes), captions, strict=True):
        figure = side_by_side({"full FE": case.full, "HiMod": case.truth})
        report.figure(f"{name}_fields", figure, caption)


def _eigenvalues(report: Report, wide: Case, narrow: Case, stokes: Case) -> None:
    adr = {case.name: case.models["HiPOD"].eigenvalues for case in (wide, narrow)}
    flow = {name: x[:10] for name, x in stokes.models["HiPOD"].eigenvalues.items()}
    for name, spectra, caption in (
        ("adr", adr, "Figure 6. ADR: the eigenvalues of the correlation matrix."),
        ("stokes", flow, "Figure 9. Stokes: the same. Zeros are drawn at 1e-32, below round-off."),
    ):
        ratios = {label: values / values[0] for label, values in spectra.items()}
        index = np.arange(1, min(map(len, ratios.values())) + 1)
        charts = [
            Chart(label, "$k$", r"$\lambda_k / \lambda_1$", {"": (index, values.clip(1e-32))})
            for label, values in ratios.items()
        ]
        data = ResultTable("Eigenvalues over the first", {"k": index} | ratios)
        report.figure(f"{name}_eigenvalues", chart_figure(*charts, sharey=True), caption, data)


def _reduced_fields(
    report: Report, method: str, numbers: tuple[str, str], wide: Case, narrow: Case, stokes: Case
) -> None:
    def rows(case: Case, remark: str = "") -> Any:
        return with_error(case.reduced(method), case.truth, method, "HiMod", remark)

    figure = panel_figure(rows(wide, " on $D_1$") + rows(narrow, " on $D_2$"))
    caption = f"Figures {numbers[0]}. ADR: {method} with N = 20 at (5, 20, 75, 25), and its error."
    report.figure(f"adr_{method.lower()}", figure, caption)
    caption = (
        f"Figures {numbers[1]}. Stokes: {method} with N = 4 at (5, 10, 0, 3, 0), and its error."
    )
    report.figure(f"stokes_{method.lower()}", panel_figure(rows(stokes)), caption)


def _error_decays(report: Report, wide: Case, narrow: Case, stokes: Case) -> None:
    for name, case, number in (
        ("adr_d1", wide, "Figure 19"),
        ("adr_d2", narrow, "Figure 20"),
        ("stokes", stokes, "Figures 21 and 22"),
    ):
        tables = case.errors
        columns = {"method": np.repeat(list(tables), [len(t["n"]) for t in tables.values()])}
        columns |= {c: np.concatenate([t[c] for t in tables.values()]) for c in tables["HiRB"]}
        caption = f"{number}. {case.name}: the mean absolute error against the size of the basis."
        report.figure(f"{name}_errors", error_decay(case), caption, ResultTable(caption, columns))
