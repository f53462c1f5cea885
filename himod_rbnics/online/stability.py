"""Lower bounds of stability constants, and the error bounds that they make of residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_CHUNK = 2**17  # numbers in the largest array


@dataclass(frozen=True, eq=False)
class Anchors:
    """A lower bound, at any thetas, of a constant that is known at some thetas.

    For each anchor a and each c >= 0, with d = theta - c thetas[a], the constant is at least

        c values[a] + sum_q min(d_q lower[a, q], d_q upper[a, q]).

    The best c makes one of the d_q vanish.
    """

    thetas: np.ndarray
    values: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def __post_init__(self) -> None:
        if not self.thetas.shape == self.lower.shape == self.upper.shape:
            raise ValueError("the arrays of the anchors do not fit together")

    def __call__(self, thetas: np.ndarray) -> np.ndarray:
        """The bound (...) at thetas (..., q); minus infinity if there is no anchor."""
        flat = thetas.reshape(-1, thetas.shape[-1])
        chunks = np.array_split(flat, flat.size * self.thetas.size // _CHUNK + 1)
        best = [self.candidates(chunk)[0].max(axis=1, initial=-np.inf) for chunk in chunks]
        return np.concatenate(best).reshape(thetas.shape[:-1])

    def candidates(self, thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bounds (n, anchors x q) for each choice of c, and their first terms."""
        anchors = np.where(self.thetas == 0, np.inf, self.thetas)
        c = np.maximum(thetas[:, None] / anchors, 0)
        first = c * self.values[:, None]
        bounds = first.copy()
        for q, theta in enumerate(thetas.T):
            d = theta[:, None, None] - c * self.thetas[:, q, None]
            bounds += np.minimum(d * self.lower[:, q, None], d * self.upper[:, q, None])
        shape = len(thetas), self.thetas.size
        return bounds.reshape(shape), first.reshape(shape)


@dataclass(frozen=True, eq=False)
class InfSup:
    """The stability of one equation: |e| <= |r| / beta."""

    beta: Anchors

    def __call__(self, thetas: np.ndarray) -> np.ndarray:
        """The factors (..., 2, 2) from the two residual norms to the two errors; NaN if none."""
        return _inverse(self.beta(thetas))[..., None, None] * np.diag([1.0, 0.0])


@dataclass(frozen=True, eq=False)
class Parabolic:
    """The stability of either time scheme: no step's error exceeds |r| / alpha.

    Here |r|^2 is summed over all stages, and alpha is the least coercivity in any of them.
    """

    alpha: Anchors

    def __call__(self, thetas: np.ndarray) -> np.ndarray:
        """The factors (..., 2, 2) for thetas (..., stages, q); NaN if there are none."""
        varies = (thetas != thetas[..., :1, :]).any()
        alpha = self.alpha(thetas if varies else thetas[..., :1, :]).min(axis=-1)
        return _inverse(alpha)[..., None, None] * np.diag([1.0, 0.0])


@dataclass(frozen=True, eq=False)
class Brezzi:
    """The stability of a saddle point, by Brezzi's estimates.

    Attributes:
        alpha: The coercivity of the viscous form.
        beta: The inf-sup constant of the divergence.
        gamma: The norm of each term of the viscous form.
    """

    alpha: Anchors
    beta: Anchors
    gamma: np.ndarray

    def __call__(self, thetas: np.ndarray) -> np.ndarray:
        """The factors (..., 2, 2) from the two residual norms to the two errors; NaN if none."""
        over_alpha, over_beta = _inverse(self.alpha(thetas)), _inverse(self.beta(thetas))
        gamma = np.abs(thetas) @ self.gamma
        mixed = (1 + gamma * over_alpha) * over_beta
        factors = np.stack([over_alpha, mixed, mixed, gamma * mixed * over_beta], axis=-1)
        return factors.reshape(*thetas.shape[:-1], 2, 2)


def _inverse(constant: np.ndarray) -> np.ndarray:
    return 1 / np.where(constant > 0, constant, np.nan)
