"""Assembly by sum factorisation.

With shape functions N along the fiber and modes phi across it, a cell's matrix is

    A[c, i, j, k, l] = sum_y phi_k(y) phi_l(y) sum_q N_i(c, q) N_j(c, q) g(c, q, y),

and each of the two sums is one matrix product. Vectors and functionals are the same, with the
number 1 in place of a missing argument.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from himod_rbnics.errors import FormError
from himod_rbnics.fields.expressions import PARAMETER, STATE, Expr, symbols
from himod_rbnics.fields.modal import Component, Modes
from himod_rbnics.fields.programs import Program, Values
from himod_rbnics.forms.grids import ROUND_OFF, Grid, Region
from himod_rbnics.forms.separation import separate
from himod_rbnics.forms.terminals import component_of
from himod_rbnics.forms.terms import Terms, polynomial_degree

# Quadrature treats a term that is no polynomial in the solution as one of this degree.
_NONLINEAR_DEGREE = 3
# For the coefficients of a matrix in 3D. What is left out reaches only the entries that couple the
# highest modes, so a solution's error is this times the size of those.
_MATRIX_TOLERANCE = 1e-7

#: Cell matrices (cells, i j, k l), by the components of the test and the trial function.
Blocks = dict[tuple[int, ...], np.ndarray]


class Assembler:
    """Assembles one table of coefficients, at any parameters and solution."""

    def __init__(self, components: Sequence[Component], size: int, terms: Terms, arity: int):
        self._components, self._size, self._arity = components, size, arity
        groups: dict[tuple, Terms] = defaultdict(dict)
        for slot, coefficient in terms.items():
            groups[slot.boundary, slot.degree][slot] = coefficient
        self._integrals = [_Integral(components, group, arity) for group in groups.values()]

    def __call__(self, values: Values, state: np.ndarray | None = None) -> Any:
        blocks: Blocks = {}
        for integral in self._integrals:
            integral.add_to(blocks, values, state)
        if self._arity == 0:
            return float(sum(block.sum() for block in blocks.values()))
        shape = (self._size,) * self._arity
        total = sparse.csr_array(shape) if self._arity == 2 else np.zeros(shape)
        while blocks:
            total = total + self._scatter(*blocks.popitem())
        return total

    def _scatter(self, components: tuple[int, ...], block: np.ndarray) -> Any:
        cells = np.arange(len(block))
        parts = [self._components[index] for index in components]
        unknowns = [part.unknowns[part.fiber.cell_nodes(cells)] for part in parts]  # (c, i, k)
        if self._arity == 1:
            return np.bincount(unknowns[0].ravel(), block.ravel(), self._size)
        places = np.broadcast_arrays(
            unknowns[0][:, :, None, :, None], unknowns[1][:, None, :, None]
        )
        entries = block.ravel(), tuple(place.ravel() for place in places)
        return sparse.csr_array(entries, shape=(self._size, self._size))


class _Integral:
    """The terms that share a region and a quadrature rule."""

    def __init__(self, components: Sequence[Component], terms: Terms, arity: int) -> None:
        self._components, self._fiber = components, components[0].fiber
        self._boundary, self._degree, *_ = next(iter(terms))
        is_costly = arity == 2 and components[0].modes.section.dimension == 2
        self._tolerance = _MATRIX_TOLERANCE if is_costly else ROUND_OFF
        self._arguments = [slot.arguments for slot in terms]
        self._program = Program(terms.values())
        self._state = symbols(terms.values(), STATE)
        self._parameters = symbols(terms.values(), PARAMETER)
        self._planned: tuple[list, list[tuple[Grid, Program]]] | None = None

        # The rule must not change with the solution, or Newton's method would chase it.
        products = [p for tree in terms.values() for p in separate(tree, STATE).items()]
        self._known = list(dict.fromkeys(rest for _, rest in products))
        powers = [polynomial_degree(monomial) for monomial, _ in products]
        factors = arity + max((_NONLINEAR_DEGREE if p is None else p for p in powers), default=0)
        across = np.max([part.modes.degrees for part in components], axis=0)
        # A Cartesian derivative raises an angular wavenumber.
        across += [axis.periodic for axis in components[0].modes.section.axes]
        self._basis_degrees = [factors * self._fiber.degree, *(factors * across + 1)]

    def add_to(self, blocks: Blocks, values: Values, state: np.ndarray | None) -> None:
        for grid, program in self._grids(values):
            across = cache(lambda *factors, grid=grid: _across(grid, factors))
            for chunk in grid.chunks():
                cells = self._fiber.locate(chunk.xi.mean(axis=1))
                (starts,) = np.nonzero(np.diff(cells, prepend=-1))
                # Sums the pieces of each cell.
                entries = np.ones(len(cells)), np.arange(len(cells)), np.append(starts, len(cells))
                gather = sparse.csr_array(entries) if len(starts) < len(cells) else None
                coefficients = program(self._inputs(chunk, values, state))
                for (jets, _), lines in self._along(chunk, cells, coefficients).items():
                    if gather is not None:
                        lines = (gather @ lines.reshape(len(cells), -1)).reshape(
                            -1, *lines.shape[1:]
                        )
                    modes = across(*[(self._components[c].modes, d) for c, d in jets])
                    modes = modes.sum(axis=0, keepdims=True) if lines.shape[-1] == 1 else modes
                    shape = (len(self._fiber.vertices) - 1, lines.shape[1], modes.shape[1])
                    key = tuple(component for component, _ in jets)
                    if key not in blocks:
                        blocks[key] = np.zeros(shape)
                    product = lines.reshape(-1, len(modes)) @ modes
                    blocks[key][cells[starts]] += product.reshape(-1, *shape[1:])

    def _grids(self, values: Values) -> list[tuple[Grid, Program]]:
        key = [values[leaf] for leaf in self._parameters]
        if self._planned is None or self._planned[0] != key:
            section = self._components[0].modes.section
            region = Region(section, self._fiber.vertices, self._boundary, self._tolerance)
            known = self._known or self._program.exprs
            grids = region.grids(known, values, self._basis_degrees, self._degree)
            self._planned = key, [(grid, self._program_on(grid)) for grid in grids]
        return self._planned[1]

    def _program_on(self, grid: Grid) -> Program:
        trees = grid.integrands(self._program.exprs)
        return self._program if trees == self._program.exprs else Program(trees)

    def _inputs(self, chunk: Grid, values: Values, state: np.ndarray | None) -> Values:
        inputs = {**values, **chunk.coordinates}
        for jet in self._state:
            assert state is not None
            part = self._components[component_of(jet)]
            inputs[jet] = part.evaluate(state, chunk.xi[..., None], chunk.eta, jet.data.orders)
        return inputs

    def _along(self, chunk: Grid, cells: np.ndarray, coefficients: list) -> dict[Any, np.ndarray]:
        """The sums over q, (c, i j, y), collected by what they meet across the section."""

        @cache
        def shape_functions(*factors: tuple[Any, int]) -> np.ndarray:
            tables = [f.tabulate(cells[:, None], chunk.xi, order) for f, order in factors]
            return _outer(chunk.along, tables).transpose(0, 2, 1)

        sums: dict[Any, np.ndarray] = {}
        for jets, coefficient in zip(self._arguments, coefficients, strict=True):
            if not self._state and not np.isfinite(coefficient).all():
                raise FormError(
                    "A coefficient of a form is NaN or infinite somewhere "
                    f"{f'on the {self._boundary}' if self._boundary else 'in the domain'}."
                )
            # A coefficient that is constant across the section keeps a y axis of length 1.
            coefficient = np.broadcast_to(
                coefficient, chunk.xi.shape + np.shape([coefficient])[-1:]
            )
            along, across = self._split(jets)
            key = across, coefficient.shape[-1]
            sums[key] = sums.get(key, 0) + shape_functions(*along) @ coefficient
        return sums

    def _split(self, jets: Sequence[Expr]) -> tuple[tuple, tuple]:
        """Each argument as a derivative of a fiber's elements, and one of a component's modes."""
        pairs = [(component_of(jet), jet.data.orders) for jet in jets]
        along = tuple((self._components[c].fiber, orders[0]) for c, orders in pairs)
        return along, tuple((c, orders[1:]) for c, orders in pairs)


def _across(grid: Grid, factors: Sequence[tuple[Modes, tuple[int, ...]]]) -> np.ndarray:
    """The weighted products (y, k l) of derivatives of modes."""
    return _outer(grid.across, [modes.tabulate(grid.eta, orders) for modes, orders in factors])


def _outer(weights: np.ndarray, tables: Sequence[np.ndarray]) -> np.ndarray:
    """The weights (...) times all products of one column from each table (..., columns)."""
    product = weights[..., None]
    for table in tables:
        product = (product[..., None] * table[..., None, :]).reshape(*weights.shape, -1)
    return product
