"""From the samples in a file to a smooth shape whose sections do not cross."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import BSpline, PPoly

from himod_rbnics.errors import ArgumentError, FileError, GeometryError
from himod_rbnics.geometry.bends import fit_centerline
from himod_rbnics.geometry.files.branches import Branch, pick
from himod_rbnics.geometry.files.vmtk import doubt_direction
from himod_rbnics.geometry.smoothing import fit_profile

MAX_RADII = 1e5  # the longest path, in its smallest radii


@dataclass(frozen=True)
class Fit:
    """How a shape from a file follows its data. Deviations are shares of the local radius.

    Attributes:
        deviation: The larger of the next two.
        center_deviation: The largest distance of a point from the fitted centerline.
        radius_deviation: The largest difference between a radius and the fitted one.
        position: The fiber coordinate at which `deviation` is reached.
        points: The number of distinct samples.
        branch: The name of the path that was read.
        branches: The names of all paths in the file.
        contour_deviation: The largest distance of a contour from the circle of its area, if the
            file has contours. It is no part of `deviation`.
    """

    deviation: float
    center_deviation: float
    radius_deviation: float
    position: float
    points: int
    branch: str
    branches: tuple[str, ...]
    contour_deviation: float | None = None


class Outline(NamedTuple):
    """Splines in the fiber coordinate. There is a `centerline`, or else `length` and `offsets`.

    Attributes:
        worst: The sample that they miss most, in the coordinates of the file.
    """

    radius: Any
    centerline: Any = None
    length: float | None = None
    offsets: Any = None
    worst: Any = None

    def sample(self) -> tuple[np.ndarray, np.ndarray]:
        """Centers (n, dimension) and radii (n,), several for each piece of the splines."""
        spline = self.radius if self.centerline is None else self.centerline
        breaks = np.unique(spline.t if isinstance(spline, BSpline) else spline.x)
        s = np.interp(np.arange(16 * len(breaks) - 15) / 16, np.arange(len(breaks)), breaks)
        if self.centerline is not None:
            return self.centerline(s), self.radius(s)
        offsets = [x(s) if callable(x) else np.full(len(s), x) for x in self.offsets]
        return np.column_stack([s, *offsets]), self.radius(s)


def fit_file(
    read: Callable[[str], Mapping[str, Branch]],
    path: Any,
    branch: Any,
    scale: float,
    reverse: bool,
    max_deviation: float,
    trim: float = 0.0,
) -> tuple[Outline, Fit]:
    """Read a file, and fit one of its paths. The arguments are those of `Pipe.from_file`."""
    check_options(path, scale, max_deviation, trim)
    path = os.fspath(path)
    branches = read(path)
    try:
        name, samples = pick(branches, branch)
        samples = trimmed(samples.reversed() if reverse else samples, trim, trim)
        doubt_direction(path, samples, reverse)
        outline, fit = fit_samples(samples, scale, name, tuple(branches))
    except (FileError, GeometryError) as error:
        raise type(error)(f"{path}: {error}") from None
    check_deviation(fit, outline, max_deviation, f"{path}: ")
    return outline, fit


def check_options(
    path: Any, scale: Any, max_deviation: Any, trim: Any, radius_from: Any = None
) -> None:
    """Refuse arguments of a `from_file` that are of the wrong kind."""
    if not isinstance(path, str | os.PathLike):
        raise ArgumentError(f"from_file() takes the name of a file, not {path!r:.80}.")
    for option, value, top in (("scale", scale, 1e30), ("max_deviation", max_deviation, np.inf)):
        if (
            isinstance(value, bool)
            or not isinstance(value, Real)
            or not 1e-30 < float(value) <= top
        ):
            raise ArgumentError(f"{option} must be a positive number, not {value!r:.80}.")
    if not isinstance(trim, Real) or not 0 <= float(trim) < np.inf:
        raise ArgumentError(f"trim must be a number of radii, 0 or more, not {trim!r:.80}.")
    if not isinstance(radius_from, str | None):
        raise ArgumentError(f"radius_from must be a name, not {radius_from!r:.80}.")


def fit_samples(
    samples: Branch, scale: float, name: str, names: tuple[str, ...], counted: Any = slice(None)
) -> tuple[Outline, Fit]:
    """The outline of the path `name`, and how closely it follows the `counted` samples."""
    outline, s, errors = _fit(samples, scale)
    s, errors, samples = s[counted], errors[:, counted], samples.take(counted)
    worst = errors.max(axis=0).argmax()
    center, radius = errors.max(axis=1).tolist()
    roundness = None if samples.roundness is None else float(samples.roundness.max())
    fit = Fit(max(center, radius), center, radius, float(s[worst]), len(s), name, names, roundness)
    return outline._replace(worst=samples.points[worst]), fit


def check_deviation(fit: Fit, outline: Outline, max_deviation: float, place: str) -> None:
    """Refuse a fit that misses its data, with a message that starts with `place`."""
    if fit.deviation <= max_deviation:
        return
    part, cause = "center", "a bend that is too tight for the radius"
    if fit.radius_deviation > fit.center_deviation:
        part, cause = "radius", "a jump of the wall"
    point = ", ".join(f"{x:.6g}" for x in outline.worst)
    raise GeometryError(
        f"{place}a smooth shape misses the {part} at ({point}) by {fit.deviation:.3g} radii, and "
        f"max_deviation is {max_deviation:g}. The data have an outlier or {cause} there. Correct "
        "them, or allow a larger deviation."
    )


def trimmed(samples: Branch, start: float, end: float) -> Branch:
    """The samples from the first to the last that lie so many radii from their end."""
    first, last = (
        np.linalg.norm(samples.points - point, axis=1) >= trim * samples.radii
        for point, trim in zip(samples.points[[0, -1]], (start, end), strict=True)
    )
    kept = np.logical_or.accumulate(first) & np.logical_or.accumulate(last[::-1])[::-1]
    if max(start, end) and kept.sum() < 2:
        raise GeometryError(f"trim={max(start, end):g} leaves fewer than two points.")
    return samples.take(kept)


def _fit(samples: Branch, scale: float) -> tuple[Outline, np.ndarray, np.ndarray]:
    """The outline, each sample's fiber coordinate, and the errors (2, n) of center and radius."""
    unit, origin = float(np.median(samples.radii)), samples.points[0]
    # In radii and rounded, the same shape in other units is the same numbers, and the same fit.
    points = np.round((samples.points - origin) / unit, 10)
    radii = np.round(samples.radii / unit, 10)
    extent = np.ptp(points[:, : 1 if samples.straight else None], axis=0).max()
    if not extent > 1e-3:
        raise GeometryError("a path needs two points that lie apart, for its radius.")
    if np.linalg.norm(np.diff(points, axis=0), axis=1).sum() > MAX_RADII * radii.min():
        raise GeometryError(
            f"the path is more than {MAX_RADII:,.0f} times as long as its smallest radius. "
            "Are the coordinates and the radius in the same unit?"
        )
    on_axis = not (origin[0] or points[:, 1:].any() or (np.diff(points[:, 0]) < 0).any())
    size, origin = unit * scale, origin * scale
    if samples.straight or on_axis:
        s = np.abs(points[:, 0])
        radius, offsets = fit_profile(s, radii, radii), []
        misses = np.zeros(len(s))
        for column, start in zip(points.T[1:], origin[1:], strict=True):
            offset = fit_profile(s, column, radii) if column.any() else None
            offsets.append(float(start) if offset is None else _scaled(offset, size, start))
            misses = np.hypot(misses, 0 if offset is None else offset(s) - column)
        outline = Outline(_scaled(radius, size), length=float(s[-1] * size), offsets=offsets)
    else:
        curve, s = fit_centerline(points, radii, samples.roundness is not None)
        order = np.argsort(s, kind="stable")
        radius = fit_profile(s[order], radii[order], radii[order], np.unique(curve.t))
        misses = np.linalg.norm(curve(s) - points, axis=1)
        outline = Outline(_scaled(radius, size), _scaled(curve, size, origin))
    return outline, s * size, np.array([misses, np.abs(radius(s) - radii)]) / radii


def _scaled(spline: Any, size: float, shift: Any = 0.0) -> Any:
    """The spline shift + size f(s / size)."""
    if isinstance(spline, BSpline):
        return BSpline(spline.t * size, spline.c * size + shift, spline.k)
    coefficients = spline.c * size ** np.arange(-2.0, 2)[:, None]
    coefficients[-1] += shift
    return PPoly(coefficients, spline.x * size)
