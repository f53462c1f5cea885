"""What all geometries share: a map, and the check that it is one-to-one."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from himod_rbnics.errors import GeometryError
from himod_rbnics.fields.calculus import differentiate
from himod_rbnics.fields.expressions import XI, Expr
from himod_rbnics.fields.maps import Map
from himod_rbnics.fields.programs import Program, Values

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

    @cached_property
    def _programs(self) -> dict[str, Program]:
        return {name: Program([f, differentiate(f, XI)]) for name, f in self._curves.items()}

    def _check(self, values: Values, where: str = "") -> None:
        """Refuse a shape that degenerates at these parameters, which `where` describes."""
        length = float(Program([self._map.length])(values)[0])
        if not 0 < length < np.inf:
            raise GeometryError(f"The length is {length:g}{where}, but must be positive.")
        for name, program in self._programs.items():

            def curve(xi: np.ndarray, program: Program = program) -> np.ndarray:
                return program.stack({**values, XI: xi}, xi.shape)

            fault = _find_fault(curve, name in self._sizes)
            if fault:
                what, xi = fault
                raise GeometryError(what.format(name=name, place=f"s = {xi * length:.6g}{where}"))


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
