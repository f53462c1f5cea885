"""Evaluation of expression trees."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from himod_rbnics.algebra.expressions import Expr, function, walk

#: The numbers or arrays that symbols stand for.
Values = Mapping[Expr, Any]


class Program:
    """Trees flattened to a list of numpy calls, in which a shared subtree is computed once."""

    def __init__(self, exprs: Iterable[Expr]) -> None:
        self.exprs = tuple(exprs)
        nodes = walk(self.exprs)
        slot = {node: index for index, node in enumerate(nodes)}
        self._initial = [np.float64(n.data) if n.op == "constant" else None for n in nodes]
        self._inputs = [(node, slot[node]) for node in nodes if node.op == "symbol"]
        self._outputs = [slot[expr] for expr in self.exprs]

        calls: list[tuple[Callable[..., Any], int, list[int]]] = []
        for node in nodes:
            operands = [slot[arg] for arg in node.args]
            if node.op in ("add", "multiply"):
                calls.append((function(node), slot[node], operands[:2]))
                calls += [(function(node), slot[node], [slot[node], o]) for o in operands[2:]]
            elif operands:
                calls.append((function(node), slot[node], operands))

        # On a large grid, an array has to be released after its last use.
        needed = set(self._outputs)
        self._steps = []
        for call, target, operands in reversed(calls):
            self._steps.append((call, target, operands, tuple(set(operands) - needed)))
            needed.update(operands)
        self._steps.reverse()

    def __reduce__(self) -> tuple:
        return Program, (self.exprs,)

    def __call__(self, values: Values) -> list[Any]:
        """The value of each tree, broadcast only over the symbols that it uses."""
        slots: list[Any] = self._initial.copy()
        for node, index in self._inputs:
            slots[index] = values[node]
        if self._steps:
            # Both branches of a `where` are computed, so NaNs are left for the caller to find.
            with np.errstate(all="ignore"):
                for call, target, operands, expired in self._steps:
                    slots[target] = call(*[slots[index] for index in operands])
                    for index in expired:
                        slots[index] = None
        return [slots[index] for index in self._outputs]

    def stack(self, values: Values, shape: tuple[int, ...] = ()) -> np.ndarray:
        """The values as one array (*shape, trees)."""
        if not shape:
            return np.array(self(values), dtype=float)
        table = np.empty((*shape, len(self.exprs)))
        for index, value in enumerate(self(values)):
            table[..., index] = value
        return table
