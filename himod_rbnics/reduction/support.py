"""What can be reduced how. docs/time.md has the same as a table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from himod_rbnics.algebra.expressions import ONE, PARAMETER, TIME, Expr, symbols
from himod_rbnics.algebra.programs import Program
from himod_rbnics.errors import GeometryError, ReductionError
from himod_rbnics.parameters import ParameterSpace
from himod_rbnics.problems.problem import Problem
from himod_rbnics.reduction.exploration import explore, lowest
from himod_rbnics.reduction.methods import ReducedBasis
from himod_rbnics.reduction.tensors import sort_terms
from himod_rbnics.reference.maps import at
from himod_rbnics.reference.sections import Section

_SHAPES = 20  # checked for degeneracy, beside the corners of the range
_VANISHING = 1e-9  # a size below this share of its usual value is zero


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
        "A reduction with data that travel, and do not separate into time x position": time
        and _travels(problem),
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


def _travels(problem: Problem) -> bool:
    """Whether a factor mixes time and position, which EIM does not cover."""
    system, mass = problem._truth.separated_system, problem._dynamics.separated_mass
    remainders = (system.operator + system.load + system.boundary + mass).remainders
    return TIME in symbols([tree for r in remainders for _, tree in r.inseparable], PARAMETER)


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
    space, mapping = problem._parameters, problem._map
    if not mapping.parameters:
        return
    shaping = np.isin(space.names, mapping.parameters)
    for point in np.unique(np.where(shaping, explore(space, _SHAPES), space.center), axis=0)[::-1]:
        problem._truth.check_shape(point)
    # A narrow pocket between those points is found by minimizing what has to stay positive.
    sizes = {"length": mapping.length, **problem.discretization.geometry._sizes}
    volume = {} if mapping.is_straight else {"volume element": mapping.determinant}
    for name, size in (sizes | volume).items():
        point, share = _thinnest(size, space, mapping.section)
        problem._truth.check_shape(point)
        if not share > _VANISHING:
            named = space.named(point)
            where = ", ".join(f"{n}={named[n]:.6g}" for n in mapping.parameters)
            raise GeometryError(f"The {name} vanishes for {where}. Narrow that range.")


def _thinnest(size: Expr, space: ParameterSpace, section: Section) -> tuple[np.ndarray, float]:
    """The parameters at which a size is least, and that value over its usual one."""
    program, count = Program([size]), len(space)
    ends = np.array([(0, 1), *(axis.breaks[[0, -1]] for axis in section.axes)])
    lower, upper = np.hstack([np.array([space.lower, space.upper]), ends.T])

    def evaluate(unit: np.ndarray) -> np.ndarray:
        x = lower + unit * (upper - lower)
        position = at(x[:, count], section.place(x[:, count + 1 :])[0])
        return program.stack(space.values(x[:, :count]) | position, (len(x),))[:, 0]

    unit = lowest(evaluate, len(lower))
    least, usual = evaluate(np.array([unit, np.full(len(unit), 0.5)]))
    return (lower + unit * (upper - lower))[:count], least / usual if usual > 0 else 0.0
