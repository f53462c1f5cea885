"""Integrals over junctions, where no basis function is a product and all go point by point.

A point has the reference coordinates of its own tube, and so have the derivatives of every
function on it. The terms of a form are therefore the same here as in any other cell.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from himod_rbnics.algebra.expressions import Expr
from himod_rbnics.algebra.programs import Values
from himod_rbnics.fields.modal import Component
from himod_rbnics.forms.terminals import component_of
from himod_rbnics.forms.terms import Terms
from himod_rbnics.progress import progress
from himod_rbnics.spaces.himod.coefficients import Coefficients
from himod_rbnics.spaces.himod.integrand import Block, Blocks, Integrand
from himod_rbnics.spaces.himod.tree.quadrature import Chunk, Functions, Patches, Quadrature

_MANY = 8  # chunks, from which a bar is worth its cost

#: Functions, an entry of their jet, and a factor.
_Part = tuple[Functions, int, float]


class _Term(NamedTuple):
    """A multiple of one of the coefficients, on an entry of a jet."""

    number: int
    entry: int
    factor: float


class _Partner(NamedTuple):
    """The argument of a matrix that a sum of terms on the other one is multiplied by."""

    functions: Functions
    entry: int
    is_test: bool


class JunctionIntegral:
    """The terms that share a region, on the points of a quadrature.

    An `audit` gets their coefficients at the first parameters, unless those read the solution.
    """

    def __init__(
        self,
        components: Sequence[Component],
        terms: Terms,
        rule: Quadrature,
        audit: Callable[[Sequence[Expr], Values], None] | None = None,
    ) -> None:
        self._components, self._rule = components, rule
        self._integrand = integrand = Integrand(components, terms)
        self._audit = None if integrand.state else audit
        self._arity = len(next(iter(terms)).arguments)
        self._summation = rule.summation(max(1, self._arity))
        self.cells = self._summation.cells
        points = sum(chunk.blend.count for chunk in rule.chunks)
        self._coefficients = Coefficients(tuple(integrand.terms.values()), points)
        # The terms on one argument, by their block, that argument's functions, and any partner.
        self._terms: dict[tuple[Block, Functions, _Partner | None], list[_Term]] = defaultdict(list)
        for number, slot in enumerate(integrand.terms if self._arity else ()):
            block = integrand.arguments[number][0]
            for parts in itertools.product(*map(self._parts, slot.arguments)):
                self._file(block, number, parts)
        self._state = {jet: self._parts(jet) for jet in integrand.state}

    def add_to(self, blocks: Blocks, values: Values, state: np.ndarray | None) -> None:
        """Add the cell integrals at some parameters and a solution."""
        if self._audit:
            self._audit(list(self._integrand.terms.values()), values)
            self._audit = None
        chunks = self._rule.chunks
        sums = {block: self._zeros(block) for block, *_ in self._integrand.arguments}
        for chunk in (
            progress(chunks, "Junctions") if len(chunks) > _MANY and not self._state else chunks
        ):
            solution = self._solution(chunk, state)
            found = self._coefficients(chunk, chunk.coordinates, values, solution)
            self._integrand.require_finite(found)
            table = np.empty((len(found), *chunk.rule.weights.shape))
            for row, coefficient in zip(table, found, strict=True):
                row[:] = coefficient
            for stack in chunk.stacks:
                weighted = table.reshape(len(table), -1).take(stack.points, axis=1)
                weighted *= stack.weights
                for block, part in self._integrals(stack, weighted).items():
                    self._summation.add(sums[block], stack, part)
        ordered = {block: self._by_nodes(block, total) for block, total in sums.items()}
        for block, part in self._integrand.blocks(ordered, self._summation.mirror):
            blocks[block] = blocks[block] + part if block in blocks else part

    def _file(self, block: Block, number: int, parts: Sequence[_Part]) -> None:
        """File a term. A value is the partner if there is one, since each costs a product."""
        if len(parts) == 1:
            (own,), partner, weight = parts, None, 1.0
        else:
            is_test = parts[0][1] == 0 or parts[1][1] != 0
            other, own = parts if is_test else reversed(parts)
            partner, weight = _Partner(other[0], other[1], is_test), other[2]
        functions, entry, factor = own
        self._terms[block, functions, partner].append(_Term(number, entry, factor * weight))

    def _integrals(self, stack: Patches, weighted: np.ndarray) -> Blocks:
        """Those over each patch of a stack, from the weighted coefficients (terms, g, p)."""
        if not self._arity:
            return {(): np.sum(weighted, axis=(0, 2))[:, None] * np.eye(1, stack.cells.shape[1])}
        parts: Blocks = {}
        partners: dict[tuple[Functions, int], np.ndarray] = {}
        for (block, functions, partner), terms in self._terms.items():
            weights = self._weights(terms, weighted)
            table = self._rule.tables(functions, len(weights) > 1)[stack]
            if not partner:
                (part,) = table.test(weights[None])
            else:
                if (key := (partner.functions, partner.entry)) not in partners:
                    unit = self._weights([_Term(0, partner.entry, 1.0)], np.ones_like(weighted[:1]))
                    partners[key] = self._rule.tables(key[0], len(unit) > 1)[stack].combine(unit)
                sides = partners[key], table.combine(weights)
                test, trial = sides if partner.is_test else reversed(sides)
                part = test[:, :, None] @ trial[:, None].swapaxes(-1, -2)
            parts[block] = np.add(parts[block], part, out=part) if block in parts else part
        return parts

    def _weights(self, terms: Sequence[_Term], weighted: np.ndarray) -> np.ndarray:
        """What a jet is multiplied by, (a, g, p)."""
        weights = np.zeros((self._length(term.entry for term in terms), *weighted.shape[1:]))
        for number, entry, factor in terms:
            weights[entry] += weighted[number] if factor == 1 else factor * weighted[number]
        return weights

    def _length(self, entries: Iterable[int]) -> int:
        """That of the jets that have some entries: the value alone, or all."""
        return 2 + self._components[0].modes.section.dimension if any(entries) else 1

    def _solution(self, chunk: Chunk, state: Any) -> Values:
        """The derivatives (n, y) of the solution. Components that share tables go together."""
        wanted: dict[Functions, dict[int, set[int]]] = defaultdict(lambda: defaultdict(set))
        for jet, parts in self._state.items():
            for functions, entry, _ in parts:
                wanted[functions][component_of(jet)].add(entry)
        jets: dict[tuple[Functions, int], np.ndarray] = {}
        for functions, entries in wanted.items():
            length = self._length(set.union(*entries.values()))
            nodal = np.array([state[self._components[c].unknowns] for c in entries])
            found = np.zeros((len(entries), length, chunk.blend.count))
            for stack in chunk.stacks:
                own = nodal[:, functions.fiber.cell_nodes[stack.cells]]
                table = self._rule.tables(functions, length > 1)[stack]
                found[..., stack.points] = table.evaluate(own.reshape(*own.shape[:3], -1), length)
            found = found.reshape(*found.shape[:2], *chunk.rule.weights.shape)
            jets |= {(functions, c): row for c, row in zip(entries, found, strict=True)}
        return {
            jet: sum(factor * jets[f, component_of(jet)][entry] for f, entry, factor in parts)
            for jet, parts in self._state.items()
        }

    def _parts(self, jet: Expr) -> list[_Part]:
        part = self._components[component_of(jet)]
        return self._rule.parts_of(part.fiber, part.modes, jet.data.orders)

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
