"""What all geometries share: a map, and the check that it is one-to-one."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from himod_rbnics.algebra.calculus import differentiate, substitute
from himod_rbnics.algebra.expressions import COORDINATES, XI, ZERO, Expr
from himod_rbnics.algebra.programs import Program, Values
from himod_rbnics.errors import GeometryError
from himod_rbnics.reference.disc import Disc
from himod_rbnics.reference.maps import Map
from himod_rbnics.reference.shapes import Shape

_SAMPLES = np.linspace(0, 1, 4097)
_TOUCHING = 1e-9  # a size below this share of its maximum is zero


class Geometry:
    """A domain that is swept out by a section moving along a fiber.

    Args:
        mapping: The map from the reference domain.
        sizes: The trees that must stay positive, by name.
        offsets: The other trees that describe the shape, by name.
    """

    def __init__(
        self, mapping: Map, sizes: Mapping[str, Expr], offsets: Mapping[str, Expr]
    ) -> None:
        self._map = mapping
        self._sizes, self._curves = dict(sizes), {**sizes, **offsets}
        if not self._map.parameters:
            self._check({})

    @property
    def dimension(self) -> int:
        """The dimension of the physical space."""
        return self._map.dimension

    @property
    def boundaries(self) -> tuple[str, ...]:
        """The names that `ds` and `dirichlet` take."""
        return tuple(dict.fromkeys((*self._map.boundaries, "wall")))

    @property
    def length(self) -> float:
        """The length of the fiber, unless it depends on the parameters."""
        if self._map.length.kinds:
            raise GeometryError(f"The length is not a number here, but {self._map.length}.")
        return self._map.length.data

    def __repr__(self) -> str:
        shape = f", shaped by {', '.join(self._map.parameters)}" if self._map.parameters else ""
        return f"<{type(self).__name__} of length {self._map.length}{shape}>"

    @property
    def _is_axisymmetric(self) -> bool:
        rows = self._map.jacobian
        if not (isinstance(self._map.section, Disc) and self._map.is_straight):
            return False
        drift = substitute([rows[1][0], rows[2][0]], dict.fromkeys(COORDINATES[1:], ZERO))
        return rows[1][1] is rows[2][2] and all(x is ZERO for x in (*drift, rows[1][2]))

    @cached_property
    def _programs(self) -> dict[str, Program]:
        return {name: Program([f, differentiate(f, XI)]) for name, f in self._curves.items()}

    def _check(self, values: Values, where: str = "") -> None:
        """Refuse a shape that degenerates at these parameters, which `where` describes."""
        length = float(Program([self._map.length])(values)[0])
        if not 0 < length < np.inf:
            raise GeometryError(f"The length is {length:g}{where}, but must be positive.")
        if not self._map.is_straight:
            _check_speed(Shape(self._map, values), where)
        for name, program in self._programs.items():

            def curve(xi: np.ndarray, program: Program = program) -> np.ndarray:
                return program.stack({**values, XI: xi}, xi.shape)

            fault = _find_fault(curve, name in self._sizes)
            if fault:
                what, xi = fault
                raise GeometryError(what.format(name=name, place=f"s = {xi * length:.6g}{where}"))
        if not self._map.is_straight:
            _check_bends(Shape(self._map, values), where)


def _check_speed(shape: Shape, where: str) -> None:
    """Refuse a centerline that has no direction somewhere."""
    axis = dict.fromkeys(COORDINATES[1:], ZERO)
    velocity = Program(substitute([row[0] for row in shape.map.jacobian], axis))

    def speed(xi: np.ndarray) -> np.ndarray:
        parts = velocity.stack({**shape.values, XI: xi}, xi.shape)
        return np.nan_to_num(np.linalg.norm(parts, axis=-1))

    xi, least = _minimize(speed)
    if least <= 1e-6 * np.median(speed(_SAMPLES)):
        raise GeometryError(
            f"The centerline stops, turns back or is NaN at s = {xi * shape.length:.6g}{where}."
        )


def _check_bends(shape: Shape, where: str) -> None:
    """Refuse a bend in which the sections cross. The volume element is affine across each."""
    section = shape.map.section
    corners = np.eye(section.dimension + 1, section.dimension, -1)

    def margin(xi: np.ndarray) -> np.ndarray:
        volume = shape.volume(xi[..., None], corners)
        return 1 - section.reach(volume[..., 1:] / volume[..., :1] - 1)

    xi, least = _minimize(margin)
    if not least > _TOUCHING:
        point = ", ".join(f"{x:.6g}" for x in shape.position(np.array([xi]), corners[:1])[0])
        raise GeometryError(
            f"The bend at s = {xi * shape.length:.6g}, the point ({point}), is too tight{where}: "
            f"curvature x radius is {1 - least:.3g} there, and must stay below 1. Smooth the "
            "centerline, or make the section smaller."
        )


def _find_fault(curve: Callable[..., np.ndarray], positive: bool) -> tuple[str, float] | None:
    """A message and a position, if a curve with (value, slope) pairs cannot bound a domain."""
    values = curve(_SAMPLES)[:, 0]
    if not np.isfinite(values).all():
        return "The {name} is NaN or infinite at {place}.", _SAMPLES[np.isfinite(values).argmin()]
    scale = np.abs(values).max()

    def unexplained_rise(xi: np.ndarray) -> np.ndarray:
        value, slope = np.moveaxis(curve(xi), -1, 0)
        rise = np.abs(np.diff(value)) - 2 * np.diff(xi) * np.fmax(
            *np.abs([slope[:, 1:], slope[:, :-1]])
        )
        return -np.pad(np.nan_to_num(rise), ((0, 0), (0, 1)))

    if positive:
        xi, least = _minimize(lambda xi: curve(xi)[..., 0])
        if least <= _TOUCHING * scale:
            return f"The walls touch or cross at {{place}}: the {{name}} is {least:.3g} there.", xi
    xi, least = _minimize(unexplained_rise)
    if -least > 1e-4 * scale:
        return "The {name} jumps at {place}, but a wall has to be continuous.", xi
    return None


def _minimize(function: Callable[[np.ndarray], np.ndarray]) -> tuple[float, float]:
    """The least value on [0, 1], by zooming in on the lowest local minima of a sample."""
    points = _SAMPLES[None]
    values = function(points)
    padded = np.pad(values[0], 1, constant_values=np.inf)
    (dips,) = np.nonzero((values[0] < padded[:-2]) & (values[0] <= padded[2:]))
    best = _SAMPLES[dips[np.argsort(values[0, dips])[:16]]]
    for radius in _SAMPLES[1] / 16.0 ** np.arange(6):
        points = (best[:, None] + radius * np.linspace(-1, 1, 33)).clip(0, 1)
        values = function(points)
        best = points[np.arange(len(best)), values.argmin(axis=1)]
    return float(points.flat[values.argmin()]), float(values.min())
