"""Piecewise polynomials of one variable: sampled data inside expression trees."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Spline:
    """The function sum_j coefficients[c, j] (x - breaks[c])^j on piece c.

    The first and last pieces continue outwards, unless the spline is periodic.
    """

    breaks: np.ndarray
    coefficients: np.ndarray
    periodic: bool = False

    def __post_init__(self) -> None:
        pieces, order = self.coefficients.shape
        if self.breaks.shape != (pieces + 1,) or not pieces * order:
            raise ValueError("a spline needs one row of coefficients for each piece")
        if not (np.diff(self.breaks) > 0).all():
            raise ValueError("the breaks of a spline must increase")

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if self.periodic:
            x = self.breaks[0] + (x - self.breaks[0]) % (self.breaks[-1] - self.breaks[0])
        piece = np.searchsorted(self.breaks[1:-1], x, side="right")
        offset = x - self.breaks[piece]
        value = self.coefficients[piece, -1]
        for column in self.coefficients.T[-2::-1]:
            value = value * offset + column[piece]
        return value

    @cached_property
    def derivative(self) -> Spline:
        """The derivative inside the pieces."""
        powers = np.arange(1, self.coefficients.shape[1])
        slopes = self.coefficients[:, 1:] * powers if powers.size else 0 * self.coefficients
        return Spline(self.breaks, slopes, self.periodic)

    @cached_property
    def _content(self) -> bytes:
        return self.breaks.tobytes() + self.coefficients.tobytes() + bytes([self.periodic])

    @cached_property
    def _hash(self) -> int:
        """It is kept, since trees still ask for it when the interpreter has unloaded zlib."""
        return zlib.crc32(self._content)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spline) and self._content == other._content
