"""A tube as a fine polyline with radii, for quick questions about what lies in it."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

_STEP = 0.15  # in radii
_ROOM = 5  # radii around the axis, within which another course counts as near
_MAX_POINTS = 20_000


class Offsets(NamedTuple):
    """Where n points lie, seen from the nearest place on a course.

    Attributes:
        across: Their distances (n,) from its axis.
        beyond: How far (n,) they lie past an end section; between the two, less than 0.
        radii: Its radii (n,) there.
        nearest: The numbers (n,) of its nearest points.
    """

    across: np.ndarray
    beyond: np.ndarray
    radii: np.ndarray
    nearest: np.ndarray

    @property
    def gaps(self) -> np.ndarray:
        """About their distances from the tube. Inside, they are negative."""
        return np.maximum(self.across - self.radii, self.beyond)

    @property
    def capped_gaps(self) -> np.ndarray:
        """The same, if half-balls close its ends."""
        return np.hypot(self.across, self.beyond.clip(0)) - self.radii


class Course:
    """The polyline through some samples, in even steps of a small share of the radius.

    Attributes:
        points: The centers (n, dimension).
        radii: The radii (n,).
        places: The place (n,) of each among the samples, as a number with a fraction.
        arc: The distances (n,) from the first.
        tangents: The unit vectors (n, dimension) along it.
    """

    def __init__(self, points: np.ndarray, radii: np.ndarray) -> None:
        chords, numbers = np.linalg.norm(np.diff(points, axis=0), axis=1), np.arange(len(radii))
        steps = np.append(0, np.cumsum(2 * chords / (radii[1:] + radii[:-1]))) / _STEP
        count = int(np.clip(np.ceil(steps[-1]), 4, _MAX_POINTS))
        self.places = np.interp(np.linspace(0, steps[-1], count + 1), steps, numbers)
        self.points = np.column_stack([np.interp(self.places, numbers, x) for x in points.T])
        self.radii = np.interp(self.places, numbers, radii)
        self.arc = np.interp(self.places, numbers, np.append(0, np.cumsum(chords)))
        tangents = np.gradient(self.points, axis=0)
        self.tangents = tangents / np.linalg.norm(tangents, axis=1, keepdims=True).clip(1e-300)
        self._lower = (self.points - _ROOM * self.radii[:, None]).min(axis=0)
        self._upper = (self.points + _ROOM * self.radii[:, None]).max(axis=0)

    def outwards(self, end: int) -> np.ndarray:
        """The direction in which the end 0 or -1 points, taken over half a radius."""
        inner = min(3, len(self.radii) - 1)
        chord = self.points[end] - self.points[-1 - inner if end else inner]
        return chord / max(np.linalg.norm(chord), 1e-300)

    def straightness(self, k: np.ndarray, radii: float) -> np.ndarray:
        """The cosines of the turns at the points k, between chords of so many radii."""
        steps = round(radii / _STEP)
        before = self.points[k] - self.points[(k - steps).clip(0)]
        after = self.points[(k + steps).clip(max=len(self.radii) - 1)] - self.points[k]
        sizes = np.linalg.norm(before, axis=-1) * np.linalg.norm(after, axis=-1)
        return np.divide((before * after).sum(axis=-1), sizes, np.ones(len(k)), where=sizes > 0)

    def snapped(self, k: int) -> float:
        """The place of the point k among the samples, or that of a sample within one step of it."""
        lower, upper = self.places[np.clip([k - 1, k + 1], 0, len(self.places) - 1)]
        sample = np.round(self.places[k])
        return float(sample if lower <= sample <= upper else self.places[k])

    def end_as_text(self, end: int, scale: float = 1.0) -> str:
        """The scaled center of the end 0 or -1, without the round-off of a fit."""
        point = self.points[end]
        return as_text(scale * np.where(np.abs(point) > 1e-6 * self.radii[end], point, 0))

    def may_meet(self, other: Course) -> bool:
        """Whether the two may come near each other."""
        return bool((self._lower <= other._upper).all() and (other._lower <= self._upper).all())

    def offsets(self, points: np.ndarray) -> Offsets:
        """Those of points (n, dimension)."""
        nearest = self._finder.query(points)[1]
        arms, tangents = points - self.points[nearest], self.tangents[nearest]
        along = (arms * tangents).sum(axis=1)
        across = np.linalg.norm(arms - along[:, None] * tangents, axis=1)
        arc = self.arc[nearest] + along
        beyond = np.maximum(-arc, arc - self.arc[-1])
        return Offsets(across, beyond, np.interp(arc, self.arc, self.radii), nearest)

    @cached_property
    def _finder(self) -> KDTree:
        return KDTree(self.points)


def as_text(point: np.ndarray) -> str:
    """The coordinates of a point, for a message."""
    return ", ".join(f"{x:.6g}" for x in point)
