"""What can be reduced how. docs/time.md has the same as a table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from himod_rbnics.errors import ReductionError
from himod_rbnics.fields.expressions import ONE
from himod_rbnics.problems.problem import Problem
from himod_rbnics.reduction.exploration import explore
from himod_rbnics.reduction.methods import ReducedBasis
from himod_rbnics.reduction.nonlinear import sort_terms

_SHAPES = 100  # checked for degeneracy, beside the corners of the range


def check_support(problem: Problem, options: Mapping[str, Any]) -> None:
    """Refuse a reduction that cannot be done, before any work goes into it."""
    name, truth, nonlinear = type(problem).__name__, problem._truth, problem._dynamics.nonlinear
    if "method" not in options:
        raise ReductionError(
            f"{name} selects no reduction. Decorate it with @hm.ReducedBasis(...) or "
            "@hm.PODGalerkin(...), or pass one of them to offline()."
        )
    is_flow, time = truth.unknowns.is_pressure.any(), options.get("time")
    rest = nonlinear and sort_terms(truth.space.tabulate(nonlinear)).rest
    general = "a nonlinear term that is not quadratic with affine coefficients"
    refusals = {
        "Supremizers with a problem that is no flow": "supremizers" in options and not is_flow,
        "Certified with a nonlinear problem": "certified" in options and nonlinear,
        "Certified with an Unsteady flow": "certified" in options and time and is_flow,
        "A reduction with Unsteady(period=...); give a fixed end": time and time.period,
        f"ReducedBasis with {general}; use PODGalerkin": rest
        and isinstance(options["method"], ReducedBasis),
        f"FullOrder with {general}; use HiMod": rest and not truth.space.precomputes,
    }
    for combination, applies in refusals.items():
        if applies:
            raise ReductionError(f"{name} asks for what is not supported: {combination}.")
    if "certified" in options and time and not _has_safe_mass(problem):
        raise ReductionError(
            f"{name} asks for what is not supported: Certified with SUPG, or with a mass_form "
            "that is not symmetric, positive and free of parameters."
        )
    _check_shapes(problem)


def _has_safe_mass(problem: Problem) -> bool:
    """Whether the mass defines a norm at all parameters, as the proof in time needs."""
    from himod_rbnics.linalg.certificates import Prover

    if type(problem).mass_form is Problem.mass_form and "supg" not in problem._settings:
        return True
    mass, unknowns = problem._dynamics.separated_mass, problem._truth.unknowns
    if mass.thetas != (ONE,) or mass.remainders:
        return False
    (matrix,) = mass.terms
    prover = Prover(unknowns.inner_product, np.flatnonzero(~unknowns.fixed))
    return abs(matrix - matrix.T).max() <= 1e-13 * abs(matrix).max() and prover.is_coercive(
        matrix, 0
    )


def _check_shapes(problem: Problem) -> None:
    """Refuse a range in which the shape degenerates, since a model would answer there too."""
    space, names = problem._parameters, problem._map.parameters
    if names:
        points = np.where(np.isin(space.names, names), explore(space, _SHAPES), space.center)
        for point in np.unique(points, axis=0)[::-1]:
            problem._truth.check_shape(point)
