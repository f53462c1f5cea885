"""Guesses of a steady solution, from the solutions that a model was trained on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from himod_rbnics.algebra.expressions import Expr
from himod_rbnics.algebra.programs import Program, Values

_NEAREST = 3  # known solutions that are tried beside their interpolation
_REACH = 0.15  # of their spread. On a stenosis, the wrong solutions were beyond 0.2.


@dataclass(frozen=True, eq=False)
class Starts:
    """Known solutions, and their interpolation by the spline sum_i c_i |x - x_i|^3 + a + b . x.

    Attributes:
        thetas: The parameters, scaled to ranges of length 1.
        points: Their values (n, parameters) at the known solutions.
        coefficients: The solutions (n, basis).
    """

    thetas: tuple[Expr, ...]
    points: np.ndarray
    coefficients: np.ndarray

    def __call__(
        self, values: Values, liftings: np.ndarray, is_multiplier: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The `starts` and the `reach` of `solve_steady`.

        The interpolation comes first, and then the nearest solutions. Where it predicts those
        worse than they predict each other, it comes last.

        Args:
            values: The parameters, as a batch (points,).
            liftings: The coordinates (points, liftings) that are known.
            is_multiplier: For each basis vector in use, whether it belongs to a multiplier.
        """
        count, where = len(is_multiplier), self._program.stack(values, liftings.shape[:1])
        weights, misses = (array[:, :count] for array in self._spline)
        terms = self._terms(where)
        nearest = np.argsort(terms[:, : len(self.points)], axis=1)[:, :_NEAREST].T
        starts = np.concatenate([[terms @ weights], self.coefficients[nearest, :count]])

        def largest(differences: np.ndarray) -> np.ndarray:
            return np.linalg.norm(differences[..., ~is_multiplier], axis=-1).max(axis=0)

        miss = largest(misses[nearest])
        is_rough = miss > 2 * largest(starts[1:] - starts[1])
        starts[:, is_rough] = np.roll(starts[:, is_rough], -1, axis=0)
        reach = np.maximum(miss, _REACH * largest(starts - starts[0]))
        liftings = np.broadcast_to(liftings, (len(starts), *liftings.shape))
        return np.concatenate([liftings, starts], axis=-1), reach

    def _terms(self, where: np.ndarray) -> np.ndarray:
        """The functions (m, n + 1 + parameters) of the spline, at points (m, parameters)."""
        cubes = np.linalg.norm(where[:, None] - self.points, axis=-1) ** 3
        return np.column_stack([cubes, np.ones(len(where)), where - self.points.mean(axis=0)])

    @cached_property
    def _spline(self) -> tuple[np.ndarray, np.ndarray]:
        """Its weights, and by how much it would miss each solution without that one.

        The miss is c_i over the diagonal of the inverse (Rippa). It is infinite for a solution
        that the linear part cannot do without.
        """
        n, rows = len(self.points), self._terms(self.points)
        moments = np.pad(rows[:, n:].T, ((0, 0), (0, rows.shape[1] - n)))
        inverse = np.linalg.pinv(np.vstack([rows, moments]), hermitian=True)
        weights, diagonal = inverse[:, :n] @ self.coefficients, np.diag(inverse)[:n, None]
        misses = np.full(self.coefficients.shape, np.inf)
        return weights, np.divide(weights[:n], diagonal, out=misses, where=diagonal > 1e-9)

    @cached_property
    def _program(self) -> Program:
        return Program(self.thetas)
