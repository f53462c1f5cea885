"""From the samples of one cycle to its period, and to a curve that does not swing between them."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline, PPoly

from himod_rbnics.errors import warn

# How far the last sample lies from the first, as shares of the range:
_SAME = 1e-6  # it is the first again
NEAR = 0.01  # it may be, with noise or rounding
_FAR = 0.05  # it is not

_WIDE = 0.1  # the share of the period from which an interval may be a gap


def find_period(t: np.ndarray, y: np.ndarray) -> float:
    """The span of the times if the last sample is the first again, or else one interval more."""
    span, step = float(t[-1] - t[0]), float(t[-1] - t[-2])
    miss, extent = abs(y[-1] - y[0]), np.ptp(y)
    if miss <= _SAME * extent:
        return span
    if miss > _FAR * extent:
        return span + step
    # The right period joins the ends more smoothly.
    as_open = _roughness(np.append(t[-4:] - span - step, t[:3]), np.append(y[-4:], y[:3]))
    seam = np.append(t[-4:-1] - span, t[:3])
    as_closed = max(
        _roughness(seam, np.append(y[-4:-1], y[:3])), _roughness(seam, np.append(y[-4:], y[1:3]))
    )
    if 3 * as_open < as_closed:
        return span + step
    is_near = miss <= NEAR * extent
    period = span if is_near else span + step
    if not (is_near and 3 * as_closed < as_open):
        warn(
            f"The waveform's last value, {y[-1]:g}, may or may not repeat its first, {y[0]:g}, so "
            f"its period is {span:g} or {span + step:g}. It is taken to be {period:g}. Give "
            "period= (--period in a command)."
        )
    return period


def _roughness(t: np.ndarray, y: np.ndarray) -> float:
    """The largest fourth divided difference."""
    for order in range(1, 5):
        y = np.diff(y) / (t[order:] - t[:-order])
    return float(np.abs(y).max())


def periodic_curve(t: np.ndarray, y: np.ndarray) -> PPoly:
    """The periodic cubic spline through (t, y), with its slopes limited at gaps and corners.

    The last sample repeats the first. Where the samples are smooth, no limit is active, and the
    curve is of fourth order with two continuous derivatives. Elsewhere it has one.
    """
    spline = CubicSpline(t, y, bc_type="periodic")
    widths, slopes = np.diff(t), spline(t[:-1], 1)
    lower, upper = _slope_limits(widths, np.diff(y) / widths)
    ends = _at_ends(slopes)
    swings = ((ends < lower) | (ends > upper)).any(axis=0)
    if not swings.any():
        return spline
    # A cubic's integral is the trapezoid's plus h^2 (y'_0 - y'_1) / 12, so level ends keep the
    # mean of a gap. Between equal intervals these terms cancel.
    beside = np.minimum(np.roll(widths, 1), np.roll(widths, -1))
    level = swings & (widths > _WIDE * widths.sum()) & (widths > 1.5 * beside)
    lower[level] = upper[level] = 0
    slopes = slopes.clip(np.maximum(lower, np.roll(lower, 1)), np.minimum(upper, np.roll(upper, 1)))
    return CubicHermiteSpline(t, y, np.append(slopes, slopes[0]))


def _slope_limits(widths: np.ndarray, secants: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the largest slope (n,) that each interval allows at its ends.

    A cubic is monotone if they lie between 0 and 3 times its secant (Fritsch and Carlson). At a
    smooth peak it must not be, and there they lie within h |y''| of the secant.
    """
    curvatures = 2 * (secants - np.roll(secants, 1)) / (widths + np.roll(widths, 1))
    change = np.roll(curvatures, 1) - 2 * curvatures + np.roll(curvatures, -1)
    is_wide = widths > _WIDE * widths.sum()
    is_gap = is_wide & (widths > 3 * np.median(widths))
    # For a sine with k samples a period, |change / curvature| = 4 sin^2(pi / k): k = 7 passes the
    # first limit and k = 5 the second. A wide or level interval may be the top of a drawn pulse.
    limits = np.where(is_wide | (secants == 0), 0.9, 1.5)
    is_smooth = (np.abs(_at_ends(change)) < limits * np.abs(_at_ends(curvatures))).all(axis=0)
    reach = widths * np.abs(_at_ends(curvatures)).max(axis=0)
    is_peak = is_smooth & ~is_gap & (np.abs(secants) < reach)
    lower = np.where(is_peak, secants - reach, np.minimum(3 * secants, 0))
    upper = np.where(is_peak, secants + reach, np.maximum(3 * secants, 0))
    return lower, upper


def _at_ends(values: np.ndarray) -> np.ndarray:
    """From values (n,) at the samples to those (2, n) at both ends of each interval."""
    return np.array([values, np.roll(values, -1)])
