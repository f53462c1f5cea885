"""Nonlinear terms of a reduced system, at a cost that is independent of the truth's size.

Those of a stabilized flow, in flow/terms.py, also take a wind. The others ignore it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from himod_rbnics.algebra.calculus import differentiate
from himod_rbnics.algebra.expressions import PARAMETER, STATE, Expr
from himod_rbnics.algebra.programs import Program, Values
from himod_rbnics.algebra.separation import take_out_known
from himod_rbnics.online.system import Stack
from himod_rbnics.reference.maps import at

#: The coordinates of the flow that carries, if that is not the solution itself.
Wind = np.ndarray | None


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

    def value(self, values: Values, z: np.ndarray, wind: Wind = None) -> np.ndarray:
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

    def slopes(
        self, values: Values, z: np.ndarray, wind: Wind, parameters: tuple[Expr, ...]
    ) -> np.ndarray:
        """Its derivatives (*batch, parameters, rows) by parameters."""
        (rows, columns, core), batch = self._core, z.shape[:-1]
        active, count = z[..., columns], len(self.stack.thetas)
        matrices = (active @ core).reshape(*batch, count, len(rows), len(columns))
        each = np.zeros((*batch, count, self.stack.terms.shape[1]))
        each[..., rows] = (matrices @ active[..., None, :, None])[..., 0]
        return theta_slopes(self.stack.thetas, parameters, values, batch) @ each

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

    def leading(self, rows: int, coordinates: int) -> Self:
        """The term in a smaller space."""
        return self.take(np.arange(rows), np.arange(coordinates))

    def take(self, rows: np.ndarray, columns: np.ndarray) -> Self:
        """Some rows of the term, in some coordinates."""
        tests, trials = self.tests.take(rows, axis=-1), self.trials.take(columns, axis=-1)
        return replace(self, tests=tests, trials=trials)

    def value(self, values: Values, z: np.ndarray, wind: Wind = None) -> np.ndarray:
        """The term (*batch, rows) at all coordinates z (*batch, coordinates)."""
        count, points, rows = self.tests.shape
        found = self.sample(values, z, wind).reshape(*z.shape[:-1], count * points)
        return found @ self.tests.reshape(count * points, rows)

    def jacobian(self, values: Values, z: np.ndarray) -> np.ndarray:
        """Its derivative (*batch, rows, coordinates)."""
        return self.derivative(values, z, None, slice(None))

    def derivative(self, values: Values, z: np.ndarray, wind: Wind, states: slice) -> np.ndarray:
        """The same, as far as it goes through some of the states."""
        slopes = self._by_symbols(values, z, wind, self.states[states])
        changes = slopes @ self.trials[states].swapaxes(0, 1)  # (*batch, n, s, coordinates)
        return np.tensordot(changes, self.tests, ((-2, -3), (0, 1))).swapaxes(-1, -2)

    def slopes(
        self, values: Values, z: np.ndarray, wind: Wind, parameters: tuple[Expr, ...]
    ) -> np.ndarray:
        """Its derivatives (*batch, parameters, rows) by parameters."""
        slopes = self._by_symbols(values, z, wind, parameters)
        return np.tensordot(slopes, self.tests, ((-2, -3), (0, 1)))

    def sample(self, values: Values, z: np.ndarray, wind: Wind = None) -> np.ndarray:
        """The coefficients (*batch, s, n)."""
        shape = (*z.shape[:-1], len(self.points))
        return self._program.stack(self._inputs(values, z, wind), shape).swapaxes(-1, -2)

    def jets(self, z: np.ndarray, wind: Wind) -> np.ndarray:
        """The states (*batch, states, n)."""
        count, points, width = self.trials.shape
        jets = z @ self.trials.reshape(count * points, width).T
        return jets.reshape(*z.shape[:-1], count, points)

    @cached_property
    def folded(self) -> tuple[tuple[Expr, ...], dict[Expr, Any]]:
        """The coefficients with a symbol for each part that is geometry alone, and its values."""
        trees, parts = take_out_known(self.coefficients, STATE | PARAMETER)
        found = Program(parts.values())(at(self.points[:, 0], self.points[:, 1:]))
        return tuple(trees), dict(zip(parts, found, strict=True))

    def _by_symbols(
        self, values: Values, z: np.ndarray, wind: Wind, leaves: tuple[Expr, ...]
    ) -> np.ndarray:
        """The derivatives (*batch, n, s, leaves) of the coefficients."""
        shape = (*z.shape[:-1], len(self.points))
        slopes = _slopes(self.folded[0], leaves).stack(self._inputs(values, z, wind), shape)
        return slopes.reshape(*shape, len(self.tests), len(leaves))

    def _inputs(self, values: Values, z: np.ndarray, wind: Wind) -> Values:
        jets = self.jets(z, wind)
        inputs = {leaf: np.asarray(value)[..., None] for leaf, value in values.items()}
        inputs |= {leaf: jets[..., k, :] for k, leaf in enumerate(self.states)}
        return inputs | self.folded[1]

    @cached_property
    def _program(self) -> Program:
        return Program(self.folded[0])


def theta_slopes(
    thetas: tuple[Expr, ...], parameters: tuple[Expr, ...], values: Values, batch: tuple[int, ...]
) -> np.ndarray:
    """The derivatives (*batch, parameters, q) of thetas."""
    table = _slopes(thetas, parameters).stack(values, batch)
    return table.reshape(*batch, len(thetas), len(parameters)).swapaxes(-1, -2)


@lru_cache(maxsize=512)  # slow for a 3D stress, and the same for all sizes of a model
def _slopes(trees: tuple[Expr, ...], leaves: tuple[Expr, ...]) -> Program:
    return Program(differentiate(tree, leaf) for tree in trees for leaf in leaves)
