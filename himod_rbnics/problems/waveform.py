"""Measured periodic signals as data in forms."""

from __future__ import annotations

import os
from numbers import Real
from typing import Any

import numpy as np
import ufl
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from ufl.constantvalue import ConstantValue
from ufl.corealg.traversal import traverse_unique_terminals

from himod_rbnics.algebra.expressions import interpolate
from himod_rbnics.algebra.splines import Spline
from himod_rbnics.errors import ArgumentError, FileError, FormError
from himod_rbnics.forms.charts import Chart
from himod_rbnics.forms.interpreter import interpret
from himod_rbnics.forms.terminals import Uniform
from himod_rbnics.tables import read_columns

_VALUE_NAMES = ["flow", "flow rate", "flow_rate", "flowrate", "q", "pressure", "p", "velocity", "u"]
_CLOSED = 1e-6  # the first and last samples are the same if they differ by this share of the range


class Waveform:
    """A periodic cubic spline through samples. Call it on `self.t`, or on numbers.

    Args:
        times: Increasing times within one period.
        values: The signal at those times.
        period: The period. By default it is the span of the times if the last value repeats the
            first, and one more sampling interval if it does not.

    Attributes:
        period: The period.
        mean: The mean of the signal over a period.
    """

    def __init__(self, times: ArrayLike, values: ArrayLike, *, period: float | None = None) -> None:
        try:
            t, y = np.array([times, values], dtype=float)
        except (TypeError, ValueError):
            raise ArgumentError("A waveform needs numbers: one value for each time.") from None
        if t.ndim != 1 or len(t) < 3 or not np.isfinite([t, y]).all():
            raise ArgumentError("A waveform needs at least three samples, all finite.")
        if not (np.diff(t) > 0).all():
            fault = t[np.argmin(np.diff(t) > 0) + 1]
            raise ArgumentError(f"The times of a waveform must increase, unlike t={fault:g}.")
        span, closed = t[-1] - t[0], abs(y[-1] - y[0]) <= _CLOSED * np.ptp(y)
        if period is None:
            period = span if closed else span + t[-1] - t[-2]
        if not isinstance(period, Real) or not span * (1 - 1e-9) <= float(period) < np.inf:
            raise ArgumentError(f"The period must cover the samples' {span:g}, unlike {period!r}.")
        self.period = float(period)
        count = len(t) - (self.period <= span * (1 + 1e-9))
        cycle = np.append(t[:count], t[0] + self.period), np.append(y[:count], y[0])
        fit = CubicSpline(*cycle, bc_type="periodic")
        self.mean = float(fit.integrate(*fit.x[[0, -1]]) / self.period)
        self._spline = Spline(fit.x, fit.c[::-1].T.copy(), periodic=True)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], *, period: float | None = None) -> Waveform:
        """Read a table of two columns: time, and a flow rate, pressure, velocity or value."""
        aliases = {"time": ["t"], "value": _VALUE_NAMES}
        table = read_columns(path, list(aliases), aliases=aliases, headerless=[tuple(aliases)])
        try:
            return cls(table["time"], table["value"], period=period)
        except ArgumentError as error:
            raise FileError(f"{os.fspath(path)}: {error}") from None

    def __call__(self, t: Any) -> Any:
        """The signal at UFL in `self.t` and `mu`, as UFL; or at numbers, as numbers."""
        if not isinstance(t, ufl.core.expr.Expr):
            return self._spline(np.asarray(t, dtype=float))
        leaves = set(traverse_unique_terminals(t))
        if t.ufl_shape or not all(isinstance(x, Uniform | ConstantValue) for x in leaves):
            raise FormError(f"A waveform takes a scalar in self.t and mu alone, not {t!s:.80}.")
        if not (domain := ufl.domain.extract_unique_domain(t)):
            return float(self(float(t)))
        return Uniform(domain.geometric_dimension, interpolate(self._spline, interpret(t, Chart())))

    def __repr__(self) -> str:
        return f"<Waveform of period {self.period:g} and mean {self.mean:.6g}>"
