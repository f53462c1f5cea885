"""Which ends of the tubes are closed, in which order the tubes follow, and where each starts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from himod_rbnics.errors import GeometryError
from himod_rbnics.geometry.tree.joining import Placement, Tube, join
from himod_rbnics.reference.tree.shape import TreeShape

_ON = 1e-3  # radii past an end section or a wall, within which a center still lies on it
_SAME = 1e-9  # radii within which two sections are one
# A side tube starts at its last ball within the first of these shares of a ball of the tree; and
# if it has none, the second. A longer buried part would only repeat the functions of its host.
_BURIED = 0.9, 1.001


def arrange(tubes: Sequence[Tube], targets: Mapping[str, str]) -> list[Placement]:
    """The tubes from the inlet on, each directed away from it.

    Args:
        tubes: The first has the inlet.
        targets: For tubes whose last end is closed wherever its center lies, the one it meets.

    Raises:
        GeometryError: They form no tree.
    """
    survey, names = _Survey(tubes), [tube.name for tube in tubes]
    for name, target in targets.items():
        survey.hosts[names.index(name)][1].setdefault(names.index(target), 0.0)
    for host in survey.hosts[0][0]:
        raise GeometryError(
            f"The inlet, the start of the first tube {tubes[0].name!r}, lies inside the tube "
            f"{tubes[host].name!r}. Put the tube that starts at the inlet first, and start each "
            "other one where it leaves the tree."
        )
    for k in range(1, len(tubes)):
        if not any(survey.hosts[k]):
            raise GeometryError(survey.describe_stray(k))
    placed: dict[int, Placement] = {}
    while len(placed) < len(tubes):
        waiting = [k for k in range(len(tubes)) if k not in placed]
        ready = [k for k in waiting if not placed or survey.is_attached(k, placed)]
        if not ready:
            strays = ", ".join(repr(names[k]) for k in waiting[:8])
            raise GeometryError(
                f"The tubes {strays} start outside the tree: they meet each other, but none of "
                "them leads to the inlet."
            )
        # A tube that starts in the tree comes before one that only ends in it.
        k = next((k for k in ready if placed.keys() & survey.hosts[k][0].keys()), ready[0])
        placed |= survey.strand_from(k, placed)
    return list(placed.values())


class _Survey:
    """The whole tubes, before any is closed or cut.

    Attributes:
        hosts: For each end of each tube, the other tubes that its center lies in, with the xi of
            their own at which it does.
    """

    def __init__(self, tubes: Sequence[Tube]) -> None:
        self._tubes = tubes
        mapping, _ = join([Placement(tube) for tube in tubes])
        self._shape = shape = TreeShape(mapping, tubes[0].values)
        self._limits = np.array([(span.first, span.last) for span in mapping.spans])
        axis = np.zeros(mapping.section.dimension)
        self._ends = shape.position(self._limits, axis)
        found = shape.find(self._ends.reshape(-1, mapping.dimension))
        found = found.take(found.excess < _ON)
        self.hosts: list[list[dict[int, float]]] = [[{}, {}] for _ in tubes]
        for end, xi in zip(found.point.tolist(), found.xi.tolist(), strict=True):
            if (host := int(mapping.span_at(np.array(xi)))) != end // 2:
                self.hosts[end // 2][end % 2][host] = float(self._own_xi(host, np.array(xi)))

        stations = shape.stations
        xi = np.interp(np.arange(4 * len(stations) - 3) / 4, np.arange(len(stations)), stations)
        xi = xi[~mapping.is_in_gap(xi)]
        self._centers, jacobians = shape.frame(xi, axis)
        arms = mapping.half_width * np.linalg.norm(jacobians[..., 1:], axis=1)
        self._inner, self._outer = arms.min(axis=1), arms.max(axis=1)
        self._owners = mapping.span_at(xi)
        self._places = self._own_xi(self._owners, xi)
        self._is_placed = np.zeros(len(xi), dtype=bool)

    def is_attached(self, k: int, placed: dict[int, Placement]) -> bool:
        """Whether an end of a tube lies in a placed one, or the reverse."""
        own = any(placed.keys() & end.keys() for end in self.hosts[k])
        return own or any(k in end for other in placed for end in self.hosts[other])

    def strand_from(self, k: int, placed: dict[int, Placement]) -> dict[int, Placement]:
        """A tube, and those that go on from it end to end."""
        strand = {k: self._directed(k)}
        while following := self._continuation(strand, placed):
            last = list(strand)[-1]
            strand[last] = replace(strand[last], caps=(strand[last].caps[0], False))
            strand |= following
        for side, member in ((0, k), (1, list(strand)[-1])):
            if strand[member].caps[side]:
                strand[member] = self._trimmed(member, strand[member], side)
        for member, each in strand.items():
            lower, upper = sorted((each.first, each.last))
            is_kept = (lower <= self._places) & (self._places <= upper)
            self._is_placed |= is_kept & (self._owners == member)
        return strand

    def describe_stray(self, k: int) -> str:
        """The message for a tube of which no end lies in another."""
        start, others = self._ends[k, 0], np.flatnonzero(self._owners != k)
        gaps = np.linalg.norm(self._centers[others] - start, axis=1) - self._inner[others]
        nearest = self._tubes[self._owners[others[gaps.argmin()]]]
        point = ", ".join(f"{x:.4g}" for x in start)
        return (
            f"The tube {self._tubes[k].name!r} starts outside the tree: the center ({point}) of "
            f"its first section lies {max(gaps.min(), 0):.3g} from the nearest tube, "
            f"{nearest.name!r}. Prolong it into the tube that it leaves."
        )

    def _own_xi(self, tube: np.ndarray | int, xi: np.ndarray) -> np.ndarray:
        first, last = np.moveaxis(self._limits[tube], -1, 0)
        return (xi - first) / (last - first)

    def _directed(self, k: int) -> Placement:
        """A tube with its open end, if it has one, last; the first tube, as it is."""
        start, end = map(bool, self.hosts[k])
        if k and not start:
            return Placement(self._tubes[k], 1.0, 0.0, (True, False))
        return Placement(self._tubes[k], caps=(start, end))

    def _continuation(
        self, strand: dict[int, Placement], placed: dict[int, Placement]
    ) -> dict[int, Placement]:
        """The tube that has the last section of a strand as one of its own, if there is one."""
        (head, start), (k, before) = next(iter(strand.items())), list(strand.items())[-1]
        center, jacobian, radius = before.tube.frame(before.last)
        dimension, heading = len(center), np.sign(before.last - before.first) * jacobian[:, 0]
        columns = before.tube.sample(np.array(before.last)) @ before.mixing
        axes = columns[dimension : dimension**2].reshape(dimension, -1)
        for other, xi in self.hosts[k][int(before.last)].items():
            if other in strand or other in placed:
                continue
            after, xi = self._directed(other), xi if 1e-6 < xi < 1 - 1e-6 else round(xi)
            own_center, own, _ = after.tube.frame(xi)
            turn = np.linalg.lstsq(own[:, 1:], axes)[0]
            misfits = own_center - center, own[:, 1:] @ turn - axes
            is_same = max(np.abs(x).max() for x in misfits) < _SAME * radius
            is_round = np.allclose(turn.T @ turn, np.eye(len(turn)), rtol=0, atol=_SAME)
            is_ahead = (after.last - xi) * (own[:, 0] @ heading) > 0
            starts_here = k in self.hosts[other][int(after.first)]
            # The tubes of one strand do not see each other, so it must not close a loop.
            returns = strand.keys() & self.hosts[other][int(after.last)].keys()
            is_entered = other in self.hosts[head][round(start.first)]
            if is_same and is_round and is_ahead and starts_here and not (returns or is_entered):
                return {other: replace(after, first=xi, caps=(False, after.caps[1]), turn=turn)}
        return {}

    def _trimmed(self, k: int, placement: Placement, side: int) -> Placement:
        """A tube without the part of a closed end that the placed tubes hold anyway."""
        own, hosts = np.flatnonzero(self._owners == k), np.flatnonzero(self._is_placed)
        if not len(hosts):
            return placement
        ends = placement.first, placement.last
        own = own[(min(ends) <= self._places[own]) & (self._places[own] <= max(ends))]
        own = own if ends[side] < ends[1 - side] else own[::-1]
        count = min(len(hosts), 64)
        distances, nearest = KDTree(self._centers[hosts]).query(
            self._centers[own], range(1, count + 1)
        )
        fills = ((distances + self._outer[own, None]) / self._inner[hosts[nearest]]).min(axis=1)
        if (fills <= _BURIED[-1]).all():
            host = self._tubes[self._owners[hosts[nearest[-1, 0]]]]
            raise GeometryError(
                f"The tube {placement.tube.name!r} lies wholly inside the tube {host.name!r}, so "
                "its outlet does too. Prolong it, or leave it out."
            )
        buried = fills[: np.argmax(fills > _BURIED[-1])]
        deep = np.flatnonzero(buried <= _BURIED[0])
        last = deep[-1] if len(deep) else len(buried) - 1
        if last <= 0:
            return placement
        place = float(self._places[own[last]])
        return replace(placement, last=place) if side else replace(placement, first=place)
