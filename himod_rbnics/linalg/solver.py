"""Direct solvers for linear combinations of fixed sparse matrices."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from himod_rbnics.errors import SolverError

_SINGULAR = 3e13  # a condition number, after scaling


class Inverse(Protocol):
    """A factorized matrix, applied to a vector or to columns."""

    def __call__(self, rhs: np.ndarray, transpose: bool = False) -> np.ndarray: ...


#: The same for a scaled matrix, with the diagonal of the scaling as a first argument.
Factors = Callable[..., np.ndarray]


class Solver(ABC):
    """Factorizes sum_q weights[q] matrices[q], restricted to the free unknowns.

    The matrix is scaled to rows of equal size first. Pivoting and the test for singularity then
    depend neither on the user's units nor on a factor in front of an equation. The last
    factorization is kept, and serves all weights that give the same scaled matrix.

    Args:
        matrices: Square matrices of one size.
        free: The unknowns to solve for, in the order of elimination. The others are zero.
        dual: Which of all unknowns are Lagrange multipliers, such as a pressure.
    """

    def __init__(
        self, matrices: Sequence[sparse.csr_array], free: np.ndarray, dual: np.ndarray
    ) -> None:
        self.size, self.free = len(dual), free
        self._dual = np.flatnonzero(dual[free])
        primal = np.zeros(self.size)
        primal[free] = ~dual[free]
        self._row_sizes = np.zeros((len(matrices), len(free)))
        for sizes, matrix in zip(self._row_sizes, matrices, strict=True):
            sizes[:] = (magnitudes(matrix) @ primal)[free]
        self._row_sizes = self._total(self._row_sizes)
        rows = free[self._dual]
        constrains = self._row_sizes[:, self._dual].any(axis=1)
        self._constraints = {
            q: matrices[q][rows][:, free].power(2) for q in np.flatnonzero(constrains).tolist()
        }
        self._probe, self._ones = np.random.default_rng(0).random(self.size), np.ones(len(free))
        self._last: tuple[list[float], Factors] | None = None
        # With one term, or one beside the constraints, the scaling cancels the weights.
        acts = np.delete(self._row_sizes, self._dual, axis=1).any(axis=1)
        is_rigid = (
            len(matrices) == 1
            or max(acts.sum(), constrains.sum(), (1 * acts + constrains).max()) <= 1
        )
        self._rigid_terms = (int(acts.argmax()), int(constrains.argmax())) if is_rigid else None

    def factorize(self, weights: np.ndarray) -> Inverse:
        """The inverse of one combination.

        Raises:
            SolverError: The combination is singular.
        """
        scale = self._scale(weights)
        key = (np.sign(weights) if self._rigid_terms else weights).tolist()
        last = self._last  # read once, since another thread may replace it
        if last is None or last[0] != key:
            last = self._last = None  # which frees its memory first
            factors = self._decompose(weights, scale)
            # A scaled matrix has a norm of about 1, so its solutions show its condition.
            if not np.abs(factors(self._ones, self._probe)).max() < _SINGULAR:
                raise singular()
            last = self._last = key, factors
        return partial(last[1], scale)

    def half_inverse(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """For a single, positive definite matrix C C^T, the product with C^-1, if that is known."""
        return None

    def _decompose(self, weights: np.ndarray, scale: np.ndarray) -> Factors:
        """The factors of D A D, to be applied with any diagonal D to all unknowns.

        They must not refer to the solver, which keeps them: a cycle would hold on to their memory.
        """
        inverse = self._factorize(weights, scale) if len(self.free) else lambda b, t=False: b
        return self._extend(inverse)

    def _extend(self, inverse: Inverse) -> Factors:
        """An inverse on the free unknowns, as factors that apply to all."""
        return partial(_apply, inverse, self.free)

    @abstractmethod
    def _factorize(self, weights: np.ndarray, scale: np.ndarray) -> Inverse:
        """The inverse of D A D on the free unknowns, where D has the diagonal `scale`."""

    def _total(self, part: Any) -> np.ndarray:
        """The sum over the ranks, if the matrices are this rank's parts."""
        return part

    def _scale(self, weights: np.ndarray) -> np.ndarray:
        sizes = np.abs(weights) @ self._row_sizes
        if self._constraints:
            # A multiplier's row is measured by the diagonal of the Schur complement.
            inverse = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
            inverse[self._dual] = 0
            pairs = self._constraints.items()
            sizes[self._dual] = self._total(
                sum(weights[q] ** 2 * (rows @ inverse) for q, rows in pairs)
            )
        if np.count_nonzero(sizes) < len(sizes):
            raise singular()
        return np.reciprocal(np.sqrt(sizes, out=sizes), out=sizes)


#: Makes a solver from the matrices, the free unknowns and the multipliers.
SolverKind = Callable[[Sequence[sparse.csr_array], np.ndarray, np.ndarray], Solver]


def _apply(
    inverse: Inverse, free: np.ndarray, scale: np.ndarray, rhs: np.ndarray, transpose: bool = False
) -> np.ndarray:
    solution, factors = np.zeros(rhs.shape), scale if rhs.ndim == 1 else scale[:, None]
    solution[free] = factors * inverse(factors * rhs[free], transpose)
    return solution


def magnitudes(matrix: sparse.csr_array) -> sparse.csr_array:
    """The absolute values of the entries. Unlike `abs`, this does not copy their indices."""
    return sparse.csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)


def singular() -> SolverError:
    """The error for a matrix with no inverse."""
    return SolverError(
        "The problem is singular: it has no unique solution. The usual cause is a missing "
        "Dirichlet, Robin or reaction term, as in pure Neumann diffusion."
    )
