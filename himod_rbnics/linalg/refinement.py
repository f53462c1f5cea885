"""Iterative refinement, which makes up for factors that were found without pivoting."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from himod_rbnics.linalg.affine import combine
from himod_rbnics.linalg.solver import Factors, Inverse

_ROUND_OFF = 4e-15  # the backward error that is accepted; the scaled matrix has a norm of about 1
_STEPS = 4


@dataclass(eq=False)
class Refined:
    """The inverse of a scaled matrix on its free unknowns, which checks every residual.

    Attributes:
        matrices: The terms of the matrix, with `weights`, `scale` and `free` as in `Solver`.
        factors: Factors of it that may have lost some digits.
        pivot: Makes the inverse that takes over for good, if refinement does not regain them.
    """

    matrices: Sequence[sparse.csr_array]
    weights: np.ndarray
    scale: np.ndarray
    free: np.ndarray
    factors: Factors
    pivot: Callable[[], Inverse]
    _pivoted: Inverse | None = None

    def __call__(self, rhs: np.ndarray, transpose: bool = False) -> np.ndarray:
        """The solution for a vector or for columns."""
        if self._pivoted is None:
            solution, residual, ones = np.zeros(rhs.shape), rhs, np.ones(len(rhs))
            for step in range(_STEPS):
                solution += self.factors(ones, self._spread(residual), transpose)[self.free]
                if not np.isfinite(solution).all():
                    break
                residual = rhs - self._apply(solution, transpose)
                # One correction is always made, since the norm does not see a small component.
                if step and (np.abs(residual) <= _ROUND_OFF * np.abs(solution).max(axis=0)).all():
                    return solution
            self._pivoted = self.pivot()
        return self._pivoted(rhs, transpose)

    def _apply(self, vectors: np.ndarray, transpose: bool) -> np.ndarray:
        spread = self._spread((vectors.T * self.scale).T)
        images = [(matrix.T if transpose else matrix) @ spread for matrix in self.matrices]
        return (combine(self.weights, images)[self.free].T * self.scale).T

    def _spread(self, vectors: np.ndarray) -> np.ndarray:
        spread = np.zeros((self.matrices[0].shape[0], *vectors.shape[1:]))
        spread[self.free] = vectors
        return spread
