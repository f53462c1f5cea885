"""The driver of the frontal L D U factorization, which c/fronts.h describes.

The place of an unknown is 2 c at the vertex c of the fiber, and 2 c + 1 inside the cell c. The
front of that cell holds the places 2 c, 2 c + 1 and 2 c + 2. Where the fiber branches, a `Plan`
says what each front holds.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from ctypes import addressof
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from himod_rbnics.native import structs
from himod_rbnics.native.constants import BLOCK, Sweep
from himod_rbnics.native.loader import library
from himod_rbnics.native.pointers import (
    CSR,
    address,
    aligned_zeros,
    doubles,
    indices,
    pointer_to,
    sparse_matrices,
)

_FRONT = np.dtype(structs.Front)
_PACKED = 2**22  # numbers that packed terms may always take
_NARROW = 8  # unknowns of a cell, below which a front's overhead outweighs its arithmetic


class OutsideFronts(ValueError):
    """A nonzero entry links two free unknowns that no front holds together."""


class Plan(NamedTuple):
    """An order of elimination, in fronts.

    Attributes:
        order: The permutation of the free unknowns in which they are eliminated.
        own: How many (f,) each front eliminates.
        size: How many (f,) it holds: those, and later ones that they are linked to by then.
        right: Where (f,) those later ones start: in `rest`, or without it in the order itself.
        inner: How many (f,) of its own come before those that the front before has passed on.
        rest: The later unknowns of all fronts, unless each passes on to the next alone.
    """

    order: np.ndarray
    own: np.ndarray
    size: np.ndarray
    right: np.ndarray
    inner: np.ndarray
    rest: np.ndarray | None = None


def plan_along(
    matrices: Sequence[CSR], free: np.ndarray, places: np.ndarray, has_one_chain: bool = False
) -> Plan:
    """The plan that goes from cell to cell.

    Unknowns that no entry links, such as the even and the odd modes of a symmetric shape, get
    separate chains of fronts, which saves three quarters of the work.

    Args:
        matrices: Square matrices of one size.
        free: The unknowns to solve for.
        places: The place of each of all unknowns.
        has_one_chain: Whether to leave room for any entry within a cell, as `Fronts.add` needs.

    Raises:
        OutsideFronts: A nonzero entry links two free unknowns that share no cell.
    """
    vertices = int(places.max()) // 2 + 1
    labels = _label_components(sparse_matrices(matrices), free, places)
    chains = 0 if has_one_chain else _chains(labels, _NARROW * vertices)
    # A cell's inside comes before its left vertex, so that the velocities precede a pressure.
    groups = 2 * vertices * chains + (places[free] ^ 1)
    order = np.argsort(groups, kind="stable")
    count = int(groups.max(initial=0)) // 2 + 1
    # The groups 2 f, 2 f + 1 and 2 f + 3 make up the front f: inside, left and right vertex.
    edges = np.searchsorted(groups[order], np.arange(2 * count + 3))
    first, vertex, end, right, beyond = (edges[k : k + 2 * count : 2] for k in range(5))
    ends_chain = np.arange(1, count + 1) % vertices == 0
    size = end - first + np.where(ends_chain, 0, beyond - right)
    return Plan(order, end - first, size, right, vertex - first)


class Fronts:
    """The fronts of sum_q weights[q] matrices[q], restricted to the free unknowns.

    Args:
        matrices: Square matrices of one size.
        free: The unknowns to solve for.
        plan: One that suits them.
        is_symmetric: Whether all the matrices are, which saves half.

    Attributes:
        order: The permutation of `free` in which they are eliminated.
        table: A record for each front, with the fields of `structs.Front`.
        sides: The triangles that are stored: 1 for a symmetric matrix, and else 2.
        footprint: The numbers in a factorization.
        layout: The struct, for the other drivers.
    """

    def __init__(
        self, matrices: Sequence[CSR], free: np.ndarray, plan: Plan, is_symmetric: bool
    ) -> None:
        self._library, self.order = library(), plan.order
        rows, unknowns = free[plan.order], np.full(matrices[0].shape[0], -1)
        unknowns[rows] = np.arange(len(rows))
        owners = np.repeat(np.arange(len(plan.own)), plan.own)

        self.sides = 1 if is_symmetric else 2
        self.table, origins = _lay_out(plan, owners, self.sides)
        entries = self.sides * int(self.table["length"].sum())
        self.layout = structs.Layout(
            rows=len(unknowns),
            unknowns=len(free),
            fronts=len(self.table),
            widest=int((self.table["size"] - self.table["own"]).max()),
            sides=self.sides,
            entries=entries,
            terms=len(matrices),
            front=pointer_to(structs.Front, self.table),
            unknown=indices(unknowns),
            row=indices(rows),
            owner=indices(owners),
            origin=indices(origins),
            rest=None if plan.rest is None else indices(plan.rest),
            term=sparse_matrices(matrices),
            packed=None,
        )
        self.footprint = entries + len(free)
        self._nonzeros = sum(len(matrix.data) for matrix in matrices)
        self._factorizations = itertools.count(1)

    def factorize(self, weights: np.ndarray, sizes: np.ndarray, limit: float) -> LDU | None:
        """The factors of one combination; None if their growth exceeds `limit`.

        Args:
            weights: The weight of each matrix.
            sizes: The size of each free row, in the order of elimination.
            limit: The largest growth that is of any use.
        """
        weights, numbers = np.array(weights, float), aligned_zeros(self.footprint)
        growth = self._library.fronts_factorize(
            addressof(self.layout), address(weights), address(sizes), address(numbers), limit
        )
        if growth > limit:
            return None
        self.count_factorization()
        return LDU(growth, self.layout, numbers)

    def combine(self, weights: np.ndarray) -> np.ndarray:
        """One combination, in the layout of its factors."""
        weights, numbers = np.array(weights, float), aligned_zeros(self.footprint)
        self._library.fronts_scatter(addressof(self.layout), address(weights), address(numbers))
        return numbers

    def locate(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The places in that layout of entries, which are given by 32-bit integers."""
        places = np.empty(len(rows), np.int64)
        arrays = address(rows), address(columns), address(places)
        if not self._library.fronts_locate(addressof(self.layout), len(rows), *arrays):
            raise OutsideFronts("no front holds an entry")
        return places

    def add(
        self, numbers: np.ndarray, rows: np.ndarray, places: np.ndarray, entries: np.ndarray
    ) -> np.ndarray:
        """Add located entries to a combination. Return the sum of their magnitudes in each row."""
        sizes = np.zeros(self.layout.rows)
        self._library.fronts_add(len(rows), *map(address, (rows, places, entries, numbers, sizes)))
        return sizes

    def eliminate(self, numbers: np.ndarray, sizes: np.ndarray, limit: float) -> LDU | None:
        """As `factorize`, for a combination that is laid out already, and is overwritten."""
        growth = self._library.fronts_factorize(
            addressof(self.layout), None, address(sizes), address(numbers), limit
        )
        return LDU(growth, self.layout, numbers) if growth <= limit else None

    def count_factorization(self) -> None:
        """Take note of one. After the second the terms are packed, and combine faster.

        They may take twice the memory of the sparse ones. Beyond that, their zeros undo the gain.
        """
        if next(self._factorizations) != 2 or self.layout.rest:
            return
        size = self.layout.terms * self.layout.entries
        if size <= max(_PACKED, 3 * self._nonzeros):
            packed = aligned_zeros(size)
            self._library.fronts_pack(addressof(self.layout), address(packed))
            self.layout.packed = doubles(packed)


@dataclass(frozen=True, eq=False)
class LDU:
    """The factors of a matrix A.

    Attributes:
        growth: A bound of |L| |D| |U| relative to the sizes of the rows, and so of the backward
            error in units of round-off.
    """

    growth: float
    _layout: structs.Layout
    _numbers: np.ndarray

    def solve(self, diagonal: np.ndarray, rhs: np.ndarray, transpose: bool = False) -> np.ndarray:
        """S A^-1 S, or its transpose, times a vector or columns, for a diagonal S (free,)."""
        return self._substitute(Sweep.TRANSPOSED if transpose else Sweep.PLAIN, diagonal, rhs)

    def half_inverse(self, rhs: np.ndarray) -> np.ndarray:
        """D^-1/2 L^-1 times a vector or columns."""
        return self._substitute(Sweep.HALF, np.ones(self._layout.unknowns), rhs)

    def _substitute(self, sweep: Sweep, diagonal: np.ndarray, rhs: np.ndarray) -> np.ndarray:
        b, x = np.array(rhs, float, order="C"), np.zeros(rhs.shape)
        if len(b) != self._layout.rows:
            raise ValueError(f"{len(b)} rows do not fit {self._layout.rows} unknowns")
        factors = addressof(self._layout), address(self._numbers), address(diagonal)
        if not library().fronts_solve(*factors, sweep, b.size // len(b), address(b), address(x)):
            raise MemoryError
        return x


def _label_components(terms: Any, free: np.ndarray, places: np.ndarray) -> np.ndarray:
    """For each free unknown, the first one that nonzero entries link it to."""
    labels = np.full(len(places), -1, np.int64)
    labels[free] = free
    row = library().label_components(
        len(labels), len(terms), terms, indices(places), address(labels)
    )
    if row >= 0:
        raise OutsideFronts(f"row {row} has an entry outside the fronts of its cells")
    return labels[free]


def _chains(labels: np.ndarray, least: int) -> np.ndarray:
    """The chain of each unknown. Small components share one, of about `least` unknowns."""
    _, components, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    middles = np.cumsum(sizes) - sizes / 2
    _, chains = np.unique(middles // least, return_inverse=True)
    return chains[components]


def _lay_out(plan: Plan, owner: np.ndarray, sides: int) -> tuple[np.ndarray, np.ndarray]:
    """The table of the fronts, and where in the factors each row would have its column 0.

    Args:
        plan: The fronts.
        owner: The front of each unknown.
        sides: The triangles that are stored.
    """
    end, size = np.cumsum(plan.own), plan.size
    first = end - plan.own
    # A row is stored from the four columns that hold its diagonal, up to a multiple of four.
    skipped = (np.arange(len(owner)) - first[owner]) // 4 * 4
    offsets = np.append(0, np.cumsum(_round_up(size[owner], 4) - skipped))
    length = _round_up(offsets[end] - offsets[first], BLOCK)
    start = sides * (np.cumsum(length) - length)

    table = np.empty(len(size), _FRONT)
    table["first"], table["right"] = first, plan.right
    table["inner"], table["own"], table["size"] = plan.inner, plan.own, size
    table["start"], table["length"] = start, length
    return table, (start - offsets[first])[owner] + offsets[:-1] - skipped


def _round_up(counts: np.ndarray, multiple: int) -> np.ndarray:
    return (counts + (multiple - 1)) // multiple * multiple
