"""Pictures that compare solutions and methods."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from himod_rbnics.cases.setting import Case
from himod_rbnics.output.figures import Chart, Figure, chart_figure
from himod_rbnics.output.plots import Panel, panel_figure, panels
from himod_rbnics.solutions.solution import Solution, fields_of


def side_by_side(solutions: Mapping[str, Solution]) -> Figure:
    """A column for each solution, and a row with one colour scale for each component."""
    columns = [panels(fields_of(solution)) for solution in solutions.values()]
    rows: list[list[Panel]] = []
    for row in zip(*columns, strict=True):
        scale = np.concatenate([panel.values.ravel() for panel in row])
        titles = [""] * len(row) if rows else solutions
        rows.append([p._replace(title=t, scale=scale) for p, t in zip(row, titles, strict=True)])
    return panel_figure(rows)


def with_error(
    solution: Solution, reference: Solution, name: str, reference_name: str, remark: str = ""
) -> list[list[Panel]]:
    """For each component a row of two panels: the solution, and its distance from a reference."""
    own = panels(fields_of(solution))
    references = panels(fields_of(reference), own[0].points)
    rows = [[panel, exact.minus(panel)] for panel, exact in zip(own, references, strict=True)]
    titles = name, f"{reference_name} \N{MINUS SIGN} {name}"
    rows[0] = [p._replace(title=t + remark) for p, t in zip(rows[0], titles, strict=True)]
    return rows


def error_decay(case: Case) -> Figure:
    """The mean errors of both methods against their size, with the indicator of the greedy."""
    charts = []
    for method, table in case.errors.items():
        labels = {
            "error": "H¹ error",
            "velocity error": "velocity, H¹ error",
            "pressure error": "pressure, L² error",
        }
        if method == "HiRB":
            labels["indicator"] = "indicator"
        curves = {
            label: (table["n"], table[f"{name} mean"])
            for name, label in labels.items()
            if f"{name} mean" in table
        }
        ylabel = f"mean over {len(case.testing)} test points"
        charts.append(Chart(f"{case.name}: {method}", "$N$", ylabel, curves, ("indicator",)))
    return chart_figure(*charts, sharey=True)
