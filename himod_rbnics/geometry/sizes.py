"""The sizes that users give to a geometry, as trees in xi and the parameters."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from himod_rbnics.errors import FormError, GeometryError
from himod_rbnics.fields.calculus import differentiate
from himod_rbnics.fields.expressions import XI, Expr, constant, interpolate
from himod_rbnics.fields.splines import Spline
from himod_rbnics.forms.charts import Chart
from himod_rbnics.forms.interpreter import interpret
from himod_rbnics.forms.terminals import Known, Parameters, call_user

#: A number, sampled data, or a function of the fiber coordinate (and of `mu`) that returns UFL.
Size = Any


class _FiberChart(Chart):
    def __init__(self, length: Expr) -> None:
        self._length = length

    def derivative(self, expr: Expr, direction: int) -> Expr:
        return differentiate(expr, XI) / self._length


def read_length(length: Any) -> Expr:
    """The length of a fiber: a positive number, or a function of `mu`."""
    if callable(length):
        return trace(length, "length", None)[0]
    if isinstance(length, bool) or not isinstance(length, Real) or not 0 < float(length) < np.inf:
        raise GeometryError(f"The length must be a positive number, not {length!r}.")
    return constant(float(length))


def read_size(size: Size, name: str, length: Expr) -> Expr:
    """A size as a tree.

    Sampled data are joined by a cubic spline. They are values at even distances from the inlet
    to the outlet, a table with rows (position, value), or a pair (positions, values).
    """
    if callable(size):
        trees = trace(size, name, length)
        if len(trees) != 1:
            raise GeometryError(f"The {name} must be one value, not {len(trees)}.")
        return trees[0]
    try:
        data = np.asarray(size, dtype=float) if not isinstance(size, str) else np.array(np.nan)
    except (TypeError, ValueError):
        data = np.array(np.nan)
    if not np.isfinite(data).all():
        raise GeometryError(
            f"The {name} must be a finite number, finite samples or a function, not {size!r:.80}."
        )
    if data.ndim == 0:
        return constant(float(data))
    if data.ndim == 1 and len(data) > 1:
        return interpolate(cubic_spline(np.linspace(0, 1, len(data)), data), XI)
    is_pair = data.shape[:1] == (2,) and (data.shape != (2, 2) or data[0, 0] <= 0 < data[0, 1])
    table = data if is_pair and not _is_table(data, length) else data.T
    if table.ndim != 2 or len(table) != 2 or table.shape[1] < 2:
        raise GeometryError(f"Samples of the {name} cannot have the shape {data.shape}.")
    if not (np.diff(table[0]) > 0).all():
        raise GeometryError(f"The positions at which the {name} is sampled must increase.")
    if length.op == "constant" and not _covers(table[0], length.data):
        raise GeometryError(
            f"The {name} is sampled from {table[0, 0]:g} to {table[0, -1]:g}, "
            f"but is needed from 0 to {length.data:g}."
        )
    return interpolate(cubic_spline(*table), length * XI)


def trace(function: Callable[..., Any], name: str, length: Expr | None) -> tuple[Expr, ...]:
    """The trees that a user's function returns for the fiber coordinate and, if it asks, `mu`."""
    try:
        arguments = inspect.signature(function).parameters
    except (TypeError, ValueError):
        arguments = {}  # type: ignore[assignment]
    keywords = {"mu": Parameters(1, None)} if "mu" in arguments else {}
    along = [] if length is None else [Known(1, [length * XI])]
    if keywords and next(iter(arguments)) == "mu":
        keywords |= dict(zip(list(arguments)[1:], along, strict=False))
        along = []
    try:
        value = call_user(function, f"The function for the {name}", *along, **keywords)
        is_vector = isinstance(value, tuple | list) or bool(getattr(value, "ufl_shape", ()))
        chart = _FiberChart(length or constant(1))
        return tuple(interpret(part, chart) for part in (value if is_vector else [value]))
    except FormError as error:
        raise GeometryError(str(error)) from error


def cubic_spline(positions: np.ndarray, values: np.ndarray) -> Spline:
    """The not-a-knot cubic spline through samples."""
    fit = CubicSpline(positions, values)
    return Spline(fit.x, fit.c[::-1].T.copy())


def _covers(positions: np.ndarray, length: float) -> bool:
    return positions[0] <= 1e-9 * length and positions[-1] >= (1 - 1e-9) * length


def _is_table(data: np.ndarray, length: Expr) -> bool:
    """Whether 2 x 2 samples make sense as rows (position, value)."""
    return data.shape == (2, 2) and length.op == "constant" and _covers(data[:, 0], length.data)
