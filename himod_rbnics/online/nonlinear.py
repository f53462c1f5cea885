"""Nonlinear terms of a reduced system, at a cost that is independent of the truth's size."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from himod_rbnics.fields.calculus import differentiate
from himod_rbnics.fields.expressions import Expr
from himod_rbnics.fields.maps import at
from himod_rbnics.fields.programs import Program, Values
from himod_rbnics.online.system import Stack


@dataclass(frozen=True, eq=False)
class Tensor:
    """A quadratic term such as convection, exactly: N_i = sum_jk T[i, j, k] z_j z_k.

    Attributes:
        stack: Terms (q, rows, coordinates, coordinates), symmetric in the last two axes.
    """

    stack: Stack

    def leading(self, rows: int, coordinates: int) -> Tensor:
        """The term in a smaller space."""
        terms = self.stack.terms[:, :rows, :coordinates, :coordinates]
        return Tensor(Stack(self.stack.thetas, np.ascontiguousarray(terms)))

    def value(self, values: Values, z: np.ndarray) -> np.ndarray:
        """The term (*batch, rows) at all coordinates z (*batch, coordinates)."""
        return (self.jacobian(values, z) @ z[..., None])[..., 0] / 2

    def jacobian(self, values: Values, z: np.ndarray) -> np.ndarray:
        """Its derivative (*batch, rows, coordinates)."""
        terms, batch = self.stack.terms, z.shape[:-1]
        count, rows, columns, _ = terms.shape
        halves = z @ terms.reshape(count * rows * columns, columns).T
        weights = 2 * self.stack.weights(values, batch)[..., None, :]
        total = weights @ halves.reshape(*batch, count, rows * columns)
        return total.reshape(*batch, rows, columns)


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Any other term, on a few weighted points: N_i = sum_s sum_n tests[s, n, i] c_s(n, z).

    Attributes:
        points: The reference coordinates (n, dimension).
        coefficients: The trees c_s, in the coordinates, the parameters and the `states`.
        tests: The derivative of the basis that each coefficient multiplies, times the weights.
        states: The symbols for derivatives of the solution.
        trials: Those derivatives (states, n, coordinates) of the liftings and the basis.
    """

    points: np.ndarray
    coefficients: tuple[Expr, ...]
    tests: np.ndarray
    states: tuple[Expr, ...]
    trials: np.ndarray

    def leading(self, rows: int, coordinates: int) -> Quadrature:
        """The term in a smaller space."""
        tests, trials = self.tests[..., :rows].copy(), self.trials[..., :coordinates].copy()
        return replace(self, tests=tests, trials=trials)

    def value(self, values: Values, z: np.ndarray) -> np.ndarray:
        """The term (*batch, rows) at all coordinates z (*batch, coordinates)."""
        return np.tensordot(self.sample(values, z), self.tests, 2)

    def jacobian(self, values: Values, z: np.ndarray) -> np.ndarray:
        """Its derivative (*batch, rows, coordinates)."""
        slopes = self._slopes.stack(self._inputs(values, z), (*z.shape[:-1], len(self.points)))
        slopes = slopes.reshape(*slopes.shape[:-1], len(self.tests), len(self.states))
        changes = slopes @ self.trials.swapaxes(0, 1)  # (*batch, n, s, coordinates)
        return np.tensordot(changes, self.tests, ((-2, -3), (0, 1))).swapaxes(-1, -2)

    def sample(self, values: Values, z: np.ndarray) -> np.ndarray:
        """The coefficients (*batch, s, n)."""
        shape = (*z.shape[:-1], len(self.points))
        return self._program.stack(self._inputs(values, z), shape).swapaxes(-1, -2)

    def _inputs(self, values: Values, z: np.ndarray) -> Values:
        inputs = {leaf: np.asarray(value)[..., None] for leaf, value in values.items()}
        inputs |= {leaf: z @ table.T for leaf, table in zip(self.states, self.trials, strict=True)}
        return inputs | at(self.points[:, 0], self.points[:, 1:])

    @cached_property
    def _program(self) -> Program:
        return Program(self.coefficients)

    @cached_property
    def _slopes(self) -> Program:
        return Program(differentiate(c, leaf) for c in self.coefficients for leaf in self.states)
