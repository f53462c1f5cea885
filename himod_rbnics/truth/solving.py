"""Solves of a truth. The steady, nonlinear and unsteady cases part here, in `steps`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from himod_rbnics.errors import SolverError
from himod_rbnics.forms.terms import reads_time
from himod_rbnics.linalg.solver import Inverse, singular
from himod_rbnics.linalg.system import LinearSystem
from himod_rbnics.linalg.threads import one_thread
from himod_rbnics.stepping.newton import Newton
from himod_rbnics.stepping.schemes import Scheme
from himod_rbnics.truth.continuation import Equation
from himod_rbnics.truth.truth import Truth

# The round-off of a linear time step and of Newton's method, relative to the solution.
_STEP_NOISE, _NEWTON_NOISE = 1e-11, 1e-9
# From an estimate of round-off to a size that it stays below. With multipliers, their forces and
# the loads cancel, and the round-off of the assembly comes on top of that of the solve.
_SAFETY, _SADDLE_SAFETY = 10.0, 200.0


class Stage(NamedTuple):
    """The solution of one implicit equation, and a vector that its round-off stays below."""

    time: float
    solution: np.ndarray
    noise: np.ndarray


class Step(NamedTuple):
    """The solution at one time.

    Attributes:
        stages: What was solved to get it: nothing at the start, and two equations in BDF2's
            first step. A reduced model repeats a run only if its space holds them all.
    """

    time: float
    solution: np.ndarray
    stages: tuple[Stage, ...] = ()


def steps(truth: Truth, point: np.ndarray, with_stages: bool = False) -> Iterable[Step]:
    """The truth at one parameter: a step for each time from 0, or its one steady solution.

    A steady linear solve reports its stage only if asked, since that takes a second substitution.
    """
    checks = truth.checks
    if checks.shape:
        checks.shape(point)
    if truth.schedule:
        return _march(truth, point, truth.schedule.scheme)
    if checks.balance:
        checks.balance(point, 0.0)
    if checks.is_floating:
        raise singular()
    if truth.system is None:
        return [_solve_nonlinear(truth, point)]
    if with_stages:
        return [_solve_and_refine(truth, truth.system, point)]
    return [Step(0.0, truth.system.solve(point))]


def _solve_and_refine(truth: Truth, system: LinearSystem, point: np.ndarray) -> Step:
    # One step of iterative refinement moves a solution by about its own round-off. That tells a
    # numerical rank in any units, and a field that is round-off as a whole.
    rows = system.solve(point, refine=True)
    solution, noise = rows[0], rows[1]
    noise += 1e-15 * solution
    noise *= _SADDLE_SAFETY if truth.formulation.multipliers else _SAFETY
    return Step(0.0, solution, (Stage(0.0, solution, noise),))


def _solve_nonlinear(truth: Truth, point: np.ndarray) -> Step:
    with one_thread():
        start = _initial_vector(truth, point)
        stage = _StageSolver(truth, point, rate=0.0).solve(0.0, start, start)
    return Step(0.0, stage.solution, (stage,))


def _march(truth: Truth, point: np.ndarray, scheme: Scheme) -> Iterator[Step]:
    solver, stages = _StageSolver(truth, point, scheme.rate), []

    def solve(t: float, history: np.ndarray, guess: np.ndarray) -> np.ndarray:
        if truth.checks.balance:
            truth.checks.balance(point, t)
        stages.append(solver.solve(t, history, guess))
        return stages[-1].solution

    solutions = scheme.march(_initial_vector(truth, point), solve, truth.unknowns.is_multiplier)
    for t, solution in zip(scheme.times.tolist(), solutions, strict=True):
        yield Step(t, solution, tuple(stages))
        stages.clear()


def _initial_vector(truth: Truth, point: np.ndarray) -> np.ndarray:
    return truth.initial(truth.parameters.values(point)) + np.zeros(truth.unknowns.size)


class _StageSolver:
    """Solves rate M (u - history) + A u + N(u) = f at one parameter, and keeps what it can."""

    def __init__(self, truth: Truth, point: np.ndarray, rate: float) -> None:
        self._truth, self._point, self._rate = truth, point, rate
        forms = truth.formulation.operator, truth.formulation.mass
        self._varies = any(reads_time(form) for form in forms if form)
        self._newton = Newton(truth.unknowns.is_multiplier)
        self._matrices: tuple[sparse.csr_array, sparse.csr_array] | None = None
        self._inverse: Inverse | None = None

    def solve(self, t: float, history: np.ndarray, guess: np.ndarray) -> Stage:
        try:
            return self._solve(t, history, guess)
        except SolverError as error:
            named = self._truth.parameters.named(self._point) | ({"t": t} if self._rate else {})
            where = ", ".join(f"{name}={value:.6g}" for name, value in named.items())
            raise SolverError(f"{error} This was at {where}." if where else str(error)) from None

    def _solve(self, t: float, history: np.ndarray, guess: np.ndarray) -> Stage:
        truth, size = self._truth, len(guess)
        values = truth.parameters.values(self._point, t)
        if self._matrices is None or self._varies:
            zero = sparse.csr_array((size, size))  # a sum with no terms is a number
            inertia = zero + self._rate * truth.mass(values)
            self._matrices, self._inverse = (inertia, inertia + truth.operator(values)), None
        inertia, matrix = self._matrices
        load = truth.load(values) + inertia @ history
        dirichlet = truth.dirichlet(values) + np.zeros(size)
        if truth.nonlinear:
            residual = partial(truth.nonlinear.residual, values)
            jacobian = partial(truth.nonlinear.jacobian, values)
            equation = Equation(truth.unknowns, matrix, load, dirichlet, residual, jacobian)
            solution = equation.solve(self._newton, guess, is_close=bool(self._rate))
            return Stage(t, solution, _NEWTON_NOISE * solution)
        self._inverse = self._inverse or truth.unknowns.invert(matrix)
        solution = dirichlet + self._inverse(load - matrix @ dirichlet)
        if not np.isfinite(solution).all():
            raise SolverError("The solution is NaN or infinite.")
        return Stage(t, solution, _STEP_NOISE * solution)
