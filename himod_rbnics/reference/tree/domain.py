"""The domain of a tree: its named ends, and the check of tubes that move with the parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from himod_rbnics.algebra.programs import Program, Values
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
        healthy: The map without the lesions, if there are any.
    """

    map: TreeMap
    tubes: Mapping[str, Domain]
    nominal: Values
    healthy: TreeMap | None = None

    def shape(self, values: Values) -> TreeShape:
        return shape_of(self.map, values)

    @cached_property
    def nominal_shape(self) -> TreeShape:
        """The shape that all others share their junctions with. It has no lesions."""
        return shape_of(self.healthy or self.map, self.nominal)

    def own_coordinate(self, name: str) -> tuple[float, float]:
        """The a and b for which a + b xi is the xi that a tube has on its own."""
        (span,) = (span for span in self.map.spans if span.name == name)
        inner = np.interp([0.25, 0.75], [0, 1], [span.first, span.last])
        own = self.nominal_shape.distance(inner) / self.tubes[name].shape(self.nominal).length
        rate = (own[1] - own[0]) / (inner[1] - inner[0])
        return float(own[0] - rate * inner[0]), float(rate)

    @cached_property
    def groups(self) -> dict[str, tuple[Boundary, ...]]:
        ends = {end.name: (end,) for end in self.ends}
        return ends | {"outlet": self.outlets, "wall": self.walls}


def check_lesions(domain: TreeDomain, values: Values, where: str = "") -> None:
    """Refuse a lesion that reaches a junction, as far as these parameters tell its place."""
    spans = {span.name: span for span in domain.map.spans}
    for lesion in domain.lesions:
        if (limits := lesion.limits(values)) is None:
            continue
        span, edges = spans[lesion.tube], np.ravel(domain.map.junctions)
        clear = np.clip([span.first, *edges, span.last], span.first, span.last).reshape(-1, 2)
        clear = clear[clear[:, 0] < clear[:, 1]]
        if not ((clear[:, 0] < limits[0]) & (limits[1] < clear[:, 1])).any():
            origin, rate = Program([lesion.origin, lesion.rate])({**domain.nominal, **values})
            lower, upper = np.sort(origin + rate * np.array(limits))
            rooms = sorted(np.sort(origin + rate * clear).round(12).clip(0).tolist())
            free = ", and ".join(f"from s = {a:.4g} to {b:.4g}" for a, b in rooms) or "nowhere"
            raise GeometryError(
                f"The {lesion.kind} from s = {lower:.6g} to {upper:.6g} of the tube "
                f"{lesion.tube!r} reaches a junction{where}. That tube is free {free}."
            )


def check_tree(domain: TreeDomain, values: Values, where: str = "") -> None:
    """Refuse parameters at which a tube degenerates, or at which a junction has moved."""
    for name, tube in domain.tubes.items():
        if tube.map.parameters:
            try:
                check_shape(tube, values, where)
            except GeometryError as error:
                raise GeometryError(f"In the tube {name!r}: {error}") from None
    check_lesions(domain, values, where)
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
