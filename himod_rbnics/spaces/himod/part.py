"""Assembly on one stretch of the fiber, for a solve on several ranks."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from himod_rbnics.fields.modal import Fiber
from himod_rbnics.forms.terms import Terms
from himod_rbnics.parallel import each
from himod_rbnics.spaces.discretization import Assemble


def restrict(space: Any, index: int, count: int) -> None:
    """Make a `ModalSpace` assemble the cells of one of `count` stretches, in the same numbering."""
    stretch, cells = copy.copy(space), len(space._components[0].fiber.vertices) - 1
    first, last = cells * index // count, cells * (index + 1) // count
    shorten = cache(lambda fiber: Fiber(fiber.vertices[first : last + 1], fiber.nodes))
    stretch._components = [
        replace(
            part,
            fiber=shorten(part.fiber),
            unknowns=part.unknowns[first * part.fiber.degree : last * part.fiber.degree + 1],
        )
        for part in space._components
    ]
    foreign = ["inlet"] * (first > 0) + ["outlet"] * (last < cells)

    def assembler(terms: Terms, arity: int) -> Assemble:
        own = {slot: tree for slot, tree in terms.items() if slot.boundary not in foreign}
        assemble = stretch.assembler(own, arity)

        def assemble_together(values: Any, state: np.ndarray | None = None) -> Any:
            results = []
            each(lambda: results.append(assemble(values, state)))  # so that all ranks fail or none
            return results[0]

        return assemble_together

    space.assembler = assembler
