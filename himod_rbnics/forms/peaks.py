"""The narrow peaks and fronts of coefficients, found from their formulas.

Samples of exp(-a (x - b)^2) may all be zero. Those of its argument still lead to x = b.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from himod_rbnics.algebra.expressions import SPACE, Expr, apply, walk
from himod_rbnics.algebra.programs import Program, Values
from himod_rbnics.reference.maps import at
from himod_rbnics.reference.quadrature import Axis
from himod_rbnics.reference.sections import Section, product_grid

_MOST = 8  # peaks that are followed up, of one function and in all
_LINES = 25  # on each axis across, in the first sample
_ZOOMS = 14  # by a factor 4 each
_HIGH_POWER = 16


class Peak(NamedTuple):
    """The coordinates of a peak on the axes, and how often a sample's spacing was quartered."""

    place: np.ndarray
    zooms: int


def narrow_peaks(
    coefficients: Sequence[Expr], values: Values, section: Section, axes: Sequence[Axis]
) -> list[Peak]:
    """The narrowest features that are narrower than half a piece of the fiber, or 1/25 across."""
    depths = list(dict.fromkeys(_depths(coefficients)))
    if not depths:
        return []
    ends = axes[0].breaks
    lines = [np.union1d(ends, (ends[:-1] + ends[1:]) / 2)]
    lines += [np.linspace(x.breaks[0], x.breaks[-1], 1 if x.is_point else _LINES) for x in axes[1:]]
    eta, _ = section.place(product_grid(lines[1:]).reshape(*map(len, lines[1:]), -1))
    xi = lines[0].reshape(-1, *[1] * section.dimension)
    peaks = []
    for depth, sample in zip(depths, Program(depths)({**values, **at(xi, eta)}), strict=True):
        sample = np.array(sample, ndmin=len(lines))
        if len(pits := _steep_pits(sample)):
            peaks += _zoom(Program([depth]), values, section, lines, pits, sample.shape)
    return sorted(peaks, key=lambda peak: -peak.zooms)[:_MOST]


def _depths(coefficients: Sequence[Expr]) -> Iterator[Expr]:
    """Functions that are least at a peak or a front, and rise by about 1 over its width."""
    for node in walk(coefficients, SPACE):
        if not node.kinds & SPACE or not node.args:
            continue
        size = apply("abs", node.args[0])
        if node.op == "exp":
            yield node.args[0] / -4
        elif node.op in ("cosh", "tanh", "erf", "arctan"):
            yield apply("log", 1 + size)
        elif node.op in ("less", "less_equal", "minimum", "maximum"):
            # A level set that changes sign in the sample has no pit: its logarithm is NaN there.
            for side in (1, -1):
                yield apply("log", side * (node.args[0] - node.args[1]))
        elif node.op == "power":
            exponent = node.args[1]
            if exponent.op != "constant" or exponent.data > _HIGH_POWER:
                yield exponent * apply("log", size) / -4
            elif exponent.data < 0:
                yield apply("log", size)


def _steep_pits(sample: np.ndarray) -> np.ndarray:
    """The indices (n, axes) of the lowest local minima with a neighbour that is 1 higher."""
    is_pit, is_steep = np.ones(sample.shape, dtype=bool), np.zeros(sample.shape, dtype=bool)
    for axis in np.flatnonzero(np.array(sample.shape) > 1):
        pit, steep = is_pit.swapaxes(0, axis), is_steep.swapaxes(0, axis)
        with np.errstate(invalid="ignore"):
            rises = np.diff(sample.swapaxes(0, axis), axis=0)
        pit[:-1] &= rises >= 0
        pit[1:] &= rises <= 0
        steep[:-1] |= rises > 1
        steep[1:] |= rises < -1
    found = is_pit & is_steep
    return np.argwhere(found)[np.argsort(sample[found])[:_MOST]]


def _zoom(
    depth: Program,
    values: Values,
    section: Section,
    lines: Sequence[np.ndarray],
    pits: np.ndarray,
    shape: tuple[int, ...],
) -> list[Peak]:
    """Close in on pits of a sample of that shape, until the depth is level around each."""
    varies = np.array(shape) > 1
    lower, upper = (np.array([x[end] for x in lines]) for end in (0, -1))
    places = np.column_stack([x[k] for x, k in zip(lines, pits.T, strict=True)])
    places = np.where(varies, places, lower + 0.382 * (upper - lower))  # off any line of symmetry
    reach = np.column_stack(
        [2 * np.gradient(x)[k] if len(x) > 1 else 0 * k for x, k in zip(lines, pits.T, strict=True)]
    )
    offsets = product_grid([np.linspace(-1, 1, 9) if each else np.zeros(1) for each in varies])
    zooms = np.zeros(len(places), dtype=int)
    for _ in range(_ZOOMS):
        points = (places[:, None] + reach[:, None] * offsets).clip(lower, upper)
        (sample,) = depth({**values, **at(points[..., 0], section.place(points[..., 1:])[0])})
        sample = np.where(np.isnan(sample), -np.inf, sample)  # past a zero of a level set
        places, reach = points[np.arange(len(points)), sample.argmin(axis=1)], reach / 4
        is_steep = sample.max(axis=1) > sample.min(axis=1) + 1
        if not is_steep.any():
            break
        zooms += is_steep
    return list(map(Peak, places, zooms.tolist()))
