"""Solves of a parametrized linear system with Dirichlet data."""

from __future__ import annotations

import math

import numpy as np

from himod_rbnics.errors import SolverError
from himod_rbnics.linalg.affine import Affine, combine
from himod_rbnics.linalg.compiled import compile_system
from himod_rbnics.linalg.solver import Inverse, singular
from himod_rbnics.linalg.threads import one_thread
from himod_rbnics.linalg.unknowns import Unknowns
from himod_rbnics.parameters import ParameterSpace


class LinearSystem:
    """operator(mu) u = load(mu) on the free unknowns, and u = dirichlet(mu) on the fixed ones.

    Attributes:
        solver: What all parameters share of a factorization; None if the operator is assembled
            again for each.
        compiled: The whole solve as one call of a kernel, if one covers this system.
    """

    def __init__(
        self,
        parameters: ParameterSpace,
        unknowns: Unknowns,
        operator: Affine,
        load: Affine,
        dirichlet: Affine,
    ) -> None:
        self._parameters, self._unknowns = parameters, unknowns
        self._operator, self._load, self._dirichlet = operator, load, dirichlet
        self.solver = self.compiled = None
        if operator.terms and not operator.remainders:
            self.solver = unknowns.solver_for(operator.terms)
        if self.solver and unknowns.nullspace is None:
            self.compiled = compile_system(
                self.solver, operator, load, dirichlet, parameters.symbols
            )

    def solve(self, point: np.ndarray, refine: bool = False) -> np.ndarray:
        """The solution at one parameter.

        With `refine`, a second row holds what a step of iterative refinement would add to it.
        """
        if self.compiled and (solution := self.compiled(point, refine)) is not None:
            return solution
        with one_thread():
            return self._solve(point, refine)

    def _solve(self, point: np.ndarray, refine: bool) -> np.ndarray:
        values = self._parameters.values(point)
        weights, matrices = self._operator.weights(values), self._operator.parts(values)
        inverse = self._factorize(weights, matrices, point)
        zero = np.zeros(self._unknowns.size)
        load, solution = zero + self._load(values), zero + self._dirichlet(values)

        def correction(guess: np.ndarray) -> np.ndarray:
            images = combine(weights, [matrix @ guess for matrix in matrices]) if guess.any() else 0
            return inverse(load - images)

        solution += correction(solution)
        if not math.isfinite(solution.sum()):
            raise self._not_finite("load or the Dirichlet data", point)
        return np.array([solution, correction(solution)]) if refine else solution

    def _factorize(self, weights: np.ndarray, matrices: tuple, point: np.ndarray) -> Inverse:
        if not math.isfinite(sum(weights.tolist())):
            raise self._not_finite("operator", point)
        try:
            if not matrices:
                raise singular()
            return self._unknowns.factorize(matrices, weights, self.solver)
        except SolverError as error:
            where = (
                f" The parameters were {self._parameters.describe(point)}." if len(point) else ""
            )
            raise SolverError(f"{error}{where}") from None

    def _not_finite(self, what: str, point: np.ndarray) -> SolverError:
        where = self._parameters.describe(point)
        return SolverError(f"A coefficient of the {what} is NaN or infinite at {where}.")
