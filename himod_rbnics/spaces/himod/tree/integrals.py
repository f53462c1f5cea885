"""Integrals over junctions, where no basis function is a product and all go point by point.

A point has the reference coordinates of its own tube, and so have the derivatives of every
function on it. The terms of a form are therefore the same here as in any other cell.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from himod_rbnics.algebra.expressions import Expr
from himod_rbnics.algebra.programs import Values
from himod_rbnics.fields.modal import Component
from himod_rbnics.forms.terminals import component_of
from himod_rbnics.forms.terms import Terms
from himod_rbnics.progress import progress
from himod_rbnics.spaces.himod.coefficients import Coefficients
from himod_rbnics.spaces.himod.integrand import Block, Blocks, Integrand
from himod_rbnics.spaces.himod.tree.quadrature import Chunk, Function, Patches, Quadrature

_MANY = 8  # chunks, from which a bar is worth its cost


class JunctionIntegral:
    """The terms that share a region, on the points of a quadrature."""

    def __init__(self, components: Sequence[Component], terms: Terms, rule: Quadrature) -> None:
        self._components, self._rule = components, rule
        self._integrand = integrand = Integrand(components, terms)
        self._summation = rule.summation(max(1, len(next(iter(terms)).arguments)))
        self.cells = self._summation.cells
        points = sum(chunk.blend.count for chunk in rule.chunks)
        self._coefficients = Coefficients(tuple(integrand.terms.values()), points)
        # For each block and test function, the number of each term and its trial function.
        self._terms: dict[tuple[Block, Function | None], list] = defaultdict(list)
        for number, slot in enumerate(integrand.terms):
            test, trial, *_ = *map(self._function, slot.arguments), None, None
            self._terms[integrand.arguments[number][0], test].append((number, trial))
        # The derivatives of the solution that share a table are found by one product.
        self._jets: dict[Function, list[Expr]] = defaultdict(list)
        for jet in integrand.state:
            self._jets[self._function(jet)].append(jet)

    def add_to(self, blocks: Blocks, values: Values, state: np.ndarray | None) -> None:
        """Add the cell integrals at some parameters and a solution."""
        chunks, sums = self._rule.chunks, {block: self._zeros(block) for block, _ in self._terms}
        nodal = {function: self._cell_values(jets, state) for function, jets in self._jets.items()}
        for chunk in progress(chunks, "Junctions") if len(chunks) > _MANY and not nodal else chunks:
            found = self._coefficients(
                chunk, chunk.coordinates, values, self._solution(chunk, nodal)
            )
            self._integrand.require_finite(found)
            table = np.empty((len(found), *chunk.rule.weights.shape))
            for row, coefficient in zip(table, found, strict=True):
                row[:] = coefficient
            for stack in chunk.stacks:
                self._add_stack(sums, stack, table.reshape(len(table), -1).take(stack.points, 1))
        ordered = {block: self._by_nodes(block, total) for block, total in sums.items()}
        for block, part in self._integrand.blocks(ordered, self._summation.mirror):
            blocks[block] = blocks[block] + part if block in blocks else part

    def _add_stack(self, sums: Blocks, stack: Patches, coefficients: np.ndarray) -> None:
        """Add the integrals over one stack, which has the coefficients (terms, g, p)."""
        weighted, tables = (coefficients * stack.weights)[:, :, None, None], self._rule.tables
        parts: Blocks = {}
        for (block, test), terms in self._terms.items():
            if test is None:
                sums[block][0] += weighted.sum()
                continue
            # The sum of the coefficients times their trial functions, (g, t, m, p).
            right: Any = None
            for number, trial in terms:
                term = weighted[number] * tables(trial)[stack] if trial else weighted[number]
                right = term if right is None else np.add(right, term, out=right)
            product = tables(test)[stack][:, :, None] @ right[:, None].swapaxes(-1, -2)
            parts[block] = np.add(parts[block], product, out=product) if block in parts else product
        for block, part in parts.items():
            self._summation.add(sums[block], stack, part)

    def _cell_values(self, jets: Sequence[Expr], state: Any) -> np.ndarray:
        """The unknowns (jets, c, m) of some components that have the same functions."""
        parts = [self._components[component_of(jet)] for jet in jets]
        values = np.array([state[part.unknowns] for part in parts])[:, parts[0].fiber.cell_nodes]
        return values.reshape(*values.shape[:2], -1)

    def _solution(self, chunk: Chunk, nodal: dict[Function, np.ndarray]) -> Values:
        """The derivatives (n, y) of the solution."""
        solution: dict[Expr, np.ndarray] = {}
        for function, jets in self._jets.items():
            found, tables = np.zeros((len(jets), chunk.blend.count)), self._rule.tables(function)
            for stack in chunk.stacks:
                table, own = tables[stack], nodal[function][:, stack.cells]
                own = own.reshape(len(jets), len(table), -1).swapaxes(0, 1)
                product = own @ table.reshape(len(table), -1, table.shape[-1])
                found[:, stack.points] = product.swapaxes(0, 1)
            solution |= dict(zip(jets, found.reshape(-1, *chunk.rule.weights.shape), strict=True))
        return solution

    def _function(self, jet: Expr) -> Function:
        part = self._components[component_of(jet)]
        return part.fiber, part.modes, jet.data.orders

    def _sizes(self, block: Block) -> list[int]:
        """The nodes and the modes of the test function, and then of the trial function."""
        parts = [self._components[c] for c in block]
        return [size for part in parts for size in (len(part.fiber.nodes), len(part.modes))]

    def _zeros(self, block: Block) -> np.ndarray:
        return np.zeros((len(self.cells.test), np.prod(self._sizes(block), dtype=int)))

    def _by_nodes(self, block: Block, total: np.ndarray) -> np.ndarray:
        """Sums (c, i k j l) as cell matrices (c, i j, k l)."""
        i, k, j, l = (*self._sizes(block), 1, 1, 1, 1)[:4]  # noqa: E741
        return total.reshape(-1, i, k, j, l).swapaxes(2, 3).reshape(-1, i * j, k * l)
