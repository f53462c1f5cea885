"""The nonlinear terms L(w) z of a flow, which are linear in z for each wind w."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from himod_rbnics.algebra.expressions import Expr
from himod_rbnics.algebra.programs import Values
from himod_rbnics.online.nonlinear import Quadrature, Wind, theta_slopes
from himod_rbnics.online.system import Output, Stack, State, resized, times_vectors


@dataclass(frozen=True, eq=False)
class LaggedTensor:
    """Convection, exactly: N_i = sum_jk T[i, j, k] z_j w_k.

    Attributes:
        stack: Terms (q, i, j, k), for the rows and the coordinates that take part.
        has_row: Whether each row does.
        has_column: Whether each coordinate does.
    """

    stack: Stack
    has_row: np.ndarray
    has_column: np.ndarray

    def __post_init__(self) -> None:
        rows, columns = (np.count_nonzero(mask) for mask in (self.has_row, self.has_column))
        are_masks = self.has_row.dtype == self.has_column.dtype == bool
        if not are_masks or self.stack.terms.shape[1:] != (rows, columns, columns):
            raise ValueError("a tensor needs entries for each of its rows and columns")

    def leading(self, rows: int, coordinates: int) -> LaggedTensor:
        """The term in a smaller space."""
        return self.take(np.arange(rows), np.arange(coordinates))

    def take(self, rows: np.ndarray, columns: np.ndarray) -> LaggedTensor:
        """Some rows of the term, in some coordinates."""
        i, j = (
            (np.cumsum(mask) - 1)[chosen[mask[chosen]]]
            for mask, chosen in ((self.has_row, rows), (self.has_column, columns))
        )
        terms = self.stack.terms.take(i, axis=1).take(j, axis=2).take(j, axis=3)
        stack = Stack(self.stack.thetas, terms)
        return LaggedTensor(stack, self.has_row[rows], self.has_column[columns])

    def value(self, values: Values, z: np.ndarray, wind: Wind = None) -> np.ndarray:
        """The term (*batch, rows) at all coordinates z (*batch, coordinates)."""
        weights = self.stack.weights(values, z.shape[:-1])
        return (weights[..., None, :] @ self._each(z, wind))[..., 0, :]

    def matrix(self, values: Values, wind: np.ndarray) -> np.ndarray:
        """L(w), (*batch, rows, coordinates)."""
        return self._combined(values, self._contracted(self.stack.terms, wind))

    def by_wind(self, values: Values, z: np.ndarray, wind: np.ndarray) -> np.ndarray:
        """The derivative of L(w) z by w."""
        return self._combined(values, self._contracted(self._swapped, z))

    def jacobian(self, values: Values, z: np.ndarray) -> np.ndarray:
        """The derivative of L(z) z."""
        return self._combined(values, self._contracted(self._symmetric, z))

    def slopes(
        self, values: Values, z: np.ndarray, wind: Wind, parameters: tuple[Expr, ...]
    ) -> np.ndarray:
        """The derivatives (*batch, parameters, rows) by parameters."""
        slopes = theta_slopes(self.stack.thetas, parameters, values, z.shape[:-1])
        return slopes @ self._each(z, wind)

    def _each(self, z: np.ndarray, wind: Wind) -> np.ndarray:
        """The values (*batch, q, rows) without their thetas."""
        matrices = self._contracted(self.stack.terms, z if wind is None else wind)
        each = np.zeros((*matrices.shape[:-2], len(self.has_row)))
        carried = z[..., self.has_column][..., None, :, None]
        each[..., self.has_row] = (matrices @ carried)[..., 0]
        return each

    def _contracted(self, terms: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The sums (*batch, q, i, j) over the last axis."""
        columns, flat = (
            x.reshape(math.prod(x.shape[:-1]), x.shape[-1])
            for x in (z[..., self.has_column], terms)
        )
        return (columns @ flat.T).reshape(*z.shape[:-1], *terms.shape[:-1])

    def _combined(self, values: Values, matrices: np.ndarray) -> np.ndarray:
        batch = matrices.shape[:-3]
        total = np.zeros((*batch, len(self.has_row), len(self.has_column)))
        core = np.einsum("...q,...qij->...ij", self.stack.weights(values, batch), matrices)
        total[..., *np.ix_(self.has_row, self.has_column)] = core
        return total

    @cached_property
    def _swapped(self) -> np.ndarray:
        return np.ascontiguousarray(self.stack.terms.swapaxes(-1, -2))

    @cached_property
    def _symmetric(self) -> np.ndarray:
        return self.stack.terms + self.stack.terms.swapaxes(-1, -2)


@dataclass(frozen=True, eq=False)
class LaggedQuadrature(Quadrature):
    """Any other term, such as backflow or a shear-thinning stress.

    Attributes:
        winds: The number of leading `states` that are the wind's. It is linear in the others.
    """

    winds: int

    def matrix(self, values: Values, wind: np.ndarray) -> np.ndarray:
        """L(w), (*batch, rows, coordinates)."""
        return self.derivative(values, wind, None, slice(self.winds, None))

    def by_wind(self, values: Values, z: np.ndarray, wind: np.ndarray) -> np.ndarray:
        """The derivative of L(w) z by w."""
        return self.derivative(values, z, wind, slice(self.winds))

    def jets(self, z: np.ndarray, wind: Wind) -> np.ndarray:
        if wind is None:
            return super().jets(z, wind)
        parts = zip((wind, z), np.split(self.trials, [self.winds]), strict=True)
        return np.concatenate([np.tensordot(x, table, (-1, -1)) for x, table in parts], axis=-2)


class Equations(NamedTuple):
    """Rows of M z' + A z + L(w) z - f. There need not be as many as coordinates."""

    mass: Stack
    operator: Stack
    load: Stack
    nonlinear: tuple[LaggedTensor | LaggedQuadrature, ...]

    def take(self, rows: np.ndarray, columns: np.ndarray) -> Equations:
        """Some rows, in some coordinates."""
        mass, operator = (
            Stack(x.thetas, x.terms.take(rows, axis=1).take(columns, axis=2)) for x in self[:2]
        )
        load = Stack(self.load.thetas, self.load.terms.take(rows, axis=1))
        return Equations(mass, operator, load, tuple(x.take(rows, columns) for x in self.nonlinear))

    def parts(self, stage: State) -> list[np.ndarray]:
        """The terms (*batch, rows) whose sum is the residual of a steady solution, or of stages."""
        z = stage.coordinates
        parts = [-self.load.combine(stage.load_weights)]
        parts.append(_applied(self.operator, stage.operator_weights, z))
        if stage.inertia:
            parts.append(_applied(self.mass, *stage.inertia))
        return parts + [term.value(stage.values, z, stage.winds) for term in self.nonlinear]


@dataclass(frozen=True, eq=False)
class QuadratureOutput(Output):
    """An output with terms that are not quadratic, such as the pressure of a backflow.

    Attributes:
        rest: Those terms, each with one row.
    """

    rest: tuple[Quadrature, ...]

    def leading(self, width: int) -> Self:
        return replace(super().leading(width), rest=tuple(x.leading(1, width) for x in self.rest))

    def __call__(self, state: State) -> np.ndarray:
        z = resized(state.coordinates, self.linear.terms.shape[-1])
        return sum((x.value(state.values, z)[..., 0] for x in self.rest), super().__call__(state))


def _applied(matrices: Stack, weights: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The products (*batch, rows) with vectors. Weights that a whole run shares are summed once."""
    if z.ndim > 1 and not weights.strides[-2]:
        return z @ matrices.combine(weights[..., 0, :]).swapaxes(-1, -2)
    return times_vectors(matrices.combine(weights), z)
