"""The terms of an integral, less the blocks that are copies or mirror images of others."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from himod_rbnics.algebra.expressions import STATE, ZERO, Expr, symbols
from himod_rbnics.algebra.programs import Values
from himod_rbnics.algebra.separation import separate
from himod_rbnics.errors import FormError
from himod_rbnics.fields.modal import Component
from himod_rbnics.forms.terminals import component_of
from himod_rbnics.forms.terms import Terms
from himod_rbnics.spaces.himod.tabulation import Across, Along

#: The components of the test and the trial function.
Block = tuple[int, ...]
#: Cell matrices (cells, i j, k l).
Blocks = dict[Block, np.ndarray]


class Cells(NamedTuple):
    """For each cell matrix, the cells of its test and its trial functions.

    They differ only in a junction, where the cells of several tubes overlap.
    """

    test: np.ndarray
    trial: np.ndarray


class CellIntegrals(Protocol):
    """What integrates some terms over some cells."""

    cells: Cells

    def add_to(self, blocks: Blocks, values: Values, state: np.ndarray | None) -> None:
        """Add the cell integrals at some parameters and a solution."""


class Integrand:
    """The terms that share a region and a quadrature rule.

    Attributes:
        terms: Those that have to be integrated.
        arguments: For each of them, its block, and the derivatives along the fiber and across it.
        state: The derivatives of the solution that they read.
    """

    def __init__(self, components: Sequence[Component], terms: Terms) -> None:
        self._components = components
        self.boundary, self.degree, *_ = first = next(iter(terms))
        self._copies = self._equal_blocks(terms)
        terms = {s: c for s, c in terms.items() if self._split(s.arguments)[0] in self._copies}
        self.state = symbols(terms.values(), STATE)
        half = self._skew_half(terms) if self.state and len(first.arguments) == 2 else None
        self._is_skew, self.terms = half is not None, half or terms
        self.arguments = [self._split(slot.arguments) for slot in self.terms]

    def blocks(self, sums: Blocks, mirror: Any = slice(None)) -> Iterator[tuple[Block, np.ndarray]]:
        """All blocks, from the integrals of the `terms`.

        Args:
            sums: Those integrals.
            mirror: For each cell matrix, the one that has its test and trial cells swapped.
        """
        for key, product in sums.items():
            if self._is_skew:
                product = product - self._transposed(key, product[mirror])
            for copy, is_mirrored in self._copies[key]:
                yield copy, self._transposed(key, product[mirror]) if is_mirrored else product

    def require_finite(self, coefficients: Sequence[Any]) -> None:
        """Refuse values of the terms that are NaN, unless the solution may be the cause."""
        if not self.state and not all(np.isfinite(each).all() for each in coefficients):
            raise FormError(
                "A coefficient of a form is NaN or infinite somewhere "
                f"{f'on the {self.boundary}' if self.boundary else 'in the domain'}."
            )

    def _skew_half(self, terms: Terms) -> Terms | None:
        """The terms K of a form K - K^T within diagonal blocks, if it is one."""
        table = {self._split(slot.arguments): tree for slot, tree in terms.items()}
        half: Terms = {}
        for slot, tree in terms.items():
            block, along, across = self._split(slot.arguments)
            mirrored = table.get((block, along[::-1], across[::-1]), ZERO)
            if block[0] != block[1] or not _cancel(tree, mirrored):
                return None
            test, trial = (jet.data.orders for jet in slot.arguments)
            if test < trial:
                half[slot] = tree
        return half

    def _transposed(self, key: Block, matrices: np.ndarray) -> np.ndarray:
        test, trial = (self._components[c] for c in key)
        nodes, modes = (
            [len(x.fiber.nodes) for x in (test, trial)],
            [len(test.modes), len(trial.modes)],
        )
        apart = matrices.reshape(-1, *nodes, *modes)
        return apart.transpose(0, 2, 1, 4, 3).reshape(matrices.shape)

    def _equal_blocks(self, terms: Terms) -> dict[Block, list[tuple[Block, bool]]]:
        """The blocks to compute, each with those that it gives, and whether as its transpose.

        The blocks of a vector Laplacian are all equal, and those of a constraint come in pairs.
        """
        contents = defaultdict(set)
        for slot, coefficient in terms.items():
            block, along, across = self._split(slot.arguments)
            contents[block].add((along, across, coefficient))
        computed: dict[frozenset, Block] = {}
        copies = defaultdict(list)
        for block, content in contents.items():
            own = frozenset(content)
            mirrored = frozenset((along[::-1], across[::-1], c) for along, across, c in content)
            if own not in computed and mirrored in computed:
                copies[computed[mirrored]].append((block, True))
            else:
                copies[computed.setdefault(own, block)].append((block, False))
        return dict(copies)

    def _split(self, jets: Sequence[Expr]) -> tuple[Block, tuple[Along, ...], tuple[Across, ...]]:
        """The arguments' components, and their derivatives along the fiber and across it."""
        block = tuple(map(component_of, jets))
        pairs = [(self._components[component_of(jet)], jet.data.orders) for jet in jets]
        along = tuple((part.fiber, orders[0]) for part, orders in pairs)
        return block, along, tuple((part.modes, orders[1:]) for part, orders in pairs)


def _cancel(a: Expr, b: Expr) -> bool:
    """Whether two coefficients add up to zero, product by product."""
    products = [separate(tree, STATE) for tree in (a, b)]
    return products[0].keys() == products[1].keys() and all(
        rest + products[1][monomial] is ZERO for monomial, rest in products[0].items()
    )
