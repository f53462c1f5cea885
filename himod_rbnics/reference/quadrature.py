"""Gauss rules and orthonormal polynomials in one variable."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre


@cache
def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The points and weights of the Gauss-Legendre rule on [-1/2, 1/2]."""
    points, weights = legendre.leggauss(count)
    return points / 2, weights / 2


def tabulate_legendre(degree: int, points: np.ndarray, order: int = 0) -> np.ndarray:
    """Derivatives (*points.shape, degree + 1) of the orthonormal polynomials on [-1/2, 1/2]."""
    values = legendre.legvander(2 * points, degree).reshape(*np.shape(points), degree + 1)
    return values @ _legendre_derivative(degree, order)


@cache
def _legendre_derivative(degree: int, order: int) -> np.ndarray:
    matrix = np.zeros((degree + 1, degree + 1))
    derivative = legendre.legder(np.diag(np.sqrt(2 * np.arange(degree + 1) + 1)), order, scl=2)
    matrix[: len(derivative)] = derivative
    return matrix


@dataclass(frozen=True)
class Axis:
    """One direction of a tensor-product domain, cut into pieces at `breaks`.

    A periodic axis in one piece uses the trapezoidal rule, and its degrees are trigonometric.
    An axis with a single break is a point, which is how a boundary becomes a tensor grid too.
    """

    breaks: np.ndarray
    periodic: bool = False

    @property
    def is_point(self) -> bool:
        """Whether the axis is held at one value."""
        return len(self.breaks) == 1

    def count(self, degree: int) -> int:
        """The points a piece needs to integrate that degree exactly."""
        return degree + 1 if self.periodic else degree // 2 + 1

    def rule(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Points and weights (pieces, count)."""
        if self.is_point:
            return self.breaks[None], np.ones((1, 1))
        if self.periodic:
            points, weights = (np.arange(count) + 0.5) / count - 0.5, np.full(count, 1 / count)
        else:
            points, weights = gauss(count)
        sizes = np.diff(self.breaks)[:, None]
        return self.breaks[:-1, None] + sizes * (points + 0.5), sizes * weights

    def gap(self, count: int) -> float:
        """About the largest distance between two neighbours in `rule(count)`."""
        return 0.0 if self.is_point else float(self.rule(count)[1].max())

    def spectrum(self, values: np.ndarray) -> np.ndarray:
        """The largest coefficient of each degree in values (..., lines, count) on a rule."""
        count = values.shape[-1]
        if self.periodic:
            return np.abs(np.fft.rfft(values)).max(axis=-2) / count
        return np.abs(values @ _legendre_transform(count)).max(axis=-2)

    def cut(self, points: np.ndarray) -> Axis:
        """The axis with more breaks. Points outside it, or at a break already, are ignored."""
        lower, upper = self.breaks[[0, -1]]
        gap = 1e-12 * (upper - lower)
        points = np.sort(points[(points > lower) & (points < upper)])
        points = points[np.diff(points, prepend=lower) > gap]
        after = np.searchsorted(self.breaks, points)
        new = np.minimum(points - self.breaks[after - 1], self.breaks[after] - points) > gap
        return Axis(np.insert(self.breaks, after[new], points[new])) if new.any() else self

    def refine(self, pieces: int) -> Axis:
        """The axis with each piece split evenly, until none exceeds 1 / pieces of its length."""
        if self.is_point or self.periodic:
            return self
        sizes = np.diff(self.breaks) / (self.breaks[-1] - self.breaks[0])
        ends = np.concatenate([[0], np.cumsum(np.ceil(sizes * pieces - 1e-9).clip(1))])
        return Axis(np.interp(np.arange(ends[-1] + 1), ends, self.breaks))


@cache
def _legendre_transform(count: int) -> np.ndarray:
    return np.linalg.inv(tabulate_legendre(count - 1, gauss(count)[0])).T
