"""The a posteriori estimate of a HiMod solution's own error."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from himod_rbnics.adaptivity.comparison import Comparison, solve_steady
from himod_rbnics.adaptivity.variants import enriched, himod_of, moved
from himod_rbnics.fields.solution import distance
from himod_rbnics.linalg.threads import one_thread
from himod_rbnics.problems.problem import Problem


@dataclass(frozen=True, eq=False)
class ErrorEstimate:
    """Indicators of the distance from a HiMod solution to the exact one. They are not bounds.

    Attributes:
        total: The estimated error.
        relative: The total divided by the norm of the solution.
        modal: The part that only more modes remove.
        axial: The part that shorter cells remove.
        vertices: The ends of the cells along the fiber.
        modal_by_cell: Where the modal part arises. The squares sum to that of `modal`.
        axial_by_cell: The same for the axial part.
        outputs: The estimated absolute error of each output.
    """

    total: float
    relative: float
    modal: float
    axial: float
    vertices: np.ndarray
    modal_by_cell: np.ndarray
    axial_by_cell: np.ndarray
    outputs: dict[str, float]

    def __repr__(self) -> str:
        worst = np.hypot(self.modal_by_cell, self.axial_by_cell).argmax()
        return (
            f"<Estimated error {self.total:.3g} (relative {self.relative:.3g}): modal "
            f"{self.modal:.3g}, axial {self.axial:.3g}; largest between s = "
            f"{self.vertices[worst]:.4g} and {self.vertices[worst + 1]:.4g}>"
        )


def discretization_error(problem: Problem, mu: Any = None, *, norm: str = "H1") -> ErrorEstimate:
    """Estimate how far the HiMod solution is from the exact one, and locate the cause.

    The problem is solved again with finer cells, and then with more modes as well.

    Args:
        problem: A steady problem on a `HiMod`.
        mu: One parameter.
        norm: "H1" or "L2", as in `distance`.
    """
    himod = himod_of(problem)
    solution = solve_steady(problem, mu)
    solution._norms(norm)  # refuses a wrong name before the expensive solves
    middle = moved(problem, enriched(himod, modes=False)).solve(mu)
    comparison = Comparison(problem, norm)
    reference = comparison.reference.solve(mu)
    with one_thread():
        total, size = distance(solution, reference, norm), reference.norm(norm)
        modal, axial = distance(middle, reference, norm), distance(solution, middle, norm)
        origins = comparison.origins(reference) + np.finfo(float).tiny
    shares = np.sqrt(origins / origins.sum(axis=1, keepdims=True))
    return ErrorEstimate(
        total=total,
        relative=total / size if size else 0.0,
        modal=modal,
        axial=axial,
        vertices=himod._vertices * solution._first.shape.length,
        modal_by_cell=modal * shares[0],
        axial_by_cell=axial * shares[1],
        outputs={name: abs(reference.outputs[name] - v) for name, v in solution.outputs.items()},
    )
