"""Quadrature points in junctions, with the functions of all tubes that live on them.

The points are sorted into patches, whose points all lie in the same cells of the same tubes. A
patch's matrix is then one product of dense tables. Patches of one size are stacked. The indices are

==== ==========================================================
g    patch
t    tube of a patch
m    function of a cell: a shape function i times a mode k
p    point of a patch
==== ==========================================================
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from himod_rbnics.algebra.programs import Values
from himod_rbnics.fields.blended import blended_modes, divided
from himod_rbnics.fields.modal import Modes
from himod_rbnics.reference.fiber import Fiber
from himod_rbnics.reference.maps import at
from himod_rbnics.reference.tree.blend import Blend
from himod_rbnics.reference.tree.rules import Rule
from himod_rbnics.reference.tree.shape import TreeShape
from himod_rbnics.spaces.himod.integrand import Cells

_CHUNK = 2**15  # points at which coefficients are evaluated together
_SIZES = np.array([8, 16, 32, 48, 64, 96, 128, 192, 256, 384, 512])  # the points of a patch
_STACK = 2**11  # visits whose tables fit the cache
_HIDDEN = 1e-4  # a share of an integrand that is not worth a point
_STEP = 1e-5  # of a difference quotient, in radii

#: A derivative of the functions of one component.
Function = tuple[Fiber, Modes, tuple[int, ...]]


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
    """A part of a rule, with the visits of its points and their patches."""

    rule: Rule
    blend: Blend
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
        self._tables: dict[Function, dict[Patches, np.ndarray]] = {}
        self._summations: dict[int, Summation] = {}

    def summation(self, arity: int) -> Summation:
        """That of vectors, or of matrices."""
        if arity not in self._summations:
            self._summations[arity] = Summation(self.stacks, arity)
        return self._summations[arity]

    def tables(self, function: Function) -> dict[Patches, np.ndarray]:
        """The values (g, t, m, p) of a derivative by the coordinates of each point's own tube."""
        fiber, modes, orders = function
        if function in self._tables:
            return self._tables[function]
        if sum(orders) == 1:
            units = map(tuple, np.eye(len(orders), dtype=int).tolist())
            gradients = self._gradients(fiber, modes)
            for axis, unit in enumerate(units):
                self._tables[fiber, modes, unit] = {s: each[axis] for s, each in gradients.items()}
        else:
            self._tables[function] = {
                stack: table
                for chunk in self.chunks
                for stack, table in self._derivative(chunk, chunk.blend, function).items()
            }
        return self._tables[function]

    def _gradients(self, fiber: Fiber, modes: Modes) -> dict[Patches, np.ndarray]:
        """The tables (dimension, g, t, m, p) of all first derivatives."""
        return {
            stack: table
            for chunk in self.chunks
            for stack, table in _gradients(chunk, chunk.blend, fiber, modes)
        }

    def _derivative(
        self, chunk: Chunk, blend: Blend, function: Function
    ) -> dict[Patches, np.ndarray]:
        """A table at the points of a blend. Derivatives past the first are difference quotients."""
        fiber, modes, orders = function
        axis = int(np.argmax(orders))
        if not any(orders):
            return dict(_values(chunk, blend, fiber, modes))
        if sum(orders) == 1:
            return {stack: table[axis] for stack, table in _gradients(chunk, blend, fiber, modes)}
        radius = self._shape.profiles(chunk.rule.xi)[0].min()
        step = _STEP * (1 if axis else radius / self._shape.length)
        unit = np.eye(len(orders), dtype=int)[axis]
        lower = fiber, modes, tuple((orders - unit).tolist())
        ahead, behind = (
            self._derivative(chunk, blend.moved(x * unit), lower) for x in (step, -step)
        )
        return {stack: (ahead[stack] - behind[stack]) / (2 * step) for stack in ahead}

    def _chunk(self, rule: Rule) -> Chunk:
        blend = Blend.at(self._shape, rule.xi, rule.eta)
        cells = np.searchsorted(self._vertices[1:-1], blend.xi)
        weights = rule.weights.ravel() * blend.share * (blend.share > _HIDDEN)
        return Chunk(rule, blend, list(_sort_into_patches(blend.point, cells, weights)))


class VolumeQuadrature(Quadrature):
    """One that obeys Gauss's theorem for the functions that vanish on the wall.

    A fixed rule cannot integrate their gradients exactly, and a high pressure would then push on
    them. So each gets the constant gradient, on its support here, that makes up for the error.
    """

    def _gradients(self, fiber: Fiber, modes: Modes) -> dict[Patches, np.ndarray]:
        gradients, vanishes = super()._gradients(fiber, modes), divided(modes)[1]
        if not vanishes.any():
            return gradients
        defects, volumes = self._fluxes(fiber, modes), np.zeros(fiber.size)
        for stack, (jacobians, weights) in self._geometry.items():
            # The physical gradient is J^-T times that by the reference coordinates.
            rows = np.einsum("gp,gpab->agpb", weights, np.linalg.inv(jacobians))
            integrals = (gradients[stack] @ rows[:, :, None]).sum(axis=0)
            nodes = fiber.cell_nodes[stack.cells]
            np.subtract.at(defects, nodes, integrals.reshape(*nodes.shape, *defects.shape[1:]))
            np.add.at(volumes, nodes, weights.sum(axis=1)[:, None, None])
        defects *= (vanishes / np.where(volumes > 0, volumes, np.inf)[:, None])[..., None]
        for stack, (jacobians, _) in self._geometry.items():
            own = defects[fiber.cell_nodes[stack.cells]].reshape(*gradients[stack].shape[1:4], -1)
            gradients[stack] += own @ jacobians.transpose(3, 0, 2, 1)[:, :, None]
        return gradients

    @cached_property
    def _geometry(self) -> dict[Patches, tuple[np.ndarray, np.ndarray]]:
        """The Jacobians (g, p, physical, reference), and the physical weights (g, p)."""
        found = {s: chunk.blend.jacobians[s.points] for chunk in self.chunks for s in chunk.stacks}
        return {s: (each, s.weights * np.linalg.det(each)) for s, each in found.items()}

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


def _values(
    chunk: Chunk, blend: Blend, fiber: Fiber, modes: Modes
) -> Iterator[tuple[Patches, np.ndarray]]:
    (across,) = blended_modes(blend, modes, gradient=False)
    for stack in chunk.stacks:
        yield stack, _products(_shapes(stack, blend, fiber, 0), _on_patches(across, stack))


def _gradients(
    chunk: Chunk, blend: Blend, fiber: Fiber, modes: Modes
) -> Iterator[tuple[Patches, np.ndarray]]:
    jet, along = blended_modes(blend, modes, gradient=True), blend.chain[:, 0].T
    for stack in chunk.stacks:
        across, shapes = _on_patches(jet, stack), _shapes(stack, blend, fiber, 0)
        slopes = _shapes(stack, blend, fiber, 1) * along[:, stack.visits][..., None, :]
        table = _products(shapes, across[1:])
        table += _products(slopes, across[0])
        yield stack, table


def _shapes(stack: Patches, blend: Blend, fiber: Fiber, order: int) -> np.ndarray:
    """A derivative (g, t, i, p) of the shape functions."""
    table = fiber.tabulate(stack.cells[..., None], blend.xi[stack.visits], order)
    return np.ascontiguousarray(table.swapaxes(-1, -2))


def _on_patches(table: np.ndarray, stack: Patches) -> np.ndarray:
    """A table (..., k, v) as (..., g, t, k, p)."""
    return np.moveaxis(table.take(stack.visits, axis=-1), -4, -2)


def _products(along: np.ndarray, across: np.ndarray) -> np.ndarray:
    """The table (..., m, p) from (..., i, p) and (..., k, p)."""
    table = np.multiply(along[..., None, :], across[..., None, :, :], order="C")
    return table.reshape(*table.shape[:-3], -1, table.shape[-1])
