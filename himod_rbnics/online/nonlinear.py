"""Nonlinear terms of a reduced system, at a cost that is independent of the truth's size."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from himod_rbnics.algebra.calculus import differentiate
from himod_rbnics.algebra.expressions import Expr
from himod_rbnics.algebra.programs import Program, Values
from himod_rbnics.online.system import Stack
from himod_rbnics.reference.maps import at


@dataclass(frozen=True, eq=False)
class Tensor:
    """A quadratic term such as convection, exactly: N_i = sum_jk T[i, j, k] z_j z_k.

    Attributes:
        stack: Terms (q, rows, coordinates, coordinates), symmetric in the last two axes.
    """

    stack: Stack

    def leading(self, rows: int, coordinates: int) -> Tensor:
        """The term in a smaller space."""
        return Tensor(self.stack.leading(rows, coordinates, coordinates))

    def value(self, values: Values, z: np.ndarray) -> np.ndarray:
        """The term (*batch, rows) at all coordinates z (*batch, coordinates)."""
        rows, columns, _ = self._core
        term = np.zeros((*z.shape[:-1], self.stack.terms.shape[1]))
        active = z[..., columns]
        term[..., rows] = (self._applied(values, active) @ active[..., None])[..., 0]
        return term

    def jacobian(self, values: Values, z: np.ndarray) -> np.ndarray:
        """Its derivative (*batch, rows, coordinates)."""
        rows, columns, _ = self._core
        matrix = np.zeros(z.shape[:-1] + self.stack.terms.shape[1:3])
        matrix[..., rows[:, None], columns] = 2 * self._applied(values, z[..., columns])
        return matrix

    def _applied(self, values: Values, active: np.ndarray) -> np.ndarray:
        """The sum over k of T[i, j, k] z_k, within the core."""
        (rows, columns, core), batch = self._core, active.shape[:-1]
        terms = (active @ core).reshape(*batch, len(self.stack.thetas), len(rows) * len(columns))
        total = self.stack.weights(values, batch)[..., None, :] @ terms
        return total.reshape(*batch, len(rows), len(columns))

    @cached_property
    def _core(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows and coordinates that take part, and their entries (k, q i j).

        Multipliers take no part in convection, which leaves out 70% of the entries.
        """
        terms = self.stack.terms
        rows, columns = (np.flatnonzero(terms.any(axis=axes)) for axes in ((0, 2, 3), (0, 1, 2)))
        core = terms[np.ix_(range(len(terms)), rows, columns, columns)]
        return rows, columns, core.reshape(len(terms) * len(rows) * len(columns), len(columns)).T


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
        program = _slopes(self.coefficients, self.states)
        slopes = program.stack(self._inputs(values, z), (*z.shape[:-1], len(self.points)))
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


@lru_cache(maxsize=8)  # slow for a 3D stress, and the same for all sizes of a model
def _slopes(coefficients: tuple[Expr, ...], states: tuple[Expr, ...]) -> Program:
    return Program(differentiate(c, leaf) for c in coefficients for leaf in states)
