"""Reference cross-sections, with their walls and their orthonormal polynomials."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from himod_rbnics.algebra.expressions import Expr, constant
from himod_rbnics.reference.quadrature import Axis, tabulate_legendre


class Section(ABC):
    """A reference section, parametrized by a product of axes.

    Its points `eta` are Cartesian, in arrays (..., dimension).
    """

    dimension: int

    @property
    @abstractmethod
    def axes(self) -> tuple[Axis, ...]:
        """The axes whose product covers the section."""

    @property
    @abstractmethod
    def walls(self) -> dict[str, tuple[int, float]]:
        """For each wall, the axis that it holds fixed, and at which value."""

    @abstractmethod
    def place(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points at coordinates (..., dimension) on the axes, and the area element there."""

    @abstractmethod
    def normal(self, wall: str) -> tuple[Expr, ...]:
        """The outward unit normal of a wall."""

    @abstractmethod
    def gauge(self, eta: np.ndarray) -> np.ndarray:
        """A norm of the points that is 1 on the walls."""

    @abstractmethod
    def reach(self, directions: np.ndarray) -> np.ndarray:
        """The largest product of a point of the section with each direction (..., dimension)."""

    @abstractmethod
    def tabulate(
        self, degrees: Sequence[int], eta: np.ndarray, orders: Sequence[int]
    ) -> np.ndarray:
        """Derivatives (..., polynomials) of the orthonormal polynomials up to a degree per axis."""

    @property
    def area(self) -> float:
        """Its area, or its length."""
        return float(self.exact_rule([0] * self.dimension)[1].sum())

    def outline(self) -> np.ndarray:
        """A few points (y, dimension) on each wall."""
        degrees = (4, 4)[: self.dimension]
        return np.concatenate([self.exact_rule(degrees, wall)[0] for wall in self.walls])

    def axes_on(self, wall: str | None) -> list[Axis]:
        """The axes of one wall, or for None those of the whole section."""
        axes = list(self.axes)
        if wall:
            held, value = self.walls[wall]
            axes[held] = Axis(np.array([value]))
        return axes

    def rule(self, axes: Sequence[Axis], counts: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Points (y, dimension) and weights (y,) of the product of the axes' rules."""
        points, weights = zip(*map(Axis.rule, axes, counts), strict=True)
        eta, density = self.place(product_grid([p.ravel() for p in points]))
        return eta, density * reduce(np.kron, [w.ravel() for w in weights])

    def exact_rule(
        self, degrees: Iterable[int], wall: str | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """A rule on the section, or on one wall, for polynomials of these degrees."""
        axes = self.axes_on(wall)
        return self.rule(axes, [a.count(d + 1) for a, d in zip(axes, degrees, strict=True)])


def product_grid(lines: Sequence[np.ndarray]) -> np.ndarray:
    """Every combination (points, lines) of one value from each line, the last varying fastest."""
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(lines))


@dataclass(frozen=True)
class Box(Section):
    """The interval [-1/2, 1/2] of a channel, or its square for a duct."""

    dimension: int

    def __post_init__(self) -> None:
        if self.dimension not in (1, 2):
            raise ValueError("a section has one or two dimensions")

    @property
    def axes(self) -> tuple[Axis, ...]:
        return (Axis(np.array([-0.5, 0.5])),) * self.dimension

    @property
    def walls(self) -> dict[str, tuple[int, float]]:
        names = ("bottom", "top", "front", "back")[: 2 * self.dimension]
        return {name: (index // 2, index % 2 - 0.5) for index, name in enumerate(names)}

    def place(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return coordinates, np.ones(coordinates.shape[:-1])

    def normal(self, wall: str) -> tuple[Expr, ...]:
        axis, value = self.walls[wall]
        return tuple(constant(2 * value if a == axis else 0) for a in range(self.dimension))

    def gauge(self, eta: np.ndarray) -> np.ndarray:
        return 2 * np.abs(eta).max(axis=-1)

    def reach(self, directions: np.ndarray) -> np.ndarray:
        return np.abs(directions).sum(axis=-1) / 2

    def tabulate(
        self, degrees: Sequence[int], eta: np.ndarray, orders: Sequence[int]
    ) -> np.ndarray:
        table = tabulate_legendre(degrees[0], eta[..., 0], orders[0])
        if self.dimension == 1:
            return table
        other = tabulate_legendre(degrees[1], eta[..., 1], orders[1])
        products = table[..., None] * other[..., None, :]
        return products.reshape(*eta.shape[:-1], table.shape[-1] * other.shape[-1])
