"""The domain of a tree: its named ends, and the check of tubes that move with the parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from himod_rbnics.algebra.programs import Values
from himod_rbnics.errors import GeometryError
from himod_rbnics.reference.degeneracy import check_shape
from himod_rbnics.reference.domain import Boundary, Domain
from himod_rbnics.reference.tree.map import TreeMap
from himod_rbnics.reference.tree.shape import TreeShape, shape_of

_STILL = 1e-6  # radii by which a junction may move


@dataclass(frozen=True, eq=False)
class TreeDomain(Domain):
    """The union of several tubes.

    Attributes:
        tubes: The domain of each on its own, by name.
        nominal: The parameters at which the junctions were found.
    """

    map: TreeMap
    tubes: Mapping[str, Domain]
    nominal: Values

    def shape(self, values: Values) -> TreeShape:
        return shape_of(self.map, values)

    @cached_property
    def nominal_shape(self) -> TreeShape:
        """The shape that all others share their junctions with."""
        return self.shape(self.nominal)

    @cached_property
    def groups(self) -> dict[str, tuple[Boundary, ...]]:
        ends = {end.name: (end,) for end in self.ends}
        return ends | {"outlet": self.outlets, "wall": self.walls}


def check_tree(domain: TreeDomain, values: Values, where: str = "") -> None:
    """Refuse parameters at which a tube degenerates, or at which a junction has moved."""
    for name, tube in domain.tubes.items():
        if tube.map.parameters:
            try:
                check_shape(tube, values, where)
            except GeometryError as error:
                raise GeometryError(f"In the tube {name!r}: {error}") from None
    if not domain.map.junctions:
        return
    shape, rim = domain.nominal_shape, domain.map.section.outline()
    lower, upper = np.transpose(domain.map.junctions)
    xi = np.linspace(lower, upper, 65).reshape(-1, 1)
    motion = domain.shape(values).position(xi, rim) - shape.position(xi, rim)
    shares = np.linalg.norm(motion, axis=-1).max(axis=1) / shape.profiles(xi[:, 0])[0]
    if not (shares <= _STILL).all():
        worst = xi[np.argmax(shares), 0]
        name = domain.map.spans[int(domain.map.span_at(worst))].name
        raise GeometryError(
            f"A shape parameter inside a junction is not supported: the tube {name!r} moves by "
            f"{shares.max():.2g} radii at s = {shape.distance(worst):.4g}{where}. Keep the change "
            "away from the other tubes."
        )
