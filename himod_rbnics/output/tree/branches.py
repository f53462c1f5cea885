"""The tubes of a tree as curves that lead away from its inlet."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from himod_rbnics.output.tree.meshes import stations
from himod_rbnics.reference.tree.shape import TreeShape

_INSIDE = 1e-11  # by which a station keeps off the limits of its tube, where s jumps
_STATIONS = 3000  # at most, unless they would lie more than a radius apart


@dataclass(frozen=True, eq=False)
class Branches:
    """Stations (n,) along all tubes, from end to end of each and without its caps."""

    shape: TreeShape

    @cached_property
    def names(self) -> list[str]:
        """Those of the tubes, in their order along the fiber."""
        return [span.name for span in self.shape.map.spans]

    @cached_property
    def xi(self) -> np.ndarray:
        """The places of the stations along the fiber."""
        step = np.clip(len(self.shape.stations) / 8 / _STATIONS, 0.08, 0.4)
        xi, limits = stations(self.shape, step), self._limits + np.array([_INSIDE, -_INSIDE])
        own = limits[self.shape.map.span_at(xi)]
        return np.union1d(xi[(own[:, 0] < xi) & (xi < own[:, 1])], limits)

    @cached_property
    def rows(self) -> list[slice]:
        """The stations of each tube."""
        ends = np.searchsorted(self.xi, self._limits[:, 1]).tolist()
        return list(map(slice, [0, *ends], ends))

    @cached_property
    def s(self) -> np.ndarray:
        """Each tube's own fiber coordinate."""
        return self.shape.distance(self.xi)

    @cached_property
    def hosts(self) -> list[float | None]:
        """For each tube, the xi in an earlier one at which it starts; None if there is none."""
        shape, starts = self.shape, self._limits[:, 0]
        found = shape.find(shape.position(starts, np.zeros(shape.map.section.dimension)))
        found = found.take(shape.map.strand_at(found.xi) < shape.map.strand_at(starts)[found.point])
        # A start may lie in a sister as well, so of the tubes that hold it the earliest is taken.
        ranks = np.where(found.excess < 0, found.xi - 1, found.excess)
        best = found._replace(excess=ranks).deepest()
        places = dict(zip(best.point.tolist(), best.xi.tolist(), strict=True))
        spans = shape.map.spans
        for k in range(1, len(spans)):
            if spans[k - 1].last == spans[k].first:
                places[k] = spans[k].first - _INSIDE
        return [places.get(k) for k in range(len(spans))]

    @cached_property
    def path(self) -> np.ndarray:
        """The distance from the inlet, along the axes."""
        centers = self.shape.position(self.xi, np.zeros(self.shape.map.section.dimension))
        path = np.zeros(len(self.xi))
        for rows, host in zip(self.rows, self.hosts, strict=True):
            start = 0.0
            if host is not None:
                own = self.rows[int(self.shape.map.span_at(np.array(host)))]
                start = float(np.interp(host, self.xi[own], path[own]))
            steps = np.linalg.norm(np.diff(centers[rows], axis=0), axis=1)
            path[rows] = start + np.append(0, np.cumsum(steps))
        return path

    @property
    def _limits(self) -> np.ndarray:
        return np.array([(span.first, span.last) for span in self.shape.map.spans])


def open_ends(shape: TreeShape) -> dict[str, float]:
    """The xi of the inlet and of each outlet, by name."""
    limits = set(shape.map.strands[:, 1].tolist())
    outlets = {s.name: s.end for s in shape.map.spans if s.last == s.end and s.end in limits}
    return {"inlet": 0.0} | outlets
