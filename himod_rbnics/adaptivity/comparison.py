"""What the solution on an enriched space says about the one on the given space."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from himod_rbnics.adaptivity.variants import enriched, himod_of, moved
from himod_rbnics.fields.modal import Component
from himod_rbnics.linalg.threads import one_thread
from himod_rbnics.problems.problem import Problem, definition_of
from himod_rbnics.reference.fiber import Fiber
from himod_rbnics.solutions.distance import distance
from himod_rbnics.solutions.solution import Solution, norm_terms
from himod_rbnics.spaces.himod.space import ModalSpace

_INSTANTS = 12  # at which an unsteady solution is compared


class Gap(NamedTuple):
    """A solution and the enriched one; if they are unsteady, when they differ most.

    Attributes:
        instant: The place of that time in `instants`.
        error: The distance between the two.
        relative: The error divided by the largest norm of the enriched solution.
        outputs: The largest difference of each output.
    """

    solution: Solution
    reference: Solution
    instant: int
    error: float
    relative: float
    outputs: dict[str, float]


class Comparison:
    """A problem together with its copy on a space that is richer in both directions."""

    def __init__(self, problem: Problem, norm: str) -> None:
        self.problem, self._norm = problem, norm
        self.reference = moved(problem, enriched(himod_of(problem)))

    def gap(self, mu: Any) -> Gap:
        """Solve both problems at one parameter."""
        own = self.problem.solve(mu)
        norm_terms(instants(own)[0], self._norm)  # refuses a wrong name before the expensive solve
        rich = self.reference.solve(mu)
        pairs = list(zip(instants(own), instants(rich), strict=True))
        with one_thread():
            errors = [distance(*pair, self._norm) for pair in pairs]
            size = max(reference.norm(self._norm) for _, reference in pairs)
        worst = int(np.argmax(errors))
        outputs = {k: float(np.abs(rich.outputs[k] - v).max()) for k, v in own.outputs.items()}
        return Gap(*pairs[worst], worst, errors[worst], errors[worst] / (size or np.inf), outputs)

    def origins(self, reference: Solution) -> np.ndarray:
        """The squared norms (2, c) of what the modes, and what the cells, cannot represent.

        The error itself would mislead: it is carried downstream, and a flow that is too slow in
        one narrow place is too slow everywhere.
        """
        coarse, rich = (definition_of(each).space for each in (self.problem, self.reference))
        assert isinstance(coarse, ModalSpace) and isinstance(rich, ModalSpace)
        beyond = rich.beyond([np.repeat(recipe.counts, 2, axis=0) for recipe in coarse.recipes])
        squares = np.zeros((2, len(coarse.vertices) - 1))
        fields: Any = norm_terms(reference, self._norm)
        for (field, gradient), recipe in zip(fields, coarse.recipes, strict=True):
            rough = np.zeros(len(beyond))
            for part in field.components:
                rough[part.unknowns] = _interpolation_error(part, field.vector, recipe.fiber)
            for row, vector in zip(squares, (field.vector * beyond, rough), strict=True):
                row += replace(field, vector=vector).squares(coarse.vertices, gradient)
        return squares + np.finfo(float).tiny


def instants(result: Any) -> list[Solution]:
    """A steady solution, or a few steps of an unsteady one, counted back from the last."""
    if isinstance(result, Solution):
        return [result]
    return [result[k] for k in result.kept[:: -(len(result.kept) // _INSTANTS + 1)]]


def _interpolation_error(part: Component, vector: np.ndarray, coarse: Fiber) -> np.ndarray:
    nodal = vector[part.unknowns]
    return nodal - coarse.evaluate(part.fiber.evaluate(nodal, coarse.points), part.fiber.points)
