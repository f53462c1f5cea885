"""Assembly on one stretch of the fiber, for a solve on several ranks."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from himod_rbnics.algebra.programs import Values
from himod_rbnics.errors import DiscretizationError
from himod_rbnics.forms.formulation import Formulation
from himod_rbnics.forms.terms import Terms
from himod_rbnics.parallel import each
from himod_rbnics.reference.domain import Boundary
from himod_rbnics.reference.fiber import Fiber
from himod_rbnics.spaces.himod.space import ModalSpace
from himod_rbnics.spaces.space import Assemble


class StretchSpace(ModalSpace):
    """A HiMod space that assembles the cells of one rank only, in the numbering of the whole."""

    def __init__(self, formulation: Formulation, whole: ModalSpace, rank: int, ranks: int) -> None:
        cells = len(whole.vertices) - 1
        if cells < ranks:
            raise DiscretizationError(f"{ranks} ranks need at least as many cells.")
        super().__init__(formulation, whole.recipes, whole.is_axisymmetric)
        first, last = cells * rank // ranks, cells * (rank + 1) // ranks
        self._span = self.vertices[first], self.vertices[last]

        @cache
        def shortened(fiber: Fiber) -> tuple[Fiber, np.ndarray]:
            table = fiber.cell_nodes[first:last]
            nodes = np.unique(table)
            vertices = fiber.vertices[first : last + 1]
            return replace(fiber, vertices=vertices, cell_nodes=nodes.searchsorted(table)), nodes

        self._own = []
        for part in self.components:
            fiber, nodes = shortened(part.fiber)
            self._own.append(replace(part, fiber=fiber, unknowns=part.unknowns[nodes]))

    def assembler(self, terms: Terms, arity: int) -> Assemble:
        own = {slot: tree for slot, tree in terms.items() if self._reaches(slot.boundary)}
        assemble = self.assembler_on(self._own, own, arity)

        def assemble_together(values: Values, state: np.ndarray | None) -> Any:
            results = []
            each(lambda: results.append(assemble(values, state)))  # so that all ranks fail or none
            return results[0]

        return assemble_together

    def _reaches(self, boundary: Boundary | None) -> bool:
        return boundary is None or not boundary.is_end or boundary.value in self._span
