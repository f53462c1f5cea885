"""Penalized splines through noisy samples, with lengths measured in local radii."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.interpolate import BSpline, PchipInterpolator

from himod_rbnics.reference.quadrature import Axis

MAX_PIECES = 512
_DEGREE = 5
_FEW = 20  # fewer samples cannot tell noise from shape
_TAUT = 1e-4  # the weight of the second derivative, which keeps a gap from swinging out
_CLOSE = 1e-4  # a deviation, in radii, that more knots need not improve on
_DENSITIES = (4, 16, 64, 256)  # knots for each radius of length
_LEAST_LENGTH = 0.15  # in radii: inscribed spheres resolve nothing shorter
_OVERSHOOT = 0.02  # in radii


def place_knots(s: np.ndarray, radii: np.ndarray, density: float, per_gap: float) -> np.ndarray:
    """Breaks: `density` for each radius of length, but at most `per_gap` between two samples."""
    shares = np.minimum(density * np.diff(s) / np.minimum(radii[1:], radii[:-1]), per_gap)
    total = np.append(0, np.cumsum(shares))
    pieces = int(np.clip(round(total[-1]), 2, MAX_PIECES))
    return np.interp(np.linspace(0, total[-1], pieces + 1), total, s)


class Smoother:
    """Minimizes the integral of |f - y|^2 + (l r)^6 |f'''|^2 over r^3.

    Here r is the local radius, and l is the length below which wiggles are damped, in radii.

    Args:
        s: The ascending positions (n,) of the samples.
        radii: The radii (n,) there.
        breaks: The ends of the spline's pieces.

    Attributes:
        nodes: The points at which the penalty is integrated.
        weights: Their weights.
        radii: The radii there.
    """

    def __init__(self, s: np.ndarray, radii: np.ndarray, breaks: np.ndarray) -> None:
        self._knots = np.pad(breaks, _DEGREE, mode="edge")
        self.nodes, self.weights = (x.ravel() for x in Axis(breaks).rule(4))
        self.radii = np.interp(self.nodes, s, radii)
        self._design = BSpline.design_matrix(s.clip(*breaks[[0, -1]]), self._knots, _DEGREE)
        # A sample stands for the length around it, so that a cluster does not outvote the rest.
        gaps = np.convolve(np.diff(s), np.full(8, 1 / 8))[3 : 3 + len(s)]
        self._shares = np.minimum(gaps / radii, 1) / radii**2
        self._derivatives: dict[int, Any] = {}
        self._gram = _gram(self._design, self._shares)
        bends = _gram(self.derivative(2), self.weights * self.radii)
        wiggles = _gram(self.derivative(3), self.weights * self.radii**3)
        self._bands = [_upper_bands(matrix) for matrix in (self._gram, wiggles, bends)]

    def __call__(self, values: np.ndarray, length: float) -> BSpline:
        """The spline for samples (n, k)."""
        return self._solve(values, self.factor(length))

    def cross_validate(self, values: np.ndarray, least: float) -> tuple[float, float]:
        """The length from `least` to one radius that predicts the samples best, and its score."""
        count, scores, gram = len(values), {}, self._gram.toarray()
        for length in np.geomspace(least, 1, 10) if count >= _FEW else [least]:
            factor = self.factor(length)
            misfit = self._design @ self._solve(values, factor).c - values
            freedom = np.trace(linalg.cho_solve_banded((factor, False), gram))
            # Counting each degree of freedom 1.4 times is the usual guard against a rough fit.
            left = max(1 - 1.4 * freedom / count, 0.05)
            scores[float(length)] = float(self._shares @ np.square(misfit).sum(axis=1)) / left**2
        best = min(scores, key=scores.__getitem__)
        return best, scores[best]

    def derivative(self, order: int) -> Any:
        """The matrix from the coefficients to a derivative at the nodes, by de Boor's rule."""
        if order in self._derivatives:
            return self._derivatives[order]
        t = self._knots
        matrix = BSpline.design_matrix(self.nodes, t[order:-order], _DEGREE - order)
        for k in reversed(range(order)):
            degree, own = _DEGREE - k, t[k : len(t) - k]
            slopes = degree / (own[degree + 1 : -1] - own[1 : -degree - 1])
            shape = len(slopes), len(slopes) + 1
            matrix = matrix @ sparse.diags_array([-slopes, slopes], offsets=[0, 1], shape=shape)
        self._derivatives[order] = matrix
        return matrix

    def factor(self, length: float) -> np.ndarray:
        """The upper Cholesky factor of the quadratic form, in LAPACK's band storage."""
        taut = _TAUT * min(3 * length, 1) ** 4
        gram, wiggles, bends = self._bands
        bands = gram + length**6 * wiggles + taut * bends
        bands[-1] = bands[-1] * (1 + 1e-13)  # or round-off could make it indefinite
        return linalg.cholesky_banded(bands)

    def _solve(self, values: np.ndarray, factor: np.ndarray) -> BSpline:
        load = self._design.T @ (self._shares[:, None] * (values - values[0]))
        return BSpline(
            self._knots, values[0] + linalg.cho_solve_banded((factor, False), load), _DEGREE
        )


def fit_profile(s: np.ndarray, y: np.ndarray, radii: np.ndarray, breaks: Any = None) -> Any:
    """A spline for a radius or an offset. It follows exact samples, and averages noisy ones.

    Without `breaks`, the knots are refined for as long as that predicts the samples better.
    """
    values, best = y[:, None], np.inf
    trials = [(place_knots(s, radii, density, 1), 1 / (16 * density)) for density in _DENSITIES]
    for knots, least in trials if breaks is None else [(breaks, _LEAST_LENGTH)]:
        smoother = Smoother(s, radii, knots)
        length, score = smoother.cross_validate(values, least)
        if score > best / 2:
            break
        best, fit = score, smoother(values, length)
        if np.abs((fit(s) - values) / radii[:, None]).max() < _CLOSE:
            break
    spline = BSpline(fit.t, fit.c[:, 0], _DEGREE)
    # Between distant samples, as at the corners of a drawing, a spline may swing far out.
    at_samples, inside = spline(s), spline(np.linspace(s[:-1], s[1:], 9))
    ends = np.sort([at_samples[:-1], at_samples[1:]], axis=0)
    if (np.abs(inside - inside.clip(*ends)) < _OVERSHOOT * radii[1:]).all():
        return spline
    kept = np.unique(s[np.searchsorted(s, np.unique(spline.t)).clip(0, len(s) - 1)])
    kept = np.unique(s) if len(s) <= MAX_PIECES else kept
    return PchipInterpolator(kept, spline(kept))


def _upper_bands(matrix: Any) -> np.ndarray:
    bands = np.zeros((_DEGREE + 1, matrix.shape[0]))
    for k in range(_DEGREE + 1):
        bands[_DEGREE - k, k:] = matrix.diagonal(k)
    return bands


def _gram(table: Any, weights: np.ndarray) -> Any:
    return table.T @ sparse.diags_array(weights) @ table
