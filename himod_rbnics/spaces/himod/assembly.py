"""Assembly of cell integrals into a number, a vector or a matrix."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import sparse

from himod_rbnics.algebra.expressions import STATE
from himod_rbnics.algebra.programs import Values
from himod_rbnics.fields.modal import Component
from himod_rbnics.forms.terms import Terms, whole_of
from himod_rbnics.linalg.entries import Entries, Pattern
from himod_rbnics.spaces.himod.integrand import Block, Blocks, CellIntegrals

_SLAB = 2**18  # entries of cell matrices that are sorted into rows together

#: The number of a group of integrals, and a block.
_Key = tuple[int, Block]
_Blocks = dict[_Key, np.ndarray]

#: Makes the integrals of terms that share a region, from them and from what decides their rule.
Integrate = Callable[[Sequence[Component], Terms, Terms], Iterable[CellIntegrals]]


class Assembler:
    """Assembles one table of coefficients, at any parameters and solution.

    A matrix that depends on the solution is given as `Entries`, and any other in compressed rows.
    """

    def __init__(
        self,
        components: Sequence[Component],
        integrate: Integrate,
        size: int,
        terms: Terms,
        arity: int,
    ) -> None:
        self._components, self._size, self._arity = components, size, arity
        self._reads_state = any(tree.kinds & STATE for tree in terms.values())
        self._pattern: Pattern | None = None
        wholes = _by_rule(whole_of(terms))
        # Integrals over the very same cells add into the same cell matrices.
        groups: dict[int, list[CellIntegrals]] = defaultdict(list)
        for key, group in _by_rule(terms).items():
            for integral in integrate(components, group, wholes[key]):
                groups[id(integral.cells)].append(integral)
        self._groups = sorted(groups.values(), key=lambda group: len(group[0].cells.test))
        self._unknowns = cache(partial(_cell_unknowns, components, self._groups))

    def __call__(self, values: Values, state: np.ndarray | None) -> Any:
        blocks: _Blocks = {}
        for number, group in enumerate(self._groups):
            own: Blocks = {}
            for integral in group:
                integral.add_to(own, values, state)
            blocks |= {(number, key): own.pop(key) for key in list(own)}
        if self._arity == 0:
            return float(sum(block.sum() for block in blocks.values()))
        if not blocks:
            return np.zeros(self._size) if self._arity == 1 else self._matrix(blocks, [])
        if self._arity == 1:
            rows = _joined([self._unknowns(*key)[0] for key in blocks], np.intp)
            return np.bincount(rows, _joined(list(blocks.values()), float), self._size)
        if self._reads_state:
            return self._entries(blocks)
        return self._matrix(blocks, list(reversed(blocks)))

    def _matrix(self, blocks: _Blocks, keys: Sequence[_Key]) -> sparse.csr_array:
        """The sum of some blocks, which are given up. Summing by halves copies each few times."""
        if len(keys) > 1:
            sizes = np.cumsum([blocks[key].size for key in keys])
            half = int(np.clip(np.searchsorted(sizes, sizes[-1] / 2, "right"), 1, len(keys) - 1))
            return self._matrix(blocks, keys[:half]) + self._matrix(blocks, keys[half:])
        if not keys:
            return sparse.csr_array((self._size, self._size))
        slabs = self._slabs(keys[0], blocks.pop(keys[0]))
        return sparse.vstack(slabs, format="csr") if len(slabs) > 1 else slabs[0]

    def _entries(self, blocks: _Blocks) -> Entries:
        keys = sorted(blocks)
        if self._pattern is None:
            rows, columns = zip(*[_places(*self._unknowns(*key)) for key in keys], strict=True)
            self._pattern = Pattern(_joined(rows, np.int32), _joined(columns, np.int32), self._size)
        return Entries(self._pattern, _joined([blocks[key] for key in keys], float))

    def _slabs(self, key: _Key, block: np.ndarray) -> list[sparse.csr_array]:
        """Cell matrices as consecutive rows of the whole, a few at a time to save memory."""
        test, trial = self._unknowns(*key)
        lowest, highest = test.min(axis=(1, 2)), test.max(axis=(1, 2))
        step = _SLAB // block[0].size + 1
        edges = np.unique([0, *np.sort(lowest)[step::step], self._size])
        slabs = []
        for start, end in itertools.pairwise(edges):
            cells = np.flatnonzero((highest >= start) & (lowest < end))
            places = _places(test[cells], trial[cells])
            nonzero = block[cells].reshape(places[0].shape) != 0
            entries = block[cells].ravel()[nonzero.ravel()], tuple(p[nonzero] for p in places)
            slab = sparse.csr_array(entries, shape=(self._size, self._size))
            slabs.append(slab[start:end] if len(edges) > 2 else slab)
        return slabs


def _cell_unknowns(
    components: Sequence[Component], groups: list[list[CellIntegrals]], number: int, block: Block
) -> list[np.ndarray]:
    """The unknowns (c, i, k) of each argument of a block, on the cells of a group."""
    pairs = zip((components[c] for c in block), groups[number][0].cells, strict=False)
    return [part.unknowns[part.fiber.cell_nodes[cells]] for part, cells in pairs]


def _places(test: np.ndarray, trial: np.ndarray) -> Sequence[np.ndarray]:
    """The rows and columns (c, i, j, k, l) of cell matrices, from unknowns (c, i, k), (c, j, l)."""
    return np.broadcast_arrays(test[:, :, None, :, None], trial[:, None, :, None])


def _joined(arrays: Sequence[np.ndarray], kind: type) -> np.ndarray:
    return np.concatenate(arrays, axis=None, dtype=kind)


def _by_rule(terms: Terms) -> dict[tuple, Terms]:
    """The terms on each region, and with each degree that the user has set."""
    groups: dict[tuple, Terms] = defaultdict(dict)
    for slot, coefficient in terms.items():
        groups[slot.boundary, slot.degree][slot] = coefficient
    return groups
