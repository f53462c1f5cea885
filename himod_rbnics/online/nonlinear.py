"""Nonlinear terms of a reduced system, at a cost that is independent of the truth's size."""

from __future__ import annotations

from dataclasses import dataclass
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

    def value(self, values: Values, z: np.ndarray) -> np.ndarray:
        """The term (*batch, rows) at all coordinates z (*batch, coordinates)."""
        return (self.jacobian(values, z) @ z[..., None])[..., 0] / 2

    def jacobian(self, values: Values, z: np.ndarray) -> np.ndarray:
        """Its derivative (*batch, rows, coordinates)."""
        terms, batch = self.stack.terms, z.shape[:-1]
        halves = (z @ terms.reshape(-1, z.shape[-1]).T).reshape(*batch, len(terms), -1)
        weights = 2 * self.stack.weights(values, batch)[..., None, :]
        return (weights @ halves).reshape(*batch, *terms.shape[1:3])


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

    def value(self, values: Values, z: np.ndarray) -> np.ndarray:
        """The term (*batch, rows) at all coordinates z (*batch, coordinates)."""
        sampled = self.sample(values, z)
        return sampled.reshape(*z.shape[:-1], -1) @ self.tests.reshape(-1, self.tests.shape[-1])

    def jacobian(self, values: Values, z: np.ndarray) -> np.ndarray:
        """Its derivative (*batch, rows, coordinates)."""
        slopes = self._slopes.stack(self._inputs(values, z), (*z.shape[:-1], len(self.points)))
        slopes = slopes.reshape(*slopes.shape[:-1], len(self.tests), len(self.states))
        changes = (slopes @ self.trials.swapaxes(0, 1)).reshape(*z.shape[:-1], -1, z.shape[-1])
        return self.tests.transpose(2, 1, 0).reshape(self.tests.shape[-1], -1) @ changes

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
