"""The map of a tree, with the places of its tubes and of their overlaps on the fiber."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from himod_rbnics.algebra.calculus import differentiate
from himod_rbnics.algebra.expressions import COORDINATES, XI, Expr, interpolate
from himod_rbnics.algebra.splines import Spline
from himod_rbnics.reference.maps import Map


@dataclass(frozen=True)
class Span:
    """The values of xi that one tube takes.

    Attributes:
        name: That of the tube.
        start: The tip of the cap before it; `first` if there is none.
        first: Where the tube itself begins.
        last: Where it ends.
        end: The tip of the cap after it; `last` if there is none.
    """

    name: str
    start: float
    first: float
    last: float
    end: float

    def __post_init__(self) -> None:
        if not 0 <= self.start <= self.first < self.last <= self.end <= 1:
            raise ValueError("the places of a tube must increase")


@dataclass(frozen=True)
class Contact:
    """Two ranges (lower, upper) of xi, between which the fluid passes wherever they overlap."""

    one: tuple[float, float]
    other: tuple[float, float]


@dataclass(frozen=True)
class TreeMap(Map):
    """The maps of several tubes as one.

    A closed end is prolonged straight by one radius, and the domain there is the half-ball
    gauge(eta)^2 + overhang^2 < 1.

    Attributes:
        distance: The fiber coordinate s, as each tube has it on its own.
        radius: The radius of a circle with the section's area; in a channel, half the width.
        spans: The tubes, in ascending order.
        contacts: Where they overlap. Tubes that touch elsewhere pass through each other.
        junctions: The ranges of xi that hold all contacts and caps, apart and in ascending order.
    """

    distance: Expr
    radius: Expr
    spans: tuple[Span, ...]
    contacts: tuple[Contact, ...] = ()
    junctions: tuple[tuple[float, float], ...] = ()

    @property
    def along(self) -> Expr:
        return self.distance

    @cached_property
    def half_width(self) -> float:
        """The distance of the walls from the center of the reference section."""
        return float(self.section.reach(np.eye(self.section.dimension)[0]))

    @cached_property
    def overhang(self) -> Expr:
        """The distance into a cap over its length, and 0 elsewhere."""
        pieces = []
        for span in self.spans:
            if span.start < span.first:
                pieces.append((span.start, 1, -1 / (span.first - span.start)))
            pieces.append((span.first, 0, 0))
            if span.last < span.end:
                pieces.append((span.last, 0, 1 / (span.end - span.last)))
        table = np.array(pieces, dtype=float)
        return interpolate(Spline(np.append(table[:, 0], 1), table[:, 1:].copy()), XI)

    def wall_normal(self, wall: str) -> tuple[Expr, ...]:
        """The gradient of half_width (gauge^2 + overhang^2) / 2, a unit vector outside the caps."""
        axial = self.half_width * self.overhang * differentiate(self.overhang, XI)
        return axial, *(eta / self.half_width for eta in COORDINATES[1 : self.dimension])

    @cached_property
    def strands(self) -> np.ndarray:
        """The ranges (strands, 2) of xi between the gaps: single tubes, or several end to end."""
        limits = np.array([(span.start, span.end) for span in self.spans])
        is_gap = limits[1:, 0] > limits[:-1, 1]
        return np.column_stack(
            [limits[np.append(True, is_gap), 0], limits[np.append(is_gap, True), 1]]
        )

    def span_at(self, xi: np.ndarray) -> np.ndarray:
        """The number of the tube at each xi."""
        return np.searchsorted([span.start for span in self.spans[1:]], xi, side="right")

    def strand_at(self, xi: np.ndarray) -> np.ndarray:
        """The number of the strand at each xi."""
        return np.searchsorted(self.strands[1:, 0], xi, side="right")

    def is_in_gap(self, xi: np.ndarray) -> np.ndarray:
        """Whether each xi lies between two strands."""
        return ~_is_within(self.strands, xi)

    def is_in_junction(self, xi: np.ndarray) -> np.ndarray:
        """Whether each xi lies in a junction."""
        return _is_within(np.reshape(self.junctions, (-1, 2)), xi)

    def quantities(self) -> dict[str, list[Expr]]:
        """Those of any map; position and Jacobian in one; and what a tube's weight is made of."""
        usual, profiles = super().quantities(), [self.radius, self.overhang]
        return usual | {
            "frame": usual["position"] + usual["jacobian"],
            "profiles": profiles + [differentiate(x, XI) for x in profiles],
            "overhang": [self.overhang],
            "distance": [self.distance],
        }


def _is_within(ranges: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """Whether each xi lies in one of some closed ranges (n, 2), which are apart and ascend."""
    return np.searchsorted(ranges[:, 0], xi, "right") > np.searchsorted(ranges[:, 1], xi, "left")
