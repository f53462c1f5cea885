"""Proved bounds of eigenvalues and singular values in the norm of an inner product X.

An iterative eigensolver may miss an eigenvalue, so it only proposes a bound here. The inertia of
a shifted matrix then shows that nothing lies beyond it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from himod_rbnics.errors import SolverError
from himod_rbnics.linalg.eigenvalues import Eigensolver, count_negative
from himod_rbnics.linalg.solver import Inverse

ROUGH = 0.03  # the tolerance of a proposal
_SLACK = 1e-3  # by which a proved bound is loosened, for the round-off of the factorization
_ZERO = 1e-9  # relative to the spectrum, the bound tried for a semidefinite matrix

Action = Callable[[np.ndarray], np.ndarray]


class Prover:
    """Bounds for matrices that act on some of the unknowns.

    Args:
        inner_product: The matrix X on all unknowns.
        active: The unknowns that vectors may use. Matrices are restricted to them.
    """

    def __init__(self, inner_product: sparse.csr_array, active: np.ndarray) -> None:
        self.size = len(active)
        # Columns of unit norm, so that pivoting is independent of the user's units.
        weights = inner_product.diagonal()[active] ** -0.5
        shape = inner_product.shape[0], self.size
        self._extend = sparse.csr_array((weights, (active, np.arange(self.size))), shape=shape)
        self._active, self._weights = active, weights
        self.metric = self.restrict(inner_product)
        self._eigensolver = Eigensolver(self.metric)

    def restrict(self, matrix: Any, rows: Prover | None = None) -> sparse.csr_array:
        """A matrix on the active unknowns, or from them to those of another prover."""
        return sparse.csr_array((rows or self)._extend.T @ matrix @ self._extend)

    def is_coercive(self, matrix: Any, constant: float) -> bool:
        """Whether w . A w >= constant |w|^2 for all w."""
        shifted = _symmetric(self.restrict(matrix)) - constant * (1 + _SLACK) * self.metric
        return count_negative(shifted) == 0

    def spectrum(self, matrix: Any) -> tuple[float, float]:
        """An interval that holds w . A w / |w|^2 for all w."""
        full = self.restrict(matrix)
        form = _symmetric(full)
        if not form.count_nonzero():
            return 0.0, 0.0
        size = abs(full).max()

        def is_above(sign: int, bound: float) -> bool:
            return count_negative((sign * form - bound * self.metric) / size) == 0

        return self._enclose(form.dot, is_above)

    def relative_spectrum(self, matrix: Any, anchor: Any, inverse: Inverse) -> tuple[float, float]:
        """An interval that holds (A0^-1 A w, w) / |w|^2 for all w, given A0 and its inverse.

        With y such that A0^T y = X w, the numerator is y . A w. The shifted form in (w, y) is
        positive on that constraint if its KKT matrix has just one negative eigenvalue for each
        multiplier. This keeps every matrix sparse.
        """
        a, a0, x = self.restrict(matrix), self.restrict(anchor), self.metric
        if not a.count_nonzero():
            return 0.0, 0.0
        sizes = abs(a).max(), abs(a0).max()
        a, a0, transposed = a / sizes[0], a0 / sizes[1], sparse.csr_array(a.T / sizes[0])

        def solve(rhs: np.ndarray, transpose: bool) -> np.ndarray:
            full = np.zeros((self._extend.shape[0], *rhs.shape[1:]))
            full[self._active] = (rhs.T / self._weights).T
            return (inverse(full, transpose)[self._active].T * (sizes[1] / self._weights)).T

        def apply(w: np.ndarray) -> np.ndarray:
            return (x @ solve(a @ w, False) + transposed @ solve(x @ w, True)) / 2

        def is_above(sign: int, bound: float) -> bool:
            upper = [
                [-bound * x, sign / 2 * transposed, -x],
                [None, 0 * x, a0],
                [None, None, 0 * x],
            ]
            return count_negative(sparse.block_array(upper)) == self.size

        lower, upper = self._enclose(apply, is_above)
        return lower * sizes[0] / sizes[1], upper * sizes[0] / sizes[1]

    def least_singular_value(
        self, matrix: Any, estimate: float, rows: Prover | None = None, nullity: int = 0
    ) -> float:
        """A lower bound near `estimate` of all singular values but `nullity` ones; 0 if none."""
        wanted = (rows or self).size - nullity
        for bound in estimate * np.array([0.95, 0.7, 0.3, 0.05]) if estimate else ():
            if self._count_above(matrix, rows or self, bound * (1 + _SLACK)) == wanted:
                return bound
        return 0.0

    def norm(self, matrix: Any, riesz: Action, rows: Prover | None = None) -> float:
        """An upper bound of the singular values. `riesz` applies X^-1 on the rows' unknowns."""
        rows = rows or self
        if not self.restrict(matrix, rows).count_nonzero():
            return 0.0
        mask = sparse.diags_array(np.isin(np.arange(matrix.shape[0]), rows._active) * 1.0)
        forward = sparse.csr_array(mask @ matrix @ self._extend)
        estimate = (
            self._eigensolver.dominant(lambda w: forward.T @ riesz(forward @ w), ROUGH) ** 0.5
        )
        for bound in estimate * (1 + ROUGH * 2.0 ** np.arange(30)):
            if self._count_above(matrix, rows, bound / (1 + _SLACK)) == 0:
                return bound
        raise _unproved()

    def _count_above(self, matrix: Any, rows: Prover, bound: float) -> int | None:
        """The singular values above a bound: each gives [[t X, A^T], [A, t X]] a negative one."""
        scaled = self.restrict(matrix, rows) / bound
        return count_negative(sparse.block_array([[self.metric, scaled.T], [None, rows.metric]]))

    def _enclose(
        self, apply: Action, is_above: Callable[[int, float], bool]
    ) -> tuple[float, float]:
        """Proved ends of a spectrum. `is_above(s, t)` tests that s x the operator exceeds t."""
        first = self._eigensolver.dominant(apply, ROUGH)
        # Shifted well past this end, the other one dominates even if the spectrum is one point.
        shift = 1.1 * first
        other = shift + self._eigensolver.dominant(
            lambda w: apply(w) - shift * (self.metric @ w), ROUGH
        )
        ends = []
        for sign, end in zip((1, -1), (min(first, other), -max(first, other)), strict=True):
            trials = list(end - abs(first) * ROUGH * 2.0 ** np.arange(30))
            if trials[0] < 0 < end + _ZERO * abs(first):
                trials.insert(0, -_ZERO * abs(first))
            bound = next((t for t in trials if is_above(sign, t + _SLACK * abs(t))), None)
            if bound is None:
                raise _unproved()
            ends.append(sign * bound)
        return ends[0], ends[1]


def _symmetric(matrix: sparse.csr_array) -> sparse.csr_array:
    return (matrix + matrix.T) / 2


def _unproved() -> SolverError:
    return SolverError("A bound of an eigenvalue could not be confirmed by a factorization.")
