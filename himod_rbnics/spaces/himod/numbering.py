"""The numbers of a HiMod space's unknowns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from himod_rbnics.fields.modal import Component, Modes, stored_order
from himod_rbnics.forms.formulation import Variable
from himod_rbnics.reference.fiber import Fiber

#: The components of each field.
Components = dict[str, tuple[Component, ...]]


def number_unknowns(
    variables: Sequence[Variable],
    fibers: Sequence[Fiber],
    modes: Sequence[Modes],
    twins: dict[int, int],
) -> Components:
    """One unknown for each node and mode of each component; a lumped one has one for all nodes.

    Args:
        variables: The fields.
        fibers: The elements of each field.
        modes: The modes of each component.
        twins: For a component that has no unknowns of its own, the earlier one that it shares.
    """
    components: list[Component] = []
    size = 0
    for variable, fiber in zip(variables, fibers, strict=True):
        for c in variable.components:
            if c in twins:
                table = components[twins[c]].unknowns
            elif variable.is_lumped:
                table = np.full((fiber.size, 1), size)
            else:
                table = size + np.arange(fiber.size * len(modes[c])).reshape(fiber.size, -1)
            components.append(Component(fiber, modes[c], table))
            size = max(size, table.max() + 1)
    fields = {v.name: tuple(components[c] for c in v.components) for v in variables}
    # In this order a cell couples one contiguous range, which is the narrowest band there is.
    return renumbered(fields, stored_order(fields))


def renumbered(fields: Components, order: np.ndarray) -> Components:
    """The components, with the unknown order[n] given the number n."""
    numbers = np.empty(len(order), dtype=np.int32)
    numbers[order] = np.arange(len(order))
    return {
        name: tuple(replace(part, unknowns=numbers[part.unknowns]) for part in parts)
        for name, parts in fields.items()
    }
