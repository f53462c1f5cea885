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
from himod_rbnics.linalg.solver import Inverse, SolverKind, singular
from himod_rbnics.parameters import ParameterSpace

_SMALL = 2**18  # entries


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

    def project(self, residual: np.ndarray) -> np.ndarray:
        """A residual without the parts that no test function feels."""
        if self.level is not None:
            residual = residual - np.multiply.outer(self._mean, self.level @ residual)
        return (residual.T * ~self.fixed).T

    def prepare(self, matrices: tuple[sparse.csr_array, ...]) -> Callable[[np.ndarray], Inverse]:
        """A function that factorizes combinations of the matrices, for zero Dirichlet data."""
        free = ~self.fixed
        if self.level is None:
            return self.solver(matrices, np.flatnonzero(free), self.is_pressure).factorize
        # Holding one pressure unknown keeps the band, which a multiplier for the mean would fill.
        free[np.argmax(np.abs(self.level))] = False
        solver = self.solver(matrices, np.flatnonzero(free), self.is_pressure)

        def factorize(weights: np.ndarray) -> Inverse:
            inverse = solver.factorize(weights)

            def solve(rhs: np.ndarray, transpose: bool = False) -> np.ndarray:
                return self._remove_level(inverse(self.project(rhs), transpose))

            return solve

        return factorize

    @cached_property
    def _inverse_inner_product(self) -> Inverse:
        no_multipliers = np.zeros(self.size, dtype=bool)
        solver = self.solver([self.inner_product], np.flatnonzero(~self.fixed), no_multipliers)
        return solver.factorize(np.ones(1))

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

    def solve(self, point: np.ndarray) -> np.ndarray:
        """The solution at one parameter."""
        return self.solver_at(point)(None)

    def solver_at(self, point: np.ndarray) -> Callable[[np.ndarray | None], np.ndarray]:
        """A function that corrects a vector with the Dirichlet data, or none, to the solution."""
        self.check(point)
        values = self.parameters.values(point)
        weights, matrices = self.operator.weights(values), self.operator.parts(values)
        inverse = self._factorize(weights, matrices, point)
        load = self.load(values)
        load = load if np.ndim(load) else np.zeros(self.unknowns.size)

        def correct(guess: np.ndarray | None) -> np.ndarray:
            if guess is None and (self.boundary.terms or self.boundary.remainders):
                guess = self.boundary(values)
            if guess is None:
                solution = inverse(load)
            else:
                solution = guess + inverse(load - self._apply(weights, matrices, guess))
            if not math.isfinite(solution.sum()):
                raise self._not_finite("load or the Dirichlet data", point)
            return solution

        return correct

    def factorize(self, point: np.ndarray) -> Inverse:
        """The inverse of the operator at one parameter, for zero Dirichlet data."""
        values = self.parameters.values(point)
        return self._factorize(self.operator.weights(values), self.operator.parts(values), point)

    def _apply(self, weights: np.ndarray, matrices: tuple, vector: np.ndarray) -> np.ndarray:
        if self._stacked is None:
            return combine(weights, [matrix @ vector for matrix in matrices])
        return weights @ (self._stacked @ vector).reshape(len(weights), -1)

    @cached_property
    def _stacked(self) -> sparse.csr_array | None:
        """Small terms as one matrix, since each call of scipy costs as much as their product."""
        terms = self.operator.terms
        if self.operator.remainders or sum(term.nnz for term in terms) > _SMALL:
            return None
        return sparse.vstack(terms, format="csr")

    def _factorize(self, weights: np.ndarray, matrices: tuple, point: np.ndarray) -> Inverse:
        if not math.isfinite(sum(weights.tolist())):
            raise self._not_finite("operator", point)
        try:
            if not matrices:
                raise singular()
            factorize = (
                self.unknowns.prepare(matrices) if self.operator.remainders else self._prepared
            )
            return factorize(weights)
        except SolverError as error:
            where = f" The parameters were {self.parameters.describe(point)}." if len(point) else ""
            raise SolverError(f"{error}{where}") from None

    @cached_property
    def _prepared(self) -> Callable[[np.ndarray], Inverse]:
        return self.unknowns.prepare(self.operator.terms)

    def _not_finite(self, what: str, point: np.ndarray) -> SolverError:
        where = self.parameters.describe(point)
        return SolverError(f"A coefficient of the {what} is NaN or infinite at {where}.")
