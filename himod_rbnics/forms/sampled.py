"""Computed fields inside users' forms.

A field enters a tree as an opaque call. Its operands are the reference coordinates of the problem
that reads it, the parameters of that problem's shape and, if the field changes, time.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from himod_rbnics.algebra.expressions import COORDINATES, SPACE, TIME, Expr, apply, parameter, walk
from himod_rbnics.errors import FormError, GeometryError
from himod_rbnics.fields.field import Field
from himod_rbnics.fields.history import History
from himod_rbnics.fields.modal import ModalField
from himod_rbnics.forms.terminals import Known
from himod_rbnics.reference.maps import Map
from himod_rbnics.reference.shapes import Shape
from himod_rbnics.reference.tree.shape import shape_at


def sampled(history: History, mapping: Map) -> Known:
    """A field as a function on the domain of a map, which has to lie within the field's own."""
    field, sampler = history.fields[0], _Sampler(history, mapping)
    if field.shape.map.dimension != mapping.dimension:
        raise GeometryError(
            f"A solution in {field.shape.map.dimension}D is no coefficient of a problem in "
            f"{mapping.dimension}D."
        )
    if not mapping.parameters:
        _require_cover(field.shape, shape_at(mapping, {}))
    operands = [*COORDINATES[: mapping.dimension], *map(parameter, mapping.parameters)]
    operands += [] if history.is_steady else [TIME]
    trees = [apply("call", *operands, data=Sample(sampler, c)) for c in range(field.width)]
    return Known(mapping.dimension, trees, (field.width,) if field.width > 1 else ())


def mesh_degree(trees: Sequence[Expr]) -> int:
    """The degree across the section, summed over its cells, of the finest mesh field in trees.

    It is 0 if they hold none. Such a field has kinks that no rule on the section follows.
    """
    samples = [node.data for node in walk(trees, SPACE) if isinstance(node.data, Sample)]
    resolutions = [sample.sampler.history.fields[0].resolution for sample in samples]
    return max((max(r.degrees_across) for r in resolutions if r.cells), default=0)


@dataclass(frozen=True)
class Sample:
    """One component of a field, or with an `axis` its derivative by that reference coordinate."""

    sampler: _Sampler
    component: int
    axis: int | None = None

    reason = "it is known by its values only, and the online stage would have to evaluate it"

    @property
    def label(self) -> str:
        """Tells the samples of one field apart, in the same way in every process."""
        return f"{self.component},{self.axis}"

    @property
    def breaks(self) -> np.ndarray:
        """The values of xi at which the field is known to have kinks."""
        field = self.sampler.history.fields[0]
        return field.resolution.vertices if field.shape.map == self.sampler.map else np.zeros(0)

    def __call__(self, *operands: Any) -> np.ndarray:
        jet = self.sampler(operands, gradient=self.axis is not None)
        return jet[..., self.component, 0 if self.axis is None else 1 + self.axis]

    def partial(self, operand: int) -> Sample:
        """The derivative by one operand."""
        if self.axis is not None or operand >= self.sampler.map.dimension:
            raise FormError(f"{self} has a gradient, and no other derivative.")
        return replace(self, axis=operand)

    def __str__(self) -> str:
        return "A solution used as a coefficient"


class _Sampler:
    """Evaluates all components at once, and remembers them for the calls that follow."""

    def __init__(self, history: History, mapping: Map) -> None:
        self.history, self.map = history, mapping
        self._last: dict[bool, tuple[list[np.ndarray], np.ndarray]] = {}

    def __reduce__(self) -> tuple:
        return _Sampler, (self.history, self.map)

    def __call__(self, operands: tuple[Any, ...], gradient: bool) -> np.ndarray:
        """The jet (..., component, derivative), by the reference coordinates."""
        last = self._last.get(gradient)
        if last is None or not all(map(np.array_equal, last[0], operands)):
            arrays = [np.array(operand, dtype=float) for operand in operands]
            last = self._last[gradient] = arrays, self._evaluate(arrays, gradient)
        return last[1]

    def _evaluate(self, operands: list[np.ndarray], gradient: bool) -> np.ndarray:
        xi, *across = operands[: self.map.dimension]
        eta, rest = np.stack(np.broadcast_arrays(*across), axis=-1), operands[self.map.dimension :]
        numbers = rest[: len(self.map.parameters)]
        if any(number.size > 1 for number in numbers):
            raise FormError(
                "A solution belongs to one shape, so it is no coefficient for many shapes at once."
            )
        leaves = map(parameter, self.map.parameters)
        shape = shape_at(self.map, {p: x.item() for p, x in zip(leaves, numbers, strict=True)})
        if numbers:
            _require_cover(self.history.fields[0].shape, shape)
        batch = np.broadcast_shapes(xi.shape, eta.shape[:-1])
        if xi.shape[-1:] != (1,) or eta.ndim != 2:  # only a tensor grid stays in its factors
            points = np.broadcast_to(xi, batch), np.broadcast_to(eta, (*batch, len(across)))
            xi, eta = points[0].ravel(), points[1].reshape(-1, len(across))
        jet: Any = 0.0
        for field, weight in self.history.weights(None if self.history.is_steady else rest[-1]):
            part = _jet(field, shape, xi, eta, gradient)
            jet = jet + weight[..., None, None] * part.reshape(*batch, *part.shape[-2:])
        return jet


def _jet(field: Field, shape: Shape, xi: np.ndarray, eta: np.ndarray, gradient: bool) -> np.ndarray:
    """A field's jet at the reference points of a shape, and by its reference coordinates."""
    if isinstance(field, ModalField) and field.shape.coincides(shape):
        jet = field.jet(xi, eta, gradient)
    else:
        points = shape.position(xi, eta)
        jet = field.evaluate(points.reshape(-1, points.shape[-1]), gradient)
        jet = jet.reshape(*points.shape[:-1], *jet.shape[1:])
    if gradient:
        jet[..., 1:] = jet[..., 1:] @ shape.jacobian(xi, eta)
    return jet


def _require_cover(source: Shape, target: Shape) -> None:
    if source.coincides(target):
        return
    try:
        source.require_cover(target)
    except GeometryError as error:
        raise GeometryError(
            f"A solution used as a coefficient does not cover the problem's domain. {error}"
        ) from None
