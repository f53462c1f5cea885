"""What every discretization's fields can do, and the norms that follow from it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from himod_rbnics.errors import GeometryError
from himod_rbnics.reference.shapes import Shape


class Resolution(NamedTuple):
    """How fine a field is. Of two fields, the one with more `cells` supplies the quadrature.

    Attributes:
        cells: The cells of a full mesh; 0 for a modal field, which is smooth across the section.
        vertices: The breaks along the fiber.
        degree: The degree between those breaks.
        degrees_across: The degree along each axis of the section, summed over its cells.
    """

    cells: int
    vertices: np.ndarray
    degree: int
    degrees_across: tuple[int, ...]


class Samples(NamedTuple):
    """Quadrature points (n, dimension), their weights (n,), and a field's jet there."""

    points: np.ndarray
    weights: np.ndarray
    jet: np.ndarray


class Field(ABC):
    """A scalar or vector function on a physical domain.

    Attributes:
        natural_norm: "H1" or "L2": how it is measured beside the other fields of its system.
    """

    shape: Shape
    natural_norm: str = "H1"

    @property
    @abstractmethod
    def width(self) -> int:
        """The number of components."""

    @property
    @abstractmethod
    def resolution(self) -> Resolution:
        """How fine the field is."""

    @abstractmethod
    def evaluate(self, points: np.ndarray, gradient: bool = False) -> np.ndarray:
        """The jet (n, components, 1 or 1 + dimension): the value, then the gradient if asked.

        Points slightly outside the domain, such as those of a polygonal mesh, are accepted.
        """

    @abstractmethod
    def samples(self, other: Resolution, gradient: bool) -> Iterator[Samples]:
        """The field on a quadrature rule that also resolves another field, in chunks."""

    def minus(self, other: Field) -> Field | None:
        """The difference, if both fields lie in one space."""
        return None

    def norm(self, gradient: bool) -> float:
        """The L2 norm, or with `gradient` the full H1 norm."""
        chunks = self.samples(self.resolution, gradient)
        return float(np.sqrt(sum(_integrate_square(w, jet) for _, w, jet in chunks)))

    def distance(self, other: Field, gradient: bool) -> float:
        """The norm of the difference from a field of any discretization of the same domain."""
        _check_same_domain(self.shape, other.shape)
        if difference := self.minus(other):
            return difference.norm(gradient)
        guest, host = sorted((self, other), key=lambda field: field.resolution.cells)
        total = sum(
            _integrate_square(weights, jet - guest.evaluate(points, gradient))
            for points, weights, jet in host.samples(guest.resolution, gradient)
        )
        return float(np.sqrt(total))


def is_shown(name: str) -> bool:
    """Whether solutions hold the field of that name. An underscore marks an auxiliary one."""
    return not name.startswith("_")


def _integrate_square(weights: np.ndarray, jet: np.ndarray) -> float:
    return weights @ np.square(jet).sum(axis=(1, 2))


def _check_same_domain(first: Shape, second: Shape) -> None:
    problem = "The two solutions live on different domains, so they have no distance."
    if first.map.dimension != second.map.dimension:
        raise GeometryError(problem)
    for one, other in ((first, second), (second, first)):
        try:
            other.require_cover(one)
        except GeometryError:
            raise GeometryError(problem) from None
