"""Newton's method with a line search."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from himod_rbnics.errors import SolverError

Map = Callable[[np.ndarray], np.ndarray]

TOLERANCE = 1e-10  # of a correction, relative to the solution
ROUND_OFF = 1e-7  # below this, a correction that no longer shrinks is round-off
_VANISHED = 1e-6  # a solution below this share of its guess counts as that large
_MAX_ITERATIONS = 50
_MAX_HALVINGS = 10
_TINY = 1e-150


class NoConvergence(SolverError):
    """Newton's method failed.

    Attributes:
        history: The norm of the residual at each iteration.
        failed: Which problems of a batch had not converged.
    """

    def __init__(self, history: list[float], failed: np.ndarray) -> None:
        super().__init__(history, failed)
        self.history, self.failed = history, failed

    def __str__(self) -> str:
        norms = [f"{norm:.2e}" for norm in self.history]
        shown = norms if len(norms) <= 12 else [*norms[:4], "...", *norms[-8:]]
        return f"Newton's method did not converge; the residuals were {', '.join(shown)}."


def relative_size(correction: np.ndarray, solution: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """What a tolerance applies to, from norms (..., 2) without the multipliers and with them."""
    primal, overall = (correction / (solution + (_VANISHED * guess + _TINY))).T
    # A state of round-off, as in a fluid at rest, shows only beside the multiplier.
    return np.maximum(np.minimum(primal, 1e3 * overall), overall)


class Newton:
    """Solves residual(u) = 0, and keeps the last Jacobian for as long as it serves.

    Progress is measured on the corrections J^-1 r (Deuflhard's natural monotonicity), and thus
    does not depend on how the equations are scaled. Vectors may have leading axes, for a batch.

    Args:
        is_multiplier: The unknowns that have other units than the rest, and must not drown them.
        slow: A contraction above this asks for a new Jacobian.

    Attributes:
        inverse: The inverse of the Jacobian that the next solve tries first, if any.
    """

    def __init__(self, is_multiplier: np.ndarray, slow: float = 0.05) -> None:
        self._slow = slow
        self._weights = np.column_stack([~is_multiplier, np.ones(len(is_multiplier))])
        self.inverse: Map | None = None

    @np.errstate(all="ignore")  # a trial step may overflow, and is then shortened
    def __call__(
        self, residual: Map, linearize: Callable[[np.ndarray], Map], u: np.ndarray
    ) -> np.ndarray:
        """The solution from a guess. `linearize(u)` gives the inverse of the Jacobian at u."""
        r, step, history = residual(u), None, []
        guessed, stalled = self._norms(u), np.zeros(u.shape[:-1], dtype=bool)
        for _ in range(_MAX_ITERATIONS):
            history.append(squares := np.square(r).sum(axis=-1))
            if (unsolved := ~np.isfinite(squares)).any():
                break
            fresh = self.inverse is None
            self.inverse = inverse = self.inverse or linearize(u)
            step = inverse(r) if fresh or step is None else step
            lengths = self._norms(step)
            size = relative_size(lengths, self._norms(u), guessed)
            if not (unsolved := ~((size <= TOLERANCE) | stalled)).any():
                return u - step
            *trial, contraction = self._search(residual, inverse, u, step, lengths, unsolved, fresh)
            worst = contraction.max()
            if worst < 1:
                u, r, step = trial
            elif fresh:
                stalled = stalled | (contraction >= 1)
                if (unsolved := (contraction >= 1) & ~(size <= ROUND_OFF)).any():
                    break
            if worst > self._slow:
                self.inverse = None
        self.inverse = None
        raise NoConvergence([float(np.sqrt(np.max(each))) for each in history], unsolved)

    def _search(
        self,
        residual: Map,
        inverse: Map,
        u: np.ndarray,
        step: np.ndarray,
        lengths: np.ndarray,
        unsolved: np.ndarray,
        fresh: bool,
    ) -> tuple[np.ndarray, ...]:
        """A damped step: its end, the residual and the next step there, and the contraction.

        The contraction is infinite where no damping helps. An old Jacobian is not worth damping.
        """
        damping = np.ones(u.shape[:-1])
        for _ in range(_MAX_HALVINGS if fresh else 1):
            trial = u - damping[..., None] * step
            r = residual(trial)
            following = inverse(r)
            ratio = (self._norms(following) / (lengths + _TINY)).min(axis=-1) * unsolved
            if (good := ratio <= 1 - damping / 2).all():
                return trial, r, following, ratio
            damping = np.where(good, damping, damping / 2)
        return trial, r, following, np.where(good, ratio, np.inf)

    def _norms(self, vectors: np.ndarray) -> np.ndarray:
        """The norms (..., 2) without the multipliers and with them."""
        return np.sqrt(np.square(vectors) @ self._weights)
