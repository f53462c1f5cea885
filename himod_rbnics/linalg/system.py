"""A parametrized linear system with Dirichlet data: all that a reduction sees of a truth."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from himod_rbnics.errors import SolverError
from himod_rbnics.linalg.affine import Affine, combine
from himod_rbnics.linalg.compiled import CompiledSystem, compile_system
from himod_rbnics.linalg.solver import Inverse, Solver, SolverKind, singular
from himod_rbnics.linalg.threads import one_thread
from himod_rbnics.parameters import ParameterSpace


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The unknowns of a discretization.

    Attributes:
        blocks: The unknowns of each variable. A second variable is a pressure.
        fixed: Whether Dirichlet data fix each unknown.
        solver: The solver that suits their order.
        assemble_inner_product: Makes the matrix of the H1 x L2 inner product.
        level: The constant pressure 1, if the equations leave it undetermined. Solutions are
            then made orthogonal to it, which gives their pressure a zero mean.
    """

    blocks: dict[str, np.ndarray]
    fixed: np.ndarray
    solver: SolverKind
    assemble_inner_product: Callable[[], sparse.csr_array]
    level: np.ndarray | None = None

    @property
    def size(self) -> int:
        """The number of unknowns, the fixed ones included."""
        return len(self.fixed)

    @cached_property
    def is_pressure(self) -> np.ndarray:
        """Whether each unknown belongs to the pressure."""
        return np.isin(np.arange(self.size), self.blocks.get("pressure", []))

    @cached_property
    def inner_product(self) -> sparse.csr_array:
        """The matrix X of the inner product."""
        return self.assemble_inner_product()

    def riesz(self, functionals: np.ndarray) -> np.ndarray:
        """The representers X^-1 r of a vector or of columns, in the space of test functions."""
        return self._remove_level(self._inverse_inner_product(functionals))

    @cached_property
    def whiten(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """A linear map of functionals that makes their dual norm Euclidean, if the solver has one.

        It is half of `riesz`, and keeps the variables apart.
        """
        half = self._inner_product_solver.half_inverse()
        if half is None or self.level is None:
            return half
        return lambda functionals: half(self.project(functionals))

    def project(self, residual: np.ndarray) -> np.ndarray:
        """A residual without the parts that no test function feels."""
        if self.level is not None:
            residual = residual - np.multiply.outer(self._mean, self.level @ residual)
        return (residual.T * ~self.fixed).T

    def solver_for(self, matrices: tuple[sparse.csr_array, ...]) -> Solver:
        """The solver for combinations of the matrices."""
        free = ~self.fixed
        if self.level is not None:
            # Holding one pressure unknown keeps the band, which a multiplier would fill.
            free[np.argmax(np.abs(self.level))] = False
        return self.solver(matrices, np.flatnonzero(free), self.is_pressure)

    def prepare(
        self, matrices: tuple[sparse.csr_array, ...], solver: Solver | None = None
    ) -> Callable[[np.ndarray], Inverse]:
        """A function that factorizes combinations of the matrices, for zero Dirichlet data.

        Args:
            matrices: The terms.
            solver: The result of `solver_for`, if that is at hand.
        """
        solver = solver or self.solver_for(matrices)
        if self.level is None:
            return solver.factorize

        def factorize(weights: np.ndarray) -> Inverse:
            inverse = solver.factorize(weights)

            def solve(rhs: np.ndarray, transpose: bool = False) -> np.ndarray:
                return self._remove_level(inverse(self.project(rhs), transpose))

            return solve

        return factorize

    @cached_property
    def _inner_product_solver(self) -> Solver:
        no_multipliers = np.zeros(self.size, dtype=bool)
        return self.solver([self.inner_product], np.flatnonzero(~self.fixed), no_multipliers)

    @cached_property
    def _inverse_inner_product(self) -> Inverse:
        return self._inner_product_solver.factorize(np.ones(1))

    @cached_property
    def _mean(self) -> np.ndarray:
        integral = self.inner_product @ self.level
        return integral / (integral @ self.level)

    def _remove_level(self, vectors: np.ndarray) -> np.ndarray:
        if self.level is None:
            return vectors
        return vectors - np.multiply.outer(self.level, self._mean @ vectors)


@dataclass(frozen=True, eq=False)
class System:
    """operator(mu) u = load(mu) on the free unknowns, and u = boundary(mu) on the fixed ones.

    Attributes:
        check: Raises an error for parameters at which the problem makes no sense.
    """

    parameters: ParameterSpace
    unknowns: Unknowns
    operator: Affine
    load: Affine
    boundary: Affine
    check: Callable[[np.ndarray], None]

    def solve(self, point: np.ndarray, refine: bool = False) -> np.ndarray:
        """The solution at one parameter.

        With `refine`, a second row holds what a step of iterative refinement would add to it.
        """
        self.check(point)
        if self.kernel and (solution := self.kernel(point, refine)) is not None:
            return solution
        with one_thread():
            return self._solve(point, refine)

    def _solve(self, point: np.ndarray, refine: bool) -> np.ndarray:
        values = self.parameters.values(point)
        weights, matrices = self.operator.weights(values), self.operator.parts(values)
        inverse = self._factorize(weights, matrices, point)
        zero = np.zeros(self.unknowns.size)
        load, solution = zero + self.load(values), zero + self.boundary(values)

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
            solver = None if self.operator.remainders else self._solver
            return self.unknowns.prepare(matrices, solver)(weights)
        except SolverError as error:
            where = f" The parameters were {self.parameters.describe(point)}." if len(point) else ""
            raise SolverError(f"{error}{where}") from None

    @cached_property
    def _solver(self) -> Solver:
        return self.unknowns.solver_for(self.operator.terms)

    @cached_property
    def kernel(self) -> CompiledSystem | None:
        """The compiled solve, if there is one for this system."""
        if self.unknowns.level is not None or not self.operator.terms or self.operator.remainders:
            return None
        parts = self.operator, self.load, self.boundary
        return compile_system(self._solver, *parts, self.parameters.symbols)

    def _not_finite(self, what: str, point: np.ndarray) -> SolverError:
        where = self.parameters.describe(point)
        return SolverError(f"A coefficient of the {what} is NaN or infinite at {where}.")
