"""Newton's method with a line search."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from himod_rbnics.errors import SolverError

Map = Callable[[np.ndarray], np.ndarray]

_TOLERANCE = 1e-10  # of a correction, relative to the solution
_ROUND_OFF = 1e-7  # below this, a correction that no longer shrinks is round-off
_SLOW = 0.05  # a contraction above this asks for a new Jacobian
_MAX_ITERATIONS = 50
_MAX_HALVINGS = 10


class NoConvergence(SolverError):
    """Newton's method failed.

    Attributes:
        history: The norm of the residual at each iteration.
        failed: Which problems of a batch had not converged.
    """

    def __init__(self, history: list[float], failed: np.ndarray) -> None:
        shown = ", ".join(f"{norm:.2e}" for norm in history[:4])
        shown += ", ..." * (len(history) > 12) + "".join(f", {n:.2e}" for n in history[4:][-8:])
        super().__init__(f"Newton's method did not converge; the residuals were {shown}.")
        self.history, self.failed = history, failed


class Newton:
    """Solves residual(u) = 0, and keeps the last Jacobian for as long as it serves.

    Progress is measured on the corrections J^-1 r (Deuflhard's natural monotonicity), and thus
    does not depend on how the equations are scaled. Vectors may have leading axes, for a batch.

    Args:
        is_pressure: The unknowns that have other units than the rest, and must not drown them.
    """

    def __init__(self, is_pressure: np.ndarray) -> None:
        self._weights = np.column_stack([~is_pressure, np.ones(len(is_pressure))])
        self.inverse: Map | None = None

    def __call__(
        self, residual: Map, linearize: Callable[[np.ndarray], Map], u: np.ndarray
    ) -> np.ndarray:
        """The solution from a guess. `linearize(u)` gives the inverse of the Jacobian at u."""
        r, history, step = residual(u), [], None
        open_, stalled = np.ones(u.shape[:-1], dtype=bool), np.zeros(u.shape[:-1], dtype=bool)
        for _ in range(_MAX_ITERATIONS):
            history.append(float(np.sqrt(np.square(r).sum(axis=-1).max(initial=0))))
            if not np.isfinite(history[-1]):
                break
            fresh = self.inverse is None
            self.inverse = inverse = self.inverse or linearize(u)
            step = inverse(r) if fresh or step is None else step
            size = self._relative(step, u)
            if not (open_ := ~(size <= _TOLERANCE) & ~stalled).any():
                return u - step
            *trial, ratio = self._search(residual, inverse, u, step, open_, fresh)
            stuck = ~(ratio < 1)
            if not stuck.any():
                u, r, step = trial
            elif fresh and (size[stuck] <= _ROUND_OFF).all():
                stalled = stalled | stuck
                continue
            elif fresh:
                open_ = stuck & ~(size <= _ROUND_OFF)
                break
            if not ratio.max(initial=0) < _SLOW:
                self.inverse = None
        self.inverse = None
        raise NoConvergence(history, open_)

    def _search(
        self,
        residual: Map,
        inverse: Map,
        u: np.ndarray,
        step: np.ndarray,
        open_: np.ndarray,
        fresh: bool,
    ) -> tuple[np.ndarray, ...]:
        """A damped step: its end, the residual and the next step there, and the contraction."""
        damping, lengths = np.ones(u.shape[:-1]), self._norms(step) + 1e-150
        for _ in range(_MAX_HALVINGS if fresh else 1):
            trial = u - damping[..., None] * step
            r = residual(trial)
            following = inverse(r)
            ratio = np.where(open_, np.minimum(*(self._norms(following) / lengths)), 0)
            if (good := ratio <= 1 - damping / 4).all():
                break
            damping = np.where(good, damping, damping / 2)
        return trial, r, following, np.where(good, ratio, np.inf)

    def _norms(self, vectors: np.ndarray) -> np.ndarray:
        """The norms (2, ...) without the pressure and with it."""
        return np.sqrt(np.moveaxis(np.square(vectors) @ self._weights, -1, 0))

    def _relative(self, step: np.ndarray, u: np.ndarray) -> np.ndarray:
        # A fluid at rest has a velocity of round-off, which only its pressure can reveal.
        primal, overall = self._norms(step) / (self._norms(u) + 1e-150)
        return np.asarray(np.maximum(np.minimum(primal, 1e3 * overall), overall))
