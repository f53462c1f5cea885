"""Residual norms, and the error indicator that they give."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from himod_rbnics.errors import ReductionError
from himod_rbnics.fields.expressions import Expr
from himod_rbnics.fields.programs import Program
from himod_rbnics.online.system import State


@dataclass(frozen=True, eq=False)
class Residual:
    """The residual sum_q theta_q f_q - sum_i sum_q z_i theta_q A_q w_i, in a dual norm.

    Its terms are stored as coordinates in an orthonormal basis of their Riesz representers, and
    the norm is that of their sum. The textbook quadratic form would lose half the digits.

    Attributes:
        terms: One row for each f_q, then for each w_i one for each A_q w_i.
        is_pressure: Whether each column belongs to the divergence equation.
    """

    terms: np.ndarray
    is_pressure: np.ndarray

    def __post_init__(self) -> None:
        if self.terms.shape[1:] != self.is_pressure.shape:
            raise ValueError("the arrays of the residual do not fit together")

    @staticmethod
    def weights(state: State) -> np.ndarray:
        """What the leading rows of `terms` are multiplied by."""
        products = state.coordinates[..., None] * -state.operator_weights[..., None, :]
        flat = products.reshape(*state.batch, products.shape[-2] * products.shape[-1])
        return np.concatenate([state.load_weights, flat], axis=-1)

    def norms(self, state: State) -> np.ndarray:
        """The norms (*batch, 2) of the main equation's residual and of the divergence's."""
        weights = self.weights(state)
        return np.sqrt(np.square(weights @ self.terms[: weights.shape[-1]]) @ self._equations)

    def magnitude(self, state: State) -> np.ndarray:
        """The sum of the norms of the terms, which sets the level of round-off."""
        weights = np.abs(self.weights(state))
        return weights @ np.linalg.norm(self.terms[: weights.shape[-1]], axis=1)

    @cached_property
    def _equations(self) -> np.ndarray:
        return np.column_stack([~self.is_pressure, self.is_pressure]).astype(float)


@dataclass(frozen=True, eq=False)
class Indicator:
    """The residual norms over a stability factor that nobody has verified."""

    residual: Residual
    stability: Expr

    certified = False

    def __call__(self, state: State) -> np.ndarray:
        """The estimate (*batch, 2) in its two parts."""
        (factor,) = self._stability(state.values)
        if self.stability.kinds and not np.all(factor > 0):
            raise ReductionError(
                f"The lower bound of the stability factor must be positive, not {np.min(factor)}."
            )
        return self.residual.norms(state) / np.asarray(factor)[..., None]

    @cached_property
    def _stability(self) -> Program:
        return Program([self.stability])
