"""What the solution on an enriched space says about the one on the given space."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from himod_rbnics.adaptivity.variants import enriched, himod_of, moved
from himod_rbnics.errors import ArgumentError
from himod_rbnics.fields.modal import Component, Fiber
from himod_rbnics.fields.solution import Solution
from himod_rbnics.problems.problem import Problem


class Comparison:
    """A problem together with its copy on a space that is richer in both directions."""

    def __init__(self, problem: Problem, norm: str) -> None:
        self.problem, self._himod, self._norm = problem, himod_of(problem), norm
        self.reference = moved(problem, enriched(self._himod))

    def origins(self, reference: Solution) -> np.ndarray:
        """The squared norms (2, c) of what the modes, and what the cells, cannot represent.

        The error itself would mislead: it is carried downstream, and a flow that is too slow in
        one narrow place is too slow everywhere.
        """
        himod, space = self._himod, self.reference._truth.space
        fields: Any = reference._norms(self._norm)
        counts = [np.repeat(own, 2, axis=0) for own in himod._counts[: len(fields)]]
        beyond = space.beyond(counts)  # type: ignore[attr-defined]
        squares = np.zeros((2, himod.cells))
        for index, (field, gradient) in enumerate(fields):
            coarse, rough = himod._elements(himod.degree - index), np.zeros(len(beyond))
            for part in field.components:
                rough[part.unknowns] = _interpolation_error(part, field.vector, coarse)
            for row, vector in zip(squares, (field.vector * beyond, rough), strict=True):
                row += replace(field, vector=vector).squares(himod._vertices, gradient)
        return squares


def solve_steady(problem: Problem, mu: Any) -> Solution:
    """The solution of a problem that has a single one."""
    solution = problem.solve(mu)
    if not isinstance(solution, Solution) or hasattr(solution, "times"):
        raise ArgumentError(
            "The discretization error is estimated for steady problems only: leave out @Unsteady."
        )
    return solution


def _interpolation_error(part: Component, vector: np.ndarray, coarse: Fiber) -> np.ndarray:
    nodal = vector[part.unknowns]
    return nodal - coarse.evaluate(part.fiber.evaluate(nodal, coarse.points), part.fiber.points)
