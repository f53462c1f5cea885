"""The paper's statements, beside the numbers that test them."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from himod_rbnics.cases import flow
from himod_rbnics.cases.setting import METHODS, Case
from himod_rbnics.online.model import map_solutions, parts_of
from himod_rbnics.output.figures import Chart
from himod_rbnics.output.plots import panels
from himod_rbnics.output.table import ResultTable
from himod_rbnics.reduction.methods import Supremizers
from himod_rbnics.solutions.distance import distance
from himod_rbnics.solutions.solution import fields_of


def claims(wide: Case, narrow: Case, stokes: Case, stability: ResultTable) -> ResultTable:
    """What the paper says about accuracy, and what is measured."""
    rows = []

    def add(claim: str, paper: str, spec: str, *values: Any) -> None:
        rows.append((claim, paper, ", ".join(format(value, spec) for value in values)))

    def last(case: Case, column: str) -> list[float]:
        return [table[column][-1] for table in case.errors.values()]

    for name, case in (("ADR", narrow), ("Stokes", stokes)):
        errors = list(case.discretization_errors)
        add(f"{name}: relative L2 error of HiMod, full FE", "alike by eye", ".1e", *errors)
    spectra = [case.models["HiPOD"].eigenvalues for case in (wide, narrow)]
    add("ADR: eigenvalue 20 / 1 on D1, D2", "1e-6, 1e-7", ".1e", *[s[19] / s[0] for s in spectra])
    for method, paper in zip(METHODS, ("about 100", "above 10"), strict=True):
        ratio = _largest_error(wide, method) / _largest_error(narrow, method)
        add(f"ADR: peak {method} error at one mu, D1 / D2", paper, ".2g", ratio)
    for name, case in (("D1", wide), ("D2", narrow)):
        errors = last(case, "relative error mean")
        add(f"{name}: mean relative H1 error of HiPOD, HiRB", "HiPOD 3 x lower", ".1e", *errors)
    effectivities = [last(case, "effectivity mean")[1] for case in (wide, narrow)]
    add("ADR: mean effectivity of HiRB on D1, D2", "about 0.1", ".2g", *effectivities)

    ranks = [
        np.count_nonzero(s > 1e-20 * s[0]) for s in stokes.models["HiPOD"].eigenvalues.values()
    ]
    add("Stokes: rank of velocity, supremizers, pressure", "4, 4, 4", "d", *ranks)
    for name, paper in (("velocity", "round-off"), ("pressure", "1e-2")):
        errors = last(stokes, f"{name} error mean")
        add(f"Stokes: mean {name} error of HiPOD, HiRB", paper, ".0e", *errors)
    reduced = stability["HiPOD"]
    add("Stokes: best inf-sup with 0 to 3 supremizers", "unstable with 0", ".0e", max(reduced[:4]))
    constants = reduced[4], stability["HiMod"][4]
    add("Stokes: inf-sup with 4 supremizers, of HiMod", "comparable", ".3g", *constants)
    title = "The paper's claims, at N = 20 for ADR and N = 4 for Stokes"
    return ResultTable.from_rows(title, ("quantity", "paper", "measured"), rows)


def inf_sup(case: Case) -> ResultTable:
    """The inf-sup constant of HiPOD against its number of supremizers, and that of HiMod."""
    counts, mu = np.arange(case.size + 1), case.module.MU
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The reduced space is not inf-sup stable")
        models = [
            case.problem.offline(
                METHODS["HiPOD"](case.size), Supremizers(count), training=case.setting.training
            )
            for count in counts.tolist()
        ]
    constants = {
        "HiPOD": np.array([model.stability_factor(mu) for model in models]),
        "HiMod": np.full(len(counts), case.problem.stability_factor(mu)),
    }
    curves = {name: (counts, values) for name, values in constants.items()}
    chart = Chart(
        "", "supremizers $N_s$", "inf-sup constant", curves, dashed=("HiMod",), logarithmic=False
    )
    return ResultTable("Inf-sup constants", {"supremizers": counts, **constants}, charts=[chart])


def viscous_forms(case: Case) -> ResultTable:
    """The errors of the conservative and the non-conservative form against the number of modes."""
    modes, exact = case.setting.modes, case.converged
    columns: dict[Any, Any] = {"modes": modes}
    forms = {"conservative": flow.Flow, "non-conservative": flow.LaplacianFlow}
    solutions = {
        form: [kind(flow.himod(count)).solve(flow.MU) for count in modes]
        for form, kind in forms.items()
    }
    for field, norm in (("velocity", "H1"), ("pressure", "L2")):
        for form, found in solutions.items():
            columns[f"{field} error in {norm}", form] = [
                distance(getattr(s, field), getattr(exact, field), norm, relative=True)
                for s in found
            ]
    return ResultTable("Relative errors of HiMod with the two viscous forms", columns)


def indicators(stokes: Case) -> ResultTable:
    """The paper's indicator, which is the momentum residual alone, beside the whole residual."""
    rows = []
    for name, case in (("paper", stokes), ("inflow", replace(stokes, kind=flow.PumpedFlow))):
        errors = case.errors["HiRB"]
        total = errors["velocity error mean"] + errors["pressure error mean"]
        for n, error in zip(errors["n"].tolist(), total, strict=True):
            momentum, divergence = _residual_norms(case, n).mean(axis=0)
            rows.append((name, n, error, momentum, divergence, momentum + divergence))
    columns = [("indicator", name) for name in ("momentum", "divergence", "both")]
    title = "HiRB for Stokes: the mean error, and the mean residual norms"
    return ResultTable.from_rows(title, ["case", "N", "error", *columns], rows)


def _residual_norms(case: Case, n: int) -> np.ndarray:
    model = case.models["HiRB"]
    residual = parts_of(model).estimator.residual  # type: ignore[union-attr]
    return map_solutions(model, lambda state: [residual.norms(state)], case.testing, n)[0]


def _largest_error(case: Case, method: str) -> float:
    (reduced,) = panels(fields_of(case.reduced(method)))
    (truth,) = panels(fields_of(case.truth))
    return np.abs(reduced.values - truth.values).max()
