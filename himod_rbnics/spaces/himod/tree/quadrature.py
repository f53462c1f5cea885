"""Quadrature points in junctions, with the functions of all tubes that live on them.

The points are sorted into patches, whose points all lie in the same cells of the same tubes. A
patch's matrix is then one product of dense tables. `native/patches.py` names the indices.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from himod_rbnics.algebra.programs import Values
from himod_rbnics.fields.blended import blended_modes, divided
from himod_rbnics.fields.modal import Modes
from himod_rbnics.linalg.scaling import Total
from himod_rbnics.native.constants import POINTS
from himod_rbnics.native.patches import PatchTable
from himod_rbnics.reference.fiber import Fiber
from himod_rbnics.reference.maps import at
from himod_rbnics.reference.tree.blend import Blend
from himod_rbnics.reference.tree.rules import Rule
from himod_rbnics.reference.tree.shape import TreeShape
from himod_rbnics.spaces.himod.integrand import Cells

_CHUNK = 2**15  # points at which coefficients are evaluated together
# The points of a patch. In odd multiples, the rows of a table spread over the sets of the cache.
_SIZES = POINTS * np.array([1, 3, 5, 9, 15, 25, 41])
_STACK = 2**11  # visits whose tables fit the cache
_HIDDEN = 1e-4  # a share of an integrand that is not worth a point
_STEP = 1e-4  # of a difference quotient, in radii


class Functions(NamedTuple):
    """Those of one component, at points that are moved by a step in their own coordinates."""

    fiber: Fiber
    modes: Modes
    step: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Patches:
    """A stack of patches. Those with fewer points repeat their first, with the weight 0.

    Attributes:
        points: The numbers (g, p) of the points in their chunk.
        weights: Their reference weights (g, p).
        visits: Their visits (g, t, p) to each tube.
        cells: The cell (g, t) of each tube.
    """

    points: np.ndarray
    weights: np.ndarray
    visits: np.ndarray
    cells: np.ndarray


@dataclass(frozen=True, eq=False)
class Chunk:
    """A part of a rule, with the visits of its points, the cell (v,) of each, and the patches."""

    rule: Rule
    blend: Blend
    cells: np.ndarray
    stacks: list[Patches]

    @property
    def coordinates(self) -> Values:
        """The values of the coordinate symbols, which broadcast to (n, y)."""
        return at(self.rule.xi, self.rule.eta)


class Summation:
    """Adds up the matrices of patches, or their vectors, by the cells that they belong to.

    Attributes:
        cells: Those of each sum.
        mirror: For each, the one that has its test and trial cells swapped.
    """

    def __init__(self, stacks: Sequence[Patches], arity: int) -> None:
        count = max(stack.cells.max() for stack in stacks) + 1
        trial = {
            stack: stack.cells[:, None] if arity == 2 else stack.cells[..., None]
            for stack in stacks
        }
        keys = {stack: (count * stack.cells[..., None] + trial[stack]).ravel() for stack in stacks}
        pairs = np.unique(np.concatenate(list(keys.values())))
        self.cells = Cells(*np.divmod(pairs, count))
        self.mirror = np.searchsorted(pairs, count * self.cells.trial + self.cells.test)
        self._sums = {}
        for stack, own in keys.items():
            rows, places = np.unique(np.searchsorted(pairs, own), return_inverse=True)
            ones = np.ones(len(own)), (places, np.arange(len(own)))
            is_distinct = len(rows) == len(own)
            self._sums[stack] = (
                (rows[places], None) if is_distinct else (rows, sparse.csr_array(ones))
            )

    def add(self, totals: np.ndarray, stack: Patches, parts: np.ndarray) -> None:
        """Add the parts (g, t, ...) of vectors or (g, t, t, ...) of matrices to totals (c, ...)."""
        (rows, matrix), parts = self._sums[stack], parts.reshape(-1, totals.shape[1])
        totals[rows] += parts if matrix is None else matrix @ parts


class Quadrature:
    """The rule for the inside of a tree's junctions, or for their wall.

    Attributes:
        chunks: All points.
        stacks: The patches of all chunks.
    """

    def __init__(self, shape: TreeShape, vertices: np.ndarray, rule: Rule) -> None:
        self._shape, self._vertices = shape, vertices
        self.chunks = [self._chunk(part) for part in rule.chunks(_CHUNK)]
        self.stacks = [stack for chunk in self.chunks for stack in chunk.stacks]
        self._tables: dict[tuple[Functions, bool], dict[Patches, PatchTable]] = {}
        self._summations: dict[int, Summation] = {}

    def summation(self, arity: int) -> Summation:
        """That of vectors, or of matrices."""
        if arity not in self._summations:
            self._summations[arity] = Summation(self.stacks, arity)
        return self._summations[arity]

    def tables(self, functions: Functions, gradient: bool) -> dict[Patches, PatchTable]:
        """Their values, and perhaps their derivatives by each point's own coordinates."""
        key = functions, gradient or (functions, True) in self._tables
        if key not in self._tables:
            self._tables.pop((functions, False), None)
            self._tables[key] = self._tabulate(*key)
        return self._tables[key]

    def parts_of(
        self, fiber: Fiber, modes: Modes, orders: Sequence[int]
    ) -> list[tuple[Functions, int, float]]:
        """A derivative as a sum of entries of jets, each with its functions and its factor.

        Derivatives past the first are difference quotients.
        """
        axes = np.repeat(np.arange(len(orders)), orders).tolist()
        parts = [(np.zeros(len(orders)), 1.0)]
        for axis in axes[1:]:
            size = _STEP * (1 if axis else self._shape.radius_in_xi(self._shape.stations).min())
            step = size * np.eye(len(orders))[axis]
            parts = [
                (x + s * step, s * factor / (2 * size)) for x, factor in parts for s in (-1, 1)
            ]
        entry = 1 + axes[0] if axes else 0
        return [(Functions(fiber, modes, tuple(x.tolist())), entry, factor) for x, factor in parts]

    def _tabulate(self, functions: Functions, gradient: bool) -> dict[Patches, PatchTable]:
        (fiber, modes, step), tables = functions, {}
        dimension = len(step) * gradient
        for chunk in self.chunks:
            blend = chunk.blend.moved(np.array(step)) if any(step) else chunk.blend
            shapes = [fiber.tabulate(chunk.cells, blend.xi, order).T for order in (0, 1)]
            jacobians = blend.jacobians[blend.point, :dimension].reshape(len(blend.point), -1)
            across = blended_modes(blend, modes, gradient).reshape(-1, len(blend.point))
            parts = np.vstack(shapes), blend.chain[:, 0, :dimension].T, jacobians.T, across
            rows = list(map(np.ascontiguousarray, parts))
            for stack in chunk.stacks:
                tables[stack] = PatchTable(*(part.take(stack.visits, axis=1) for part in rows))
        return tables

    def _chunk(self, rule: Rule) -> Chunk:
        blend = Blend.at(self._shape, rule.xi, rule.eta)
        cells = np.searchsorted(self._vertices[1:-1], blend.xi)
        weights = rule.weights.ravel() * blend.share * (blend.share > _HIDDEN)
        return Chunk(rule, blend, cells, list(_sort_into_patches(blend.point, cells, weights)))


class VolumeQuadrature(Quadrature):
    """One that obeys Gauss's theorem for the functions that vanish on the wall.

    A fixed rule cannot integrate their gradients exactly, and a high pressure would then push on
    them. So each gets the constant gradient, on its support here, that makes up for the error.

    Args:
        total: The sum over the ranks, if the rule is this rank's part. They all tabulate together.
    """

    def __init__(self, shape: TreeShape, vertices: np.ndarray, rule: Rule, total: Total) -> None:
        super().__init__(shape, vertices, rule)
        self._total = total

    def _tabulate(self, functions: Functions, gradient: bool) -> dict[Patches, PatchTable]:
        tables, (fiber, modes, step) = super()._tabulate(functions, gradient), functions
        vanishes = divided(modes)[1]
        if any(step) or not (gradient and vanishes.any()):
            return tables
        fluxes = self._fluxes(fiber, modes)
        defects, volumes = np.zeros_like(fluxes), np.zeros(fiber.size)
        for chunk in self.chunks:
            # The physical gradient is J^-T times that by the reference coordinates.
            jacobians = chunk.blend.jacobians[: chunk.blend.count]
            sizes = np.linalg.det(jacobians)
            rows = np.pad(np.linalg.inv(jacobians).T * sizes, ((0, 0), (1, 0), (0, 0)))
            for stack in chunk.stacks:
                integrals = tables[stack].test(rows[..., stack.points] * stack.weights)
                nodes = fiber.cell_nodes[stack.cells]
                own = np.moveaxis(integrals, 0, -1).reshape(*nodes.shape, *defects.shape[1:])
                np.subtract.at(defects, nodes, own)
                np.add.at(
                    volumes, nodes, np.vecdot(sizes[stack.points], stack.weights)[:, None, None]
                )
        defects, volumes = fluxes + self._total(defects), self._total(volumes)
        defects *= (vanishes / np.where(volumes > 0, volumes, np.inf)[:, None])[..., None]
        for stack, table in tables.items():
            table.shifts[:] = defects[fiber.cell_nodes[stack.cells]].reshape(table.shifts.shape)
        return tables

    def _fluxes(self, fiber: Fiber, modes: Modes) -> np.ndarray:
        """Each function times the normal (node, k, dimension), integrated over junctions' ends."""
        shape, section = self._shape, modes.section
        ends = np.reshape(shape.map.junctions, (-1, 2))
        axis = np.zeros(section.dimension)
        areas = shape.volume(ends, axis)[..., None] * shape.inverse_jacobian(ends, axis)[..., 0, :]
        outwards = np.array([-1, 1])
        is_tip = shape.profiles(ends - 1e-12 * outwards)[1] > 0.5
        areas *= (outwards * ~is_tip)[..., None]
        eta, weights = section.exact_rule(modes.degrees)
        nodes = np.append(fiber.cell_nodes[:, 0], fiber.cell_nodes[-1, -1])
        fluxes = np.zeros((fiber.size, len(modes), shape.map.dimension))
        means = (weights @ modes.tabulate(eta))[:, None]
        fluxes[nodes[np.searchsorted(fiber.vertices, ends)]] = areas[..., None, :] * means
        return fluxes


def _sort_into_patches(
    point: np.ndarray, cells: np.ndarray, weights: np.ndarray
) -> Iterator[Patches]:
    """The stacks, from each visit's point and cell (v,), and each point's weight (n,)."""
    order, counts = np.lexsort((cells, point)), np.bincount(point)
    starts = np.cumsum(counts) - counts
    for tubes in np.unique(counts[weights > 0]).tolist():
        points = np.flatnonzero((counts == tubes) & (weights > 0))
        visits = order[starts[points, None] + np.arange(tubes)]
        by_cells = np.lexsort(cells[visits].T)
        points, visits = points[by_cells], visits[by_cells]
        # A patch starts wherever the cells change, and after the largest size.
        is_new, place = (
            np.diff(cells[visits], axis=0, prepend=-1).any(axis=1),
            np.arange(len(points)),
        )
        firsts = np.flatnonzero((place - np.maximum.accumulate(place * is_new)) % _SIZES[-1] == 0)
        lengths = np.diff(firsts, append=len(points))
        sizes = _SIZES[np.searchsorted(_SIZES, lengths)]
        for size in np.unique(sizes).tolist():
            (chosen,) = np.nonzero(sizes == size)
            for own in np.array_split(chosen, -(-len(chosen) // max(1, _STACK // (size * tubes)))):
                is_real = np.arange(size) < lengths[own, None]
                rows = firsts[own, None] + np.arange(size) * is_real
                yield Patches(
                    points[rows],
                    weights[points[rows]] * is_real,
                    np.ascontiguousarray(visits[rows].swapaxes(1, 2)),
                    cells[visits[firsts[own]]],
                )
