"""A centerline through noisy points whose bends leave room for the radius."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg.lapack import dtbtrs
from scipy.optimize import minimize

from himod_rbnics.errors import GeometryError
from himod_rbnics.geometry.smoothing import Smoother, place_knots

MAX_BEND = 0.88  # curvature x radius; sections cross at 1, and modes converge slowly near it
# In radii. Shorter wiggles of a traced centerline say nothing about the wall. The center of a
# drawn contour also moves within its plane where the vessel flares to one side, and sections that
# turned with it would crease a wall that is smooth.
_OF_TRACES, _OF_CONTOURS = 0.3, 1.0
_PENALTIES = (0, 0, 0, *np.geomspace(0.1, 1000, 18))
_SLACK = 0.02  # by which a penalty may leave the limit exceeded


def fit_centerline(
    points: np.ndarray, radii: np.ndarray, are_contours: bool = False
) -> tuple[BSpline, np.ndarray]:
    """A curve, nearly by arc length, that bends by `MAX_BEND` at most; and each point's place.

    Each round fits the curve, moves the points to their nearest places on it, and measures its
    length anew. The penalty on bends above the limit grows from round to round.
    """
    s = _rough_arc(points, radii)
    breaks, length = place_knots(s, radii, 3, 4), _OF_CONTOURS if are_contours else _OF_TRACES
    curve: Any = None
    for number, penalty in enumerate(_PENALTIES):
        order = np.argsort(s, kind="stable")
        smoother = Smoother(s[order], radii[order], breaks)
        if number == 1:
            length, _ = smoother.cross_validate(points[order], length)
        free, bends = smoother(points[order], length), _Bends(smoother)
        c = bends.limit(curve.c, free.c, smoother.factor(length), penalty) if penalty else free.c
        curve = BSpline(free.t, c, free.k)
        s = _project(curve, points, s, radii)
        order = np.argsort(s, kind="stable")  # the radii have moved with their points
        bends.radii = np.interp(smoother.nodes, s[order], radii[order])[:, None]
        if number > 1 and bends.excess(c)[0].max() < _SLACK:
            return curve, s
        speed = np.linalg.norm(curve(smoother.nodes, 1), axis=1).clip(0.1)
        pieces = (smoother.weights * speed).reshape(len(breaks) - 1, -1).sum(axis=1)
        arc = np.append(0, np.cumsum(pieces))
        s, breaks = np.interp(s, breaks, arc), arc
    raise GeometryError(
        "the path bends more tightly than its radius allows, and so does every curve near it. "
        "Are the points in order, and in the same unit as the radius?"
    )


class _Bends:
    """Curvature x radius at a smoother's nodes, as a function of the coefficients c (m, d)."""

    def __init__(self, smoother: Smoother) -> None:
        self._first, self._second = smoother.derivative(1), smoother.derivative(2)
        self._back = self._first.T, self._second.T
        self.radii = smoother.radii[:, None]
        self._weights = smoother.weights[:, None] / self.radii

    def excess(self, c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By how much each node exceeds the limit, and the gradient of half its squared norm."""
        first, second = self._first @ c, self._second @ c
        squared = np.sum(first**2, axis=1, keepdims=True) + 1e-20
        along = np.sum(first * second, axis=1, keepdims=True) / squared
        across = second - along * first
        size = np.linalg.norm(across, axis=1, keepdims=True) + 1e-100
        excess = (self.radii * size / squared - MAX_BEND).clip(0)
        pull = self._weights * excess * self.radii / squared
        by_first = -pull * (along * across / size + 2 * size * first / squared)
        return excess, self._back[0] @ by_first + self._back[1] @ (pull * across / size)

    def limit(self, c: np.ndarray, free: np.ndarray, factor: np.ndarray, penalty: float) -> Any:
        """From c, minimize |U (c - free)|^2 plus the squared excess, for a banded Cholesky U."""

        def coefficients(z: np.ndarray) -> np.ndarray:
            return free + dtbtrs(factor, z.reshape(free.shape))[0]

        def energy(z: np.ndarray) -> tuple[float, np.ndarray]:
            excess, gradient = self.excess(coefficients(z))
            value = z @ z + penalty * np.sum(self._weights * excess**2)
            return value / 2, z + penalty * dtbtrs(factor, gradient, trans="T")[0].ravel()

        upper = sparse.dia_array((factor[::-1], np.arange(len(factor))), shape=(len(c), len(c)))
        start, options = (upper @ (c - free)).ravel(), {"maxiter": 150, "ftol": 1e-8}
        return coefficients(minimize(energy, start, jac=True, method="L-BFGS-B", options=options).x)


def _rough_arc(points: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Arc lengths along chords of half a radius or more, which noise hardly lengthens."""
    rows, anchors = points.tolist(), [0]
    for index, (row, radius) in enumerate(zip(rows[:-1], radii.tolist(), strict=False)):
        if math.dist(row, rows[anchors[-1]]) > radius / 2:
            anchors.append(index)
    anchors.append(len(rows) - 1)
    fine, coarse = (
        np.append(0, np.cumsum(np.linalg.norm(np.diff(p, axis=0), axis=1)))
        for p in (points, points[anchors])
    )
    return np.interp(fine, fine[anchors], coarse)


def _project(curve: BSpline, points: np.ndarray, s: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """A step towards the nearest place on the curve for each point. The ends stay."""
    tangents = curve(s, 1)
    steps = np.sum((points - curve(s)) * tangents, axis=1) / (np.sum(tangents**2, axis=1) + 1e-9)
    moved = (s + steps.clip(-radii / 4, radii / 4)).clip(0, curve.t[-1])
    moved[[0, -1]] = 0, curve.t[-1]
    return moved
