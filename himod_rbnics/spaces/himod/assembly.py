"""Assembly by sum factorisation.

With shape functions N along the fiber and modes phi across it, a cell's matrix is

    A[c, i, j, k, l] = sum_y phi_k(y) phi_l(y) sum_q N_i(c, q) N_j(c, q) g(c, q, y),

and each of the two sums is one matrix product. Vectors and functionals are the same, with the
number 1 in place of a missing argument.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from himod_rbnics.algebra.expressions import ONE, PARAMETER, STATE, Expr, symbols
from himod_rbnics.algebra.programs import Program, Values
from himod_rbnics.algebra.separation import separate
from himod_rbnics.errors import FormError
from himod_rbnics.fields.modal import Component
from himod_rbnics.forms import rules
from himod_rbnics.forms.grids import Grid, Region
from himod_rbnics.forms.terminals import component_of
from himod_rbnics.forms.terms import Terms, polynomial_degree, whole_of
from himod_rbnics.reference.sections import Section
from himod_rbnics.spaces.himod.tabulation import Across, Along, FiberTables, SectionTables

_CANCELLED = 4e-15  # of a cell's largest entry, what quadrature leaves of an integral that is zero
_SLAB = 2**18  # entries of cell matrices that are sorted into rows together

#: Cell matrices (cells, i j, k l), by the components of the test and the trial function.
Blocks = dict[tuple[int, ...], np.ndarray]


class Assembler:
    """Assembles one table of coefficients, at any parameters and solution."""

    def __init__(
        self, components: Sequence[Component], section: Section, size: int, terms: Terms, arity: int
    ) -> None:
        self._components, self._size, self._arity = components, size, arity
        wholes = _by_rule(whole_of(terms))
        self._integrals = [
            _Integral(components, section, group, wholes[key])
            for key, group in _by_rule(terms).items()
        ]

    def __call__(self, values: Values, state: np.ndarray | None) -> Any:
        blocks: Blocks = {}
        for integral in self._integrals:
            integral.add_to(blocks, values, state)
        if self._arity == 0:
            return float(sum(block.sum() for block in blocks.values()))
        if self._arity == 1:
            vector = np.zeros(self._size)
            for (test,), block in blocks.items():
                rows = self._components[test].cell_unknowns
                vector += np.bincount(rows.ravel(), block.ravel(), self._size)
            return vector
        matrix = sparse.csr_array((self._size, self._size))
        while blocks:
            slabs = self._slabs(*blocks.popitem())
            slabs = [sparse.vstack(slabs, format="csr")] if len(slabs) > 1 else slabs
            matrix = matrix + slabs.pop() if matrix.nnz else slabs.pop()
        return matrix

    def _slabs(self, components: tuple[int, ...], block: np.ndarray) -> list[sparse.csr_array]:
        """Cell matrices as consecutive rows of the whole, a few at a time to save memory."""
        test, trial = (self._components[c].cell_unknowns for c in components)
        lowest, highest = test.min(axis=(1, 2)), test.max(axis=(1, 2))
        step = _SLAB // block[0].size + 1
        edges = np.unique([0, *np.sort(lowest)[step::step], self._size])
        slabs = []
        for start, end in itertools.pairwise(edges):
            cells = np.flatnonzero((highest >= start) & (lowest < end))
            places = np.broadcast_arrays(test[cells, :, None, :, None], trial[cells, None, :, None])
            nonzero = block[cells].reshape(places[0].shape) != 0
            entries = block[cells].ravel()[nonzero.ravel()], tuple(p[nonzero] for p in places)
            slab = sparse.csr_array(entries, shape=(self._size, self._size))
            slabs.append(slab[start:end] if len(edges) > 2 else slab)
        return slabs


def _by_rule(terms: Terms) -> dict[tuple, Terms]:
    """The terms on each region, and with each degree that the user has set."""
    groups: dict[tuple, Terms] = defaultdict(dict)
    for slot, coefficient in terms.items():
        groups[slot.boundary, slot.degree][slot] = coefficient
    return groups


class _Rule(NamedTuple):
    """A grid, with the coefficients to evaluate on it and the tables of the basis."""

    program: Program
    section: SectionTables
    chunks: list[FiberTables]


class _Integral:
    """The terms that share a region and a quadrature rule, which is chosen to suit `whole`."""

    def __init__(
        self, components: Sequence[Component], section: Section, terms: Terms, whole: Terms
    ) -> None:
        self._section = section
        self._components = components
        # All components have the same cells.
        self._fiber = max((part.fiber for part in components), key=lambda fiber: fiber.degree)
        self._boundary, self._degree, *_ = next(iter(terms))
        arity = len(next(iter(whole)).arguments)
        is_costly = arity == 2 and section.dimension == 2
        self._tolerance = rules.MATRIX_TOLERANCE if is_costly else rules.ROUND_OFF
        self._copies = self._equal_blocks(terms)
        terms = {s: c for s, c in terms.items() if self._split(s.arguments)[0] in self._copies}
        self._arguments = [self._split(slot.arguments) for slot in terms]
        self._program = Program(terms.values())
        self._state = symbols(terms.values(), STATE)
        self._planned: tuple[list, list[_Rule]] | None = None

        # The rule must not change with the solution, or Newton's method would chase it.
        products = [p for tree in whole.values() for p in separate(tree, STATE).items()]
        known = [(rest, arity + _power(monomial)) for monomial, rest in products]
        # Nor need it be found again for a parameter or a time that is a mere factor.
        parts = [(*p, n) for tree, n in known for p in separate(tree, PARAMETER).items()]
        is_fixed = not any(tree.kinds & PARAMETER for tree in terms.values())
        if is_fixed or not any(theta.kinds & ~PARAMETER for theta, _, _ in parts):
            known = [(rest, n) for _, rest, n in parts]
        factors: dict[Expr, int] = {}  # the most basis functions that each coefficient multiplies
        for tree, n in known or [(ONE, arity)]:
            factors[tree] = max(n, factors.get(tree, 0))
        self._known, most = list(factors), max(factors.values())
        self._parameters = symbols(self._known, PARAMETER)
        across = np.max([part.modes.degrees for part in components], axis=0)
        # A Cartesian derivative raises an angular wavenumber.
        across += [axis.periodic for axis in section.axes]
        self._basis_degrees = [most * self._fiber.degree, *(most * across + 1)]
        self._partners = [n * across[-1] for n in factors.values()]

    def add_to(self, blocks: Blocks, values: Values, state: np.ndarray | None) -> None:
        for program, section, chunks in self._plan(values):
            for fiber in chunks:
                solution = {jet: self._evaluate(jet, state, fiber, section) for jet in self._state}
                coefficients = program({**values, **fiber.chunk.coordinates, **solution})
                for (key, across, _), lines in self._along(fiber, coefficients).items():
                    product = section.summation(*across)(fiber.by_cell(lines))
                    if len(key) == 2 and not self._state:
                        _drop_round_off(product)
                    for copy in self._copies[key]:
                        if copy not in blocks:
                            cells = len(self._fiber.vertices) - 1
                            blocks[copy] = np.zeros((cells, *product.shape[1:]))
                        blocks[copy][fiber.distinct] += product

    def _equal_blocks(self, terms: Terms) -> dict[tuple[int, ...], list[tuple[int, ...]]]:
        """The blocks to compute, each with all that equal it, as those of a vector Laplacian do."""
        contents, groups = defaultdict(set), defaultdict(list)
        for slot, coefficient in terms.items():
            block, *derivatives = self._split(slot.arguments)
            contents[block].add((*derivatives, coefficient))
        for block, content in contents.items():
            groups[frozenset(content)].append(block)
        return {group[0]: group for group in groups.values()}

    def _plan(self, values: Values) -> list[_Rule]:
        key = [values[leaf] for leaf in self._parameters]
        if self._planned is None or self._planned[0] != key:
            region = Region(self._section, self._fiber.vertices, self._boundary, self._tolerance)
            grids = region.grids(
                self._known, values, self._basis_degrees, self._degree, self._partners
            )
            self._planned = key, list(map(self._rule, grids))
        return self._planned[1]

    def _rule(self, grid: Grid) -> _Rule:
        trees = grid.integrands(self._program.exprs)
        program = self._program if trees == self._program.exprs else Program(trees)
        chunks = [FiberTables(chunk, self._fiber) for chunk in grid.chunks(len(trees))]
        return _Rule(program, SectionTables(grid), chunks)

    def _evaluate(
        self, jet: Expr, state: Any, fiber: FiberTables, section: SectionTables
    ) -> np.ndarray:
        """A derivative (c, q, y) of the solution."""
        part, orders = self._components[component_of(jet)], jet.data.orders
        nodal = state[part.unknowns[part.fiber.cell_nodes[fiber.cells]]]
        lines = fiber.values(part.fiber, orders[0]) @ nodal
        table = section.values(part.modes, orders[1:])
        return (lines.reshape(-1, table.shape[1]) @ table.T).reshape(*lines.shape[:2], -1)

    def _along(self, fiber: FiberTables, coefficients: list) -> dict[Any, np.ndarray]:
        """The sums over q, (c, i j, y), collected by what they meet across the section."""
        sums: dict[Any, np.ndarray] = {}
        for (block, along, across), coefficient in zip(self._arguments, coefficients, strict=True):
            if not self._state and not np.isfinite(coefficient).all():
                raise FormError(
                    "A coefficient of a form is NaN or infinite somewhere "
                    f"{f'on the {self._boundary}' if self._boundary else 'in the domain'}."
                )
            # A coefficient that is constant across the section keeps a y axis of length 1.
            width = np.shape(coefficient)[-1:] or (1,)
            coefficient = np.broadcast_to(coefficient, fiber.chunk.xi.shape + width)
            key = block, across, width
            sums[key] = sums.get(key, 0) + fiber.products(*along) @ coefficient
        return sums

    def _split(
        self, jets: Sequence[Expr]
    ) -> tuple[tuple[int, ...], tuple[Along, ...], tuple[Across, ...]]:
        """The arguments' components, and their derivatives along the fiber and across it."""
        block = tuple(map(component_of, jets))
        pairs = [(self._components[component_of(jet)], jet.data.orders) for jet in jets]
        along = tuple((part.fiber, orders[0]) for part, orders in pairs)
        return block, along, tuple((part.modes, orders[1:]) for part, orders in pairs)


def _drop_round_off(matrices: np.ndarray) -> None:
    """Make exact the zeros of cell matrices (c, i j, k l) with one pair of derivatives.

    Modes that orthogonality or a mirror symmetry keeps apart are then solved for separately.
    """
    sizes = np.abs(matrices)
    matrices *= sizes > _CANCELLED * sizes.max(axis=(1, 2), keepdims=True)


def _power(monomial: Expr) -> int:
    """The degree in the solution that a rule allows for."""
    degree = polynomial_degree(monomial)
    return rules.NONLINEAR_DEGREE if degree is None else degree
