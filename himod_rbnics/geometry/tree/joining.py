"""The maps of several tubes, laid along one fiber.

What does not depend on the parameters is copied into splines over the whole fiber, to round-off.
A form is then pulled back once, and costs the same at a point however many tubes there are.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from himod_rbnics.algebra.calculus import substitute
from himod_rbnics.algebra.expressions import (
    COORDINATES,
    PARAMETER,
    XI,
    ZERO,
    Expr,
    add,
    apply,
    constant,
    interpolate,
    multiply,
)
from himod_rbnics.algebra.programs import Program, Values
from himod_rbnics.algebra.splines import Spline
from himod_rbnics.geometry.frames import NODES, polynomial_pieces
from himod_rbnics.reference.domain import Domain
from himod_rbnics.reference.tree.map import Span, TreeMap

_GAP = 1e-7  # in xi, between two strands
_ROUND_OFF = 1e-13  # of a polynomial's terms, beside the size of the tube


@dataclass(frozen=True, eq=False)
class Tube:
    """One tube on its own, at the nominal parameters.

    Its columns are its center, the axes of its section, its sizes, and its fiber coordinate.
    """

    name: str
    domain: Domain
    values: Values

    @cached_property
    def columns(self) -> list[Expr]:
        """Those, as trees in its own xi."""
        mapping, sizes = self.domain.map, list(self.domain.sizes.values())
        center = substitute(mapping.position, dict.fromkeys(COORDINATES[1:], ZERO))
        axes = [entry for row in mapping.jacobian for entry in row[1:]]
        return [*center, *axes, *[sizes[0], sizes[-1]][: mapping.section.dimension], mapping.along]

    def sample(self, xi: np.ndarray) -> np.ndarray:
        """The columns (..., columns)."""
        return self._program.stack({**self.values, XI: xi}, xi.shape)

    def frame(self, xi: float) -> tuple[np.ndarray, np.ndarray, float]:
        """The center, the Jacobian and the radius of one section."""
        shape, axis = self.domain.shape(self.values), np.zeros(self.domain.dimension - 1)
        jacobian, section = shape.jacobian(np.array(xi), axis), self.domain.map.section
        size = np.linalg.norm(jacobian[:, 1:], axis=0).prod() ** (1 / section.dimension)
        radius = size * section.reach(np.eye(section.dimension)[0])
        return shape.position(np.array(xi), axis), jacobian, float(radius)

    @cached_property
    def size(self) -> float:
        """The range of its fiber coordinate."""
        return self.domain.shape(self.values).length

    @cached_property
    def breaks(self) -> np.ndarray:
        """The values of its own xi between which the columns are polynomials."""
        scale = np.abs(self.sample(np.linspace(0, 1, 5))).max()
        return polynomial_pieces(self.columns, self.values, lambda xi: self.sample(xi) / scale * 10)

    @cached_property
    def _program(self) -> Program:
        return Program(self.columns)


@dataclass(frozen=True, eq=False)
class Placement:
    """How a tube enters a tree.

    Attributes:
        first: Its own xi at which the tree takes it up.
        last: That at which it leaves it. The tube runs backwards if this is the smaller.
        caps: Whether there is one before it, and one after it.
        turn: For a tube that goes on from the one before, its own eta for each of the tree's.
    """

    tube: Tube
    first: float = 0.0
    last: float = 1.0
    caps: tuple[bool, bool] = (False, False)
    turn: np.ndarray | None = field(default=None, kw_only=True)

    @cached_property
    def mixing(self) -> np.ndarray:
        """The matrix from the tube's columns to the tree's, which turns the axes of the section."""
        dimension = self.tube.domain.dimension
        mirror = np.diag([1.0, np.sign(self.last - self.first)][3 - dimension :])
        turn = np.kron(np.eye(dimension), mirror if self.turn is None else self.turn)
        matrix = np.eye(len(self.tube.columns))
        matrix[dimension : dimension**2, dimension : dimension**2] = turn
        return matrix

    def cap(self, side: int) -> tuple[np.ndarray, float]:
        """From an end, the change of the columns up to the tip of its cap, and that length."""
        _, jacobian, radius = self.tube.frame((self.first, self.last)[side])
        change = np.zeros(len(self.tube.columns))
        outwards = np.sign(self.last - self.first) * (2 * side - 1) * jacobian[:, 0]
        change[: len(outwards)] = radius * outwards / np.linalg.norm(outwards)
        return change, radius


def join(placements: Sequence[Placement]) -> tuple[TreeMap, dict[str, Expr]]:
    """The map of tubes in this order, with no contacts yet, and the sizes of their sections."""
    spans, length = _lay_out(placements)
    pieces = [_pieces(*pair) for pair in zip(placements, spans, strict=True)]
    breaks = np.concatenate([starts for starts, _ in pieces] + [np.ones(1)])
    table = np.concatenate([powers for _, powers in pieces])
    columns = [_spline(breaks, table[..., k]) for k in range(table.shape[-1])]
    for placement, span in zip(placements, spans, strict=True):
        if placement.tube.domain.map.parameters:
            columns = _with_exact(columns, placement, span)

    section = placements[0].tube.domain.map.section
    dimension, across = section.dimension + 1, COORDINATES[1 : section.dimension + 1]
    axes = np.reshape(np.array(columns[dimension : dimension**2]), (dimension, -1))
    position = tuple(
        add([center, *map(Expr.__mul__, row, across)])
        for center, row in zip(columns, axes, strict=False)
    )
    *sizes, distance = columns[dimension**2 :]
    half_width = float(section.reach(np.eye(section.dimension)[0]))
    radius = half_width * multiply(sizes) ** (1 / len(sizes))
    names = ("width",) if dimension == 2 else ("first semi-axis", "second semi-axis")
    mapping = TreeMap(section, constant(length), position, distance, radius, tuple(spans))
    return mapping, dict(zip(names, sizes, strict=True))


def _lay_out(placements: Sequence[Placement]) -> tuple[list[Span], float]:
    """The spans, each with the share of xi that it has of the length, and that length."""
    lengths = np.zeros((len(placements), 4))  # of the gap, the cap, the tube and the other cap
    for row, each in zip(lengths, placements, strict=True):
        row[2] = abs(each.last - each.first) * each.tube.size
        row[[1, 3]] = [each.cap(side)[1] if each.caps[side] else 0 for side in (0, 1)]
    lengths[1:, 0] = [_GAP * lengths.sum() * (each.turn is None) for each in placements[1:]]
    places = lengths.cumsum()
    limits = (places / places[-1]).reshape(-1, 4).tolist()
    spans = [Span(each.tube.name, *row) for each, row in zip(placements, limits, strict=True)]
    return spans, float(places[-1])


def _pieces(placement: Placement, span: Span) -> tuple[np.ndarray, np.ndarray]:
    """The starts (c,) of a tube's polynomials on the fiber, and their powers (c, j, columns)."""
    tube, first, last = placement.tube, placement.first, placement.last
    shares = np.sort((tube.breaks - first) / (last - first))
    shares = np.concatenate([[0], shares[(shares > 1e-6) & (shares < 1 - 1e-6)], [1]])
    nodes = shares[:-1, None] + np.diff(shares)[:, None] * NODES
    values = tube.sample(first + (last - first) * nodes) @ placement.mixing
    starts = span.first + (span.last - span.first) * shares[:-1]
    if placement.caps[0]:
        cap = values[0, 0] + np.outer(1 - NODES, placement.cap(0)[0])
        starts, values = np.append(span.start, starts), np.concatenate([cap[None], values])
    if placement.caps[1]:
        cap = values[-1, -1] + np.outer(NODES, placement.cap(1)[0])
        starts, values = np.append(starts, span.last), np.concatenate([values, cap[None]])
    # By way of Legendre's series, in which the terms that are round-off can be told and dropped.
    basis = legendre.legvander(2 * NODES - 1, len(NODES) - 1)
    series = np.linalg.solve(basis, values - values[:, :1])
    series *= np.abs(series) > _ROUND_OFF * np.abs(values).max() / 10
    powers = _shifted_legendre(len(NODES)) @ series
    powers[:, 0] = values[:, 0]
    sizes = np.diff(starts, append=span.end)
    return starts, powers / (sizes[:, None] ** np.arange(len(NODES)))[..., None]


@cache
def _shifted_legendre(count: int) -> np.ndarray:
    """The powers (j, n) of the Legendre polynomials on [0, 1]."""
    series = [legendre.Legendre.basis(n, [0, 1]) for n in range(count)]
    powers = [each.convert(kind=np.polynomial.Polynomial).coef for each in series]
    return np.column_stack([np.pad(each, (0, count - len(each))) for each in powers])


def _spline(breaks: np.ndarray, powers: np.ndarray) -> Expr:
    used = np.flatnonzero(powers.any(axis=0)).max(initial=0) + 1
    return interpolate(Spline(breaks, powers[:, :used].copy()), XI)


def _with_exact(columns: list[Expr], placement: Placement, span: Span) -> list[Expr]:
    """The columns, with a tube's own trees in place of its splines if they hold a parameter."""
    rate = (placement.last - placement.first) / (span.last - span.first)
    own = substitute(placement.tube.columns, {XI: placement.first + (XI - span.first) * rate})
    mixed = [add(map(Expr.__mul__, own, row)) for row in placement.mixing.T.tolist()]
    is_after = apply("less_equal", constant(span.first), XI)
    is_inside = is_after * apply("less_equal", XI, constant(span.last))
    return [
        apply("where", is_inside, new, old) if new.kinds & PARAMETER else old
        for new, old in zip(mixed, columns, strict=True)
    ]
