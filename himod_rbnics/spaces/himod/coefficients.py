"""The coefficients of an integral on its grid."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

from himod_rbnics.algebra.expressions import PARAMETER, SPACE, STATE, Expr, symbols
from himod_rbnics.algebra.programs import Program, Values
from himod_rbnics.algebra.separation import take_out_known

_KEPT = 2**24  # numbers that the geometry of one integral may take


class Coefficients:
    """Evaluates trees chunk by chunk, on so many points in all.

    If they read the solution, all that they hold besides, such as the geometry, is kept at the
    quadrature points until a parameter in it changes.
    """

    def __init__(self, trees: Sequence[Expr], points: int) -> None:
        parts: dict[Expr, Expr] = {}
        if any(tree.kinds & STATE for tree in trees):
            trees, parts = take_out_known(trees, STATE)
        self._program, self._names, self._parts = (
            Program(trees),
            list(parts),
            Program(parts.values()),
        )
        self._parameters = symbols(parts.values(), PARAMETER)
        arrays = sum(part.kinds & SPACE == SPACE for part in parts.values())
        self._keeps = arrays * points <= _KEPT
        self._kept: dict[Hashable, tuple[list[Any], list[Any]]] = {}

    def __call__(
        self, chunk: Hashable, coordinates: Values, values: Values, solution: Values
    ) -> list[Any]:
        """The value of each tree on a chunk, which broadcasts as its coordinates do."""
        given = {**values, **coordinates}
        key, kept = [values[leaf] for leaf in self._parameters], self._kept.get(chunk)
        if kept is None or kept[0] != key:
            kept = key, self._parts(given)
            if self._keeps:
                self._kept[chunk] = kept
        return self._program({**given, **dict(zip(self._names, kept[1], strict=True)), **solution})
