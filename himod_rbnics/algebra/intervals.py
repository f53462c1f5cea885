"""Interval arithmetic: the range of a tree whose symbols are known within bounds only."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from himod_rbnics.algebra.expressions import STATE, Expr, function, walk
from himod_rbnics.algebra.programs import Program, Values

#: The lower and the upper ends, which are NaN where nothing is known.
Interval = tuple[Any, Any]

_RISING = ("add", "minimum", "maximum", "exp", "log", "sinh", "tanh", "arctan", "erf")
_ROUND_OFF = 8 * np.finfo(float).eps  # of one operation


def can_enclose(tree: Expr) -> bool:
    """Whether `enclose` knows all that a tree does to its symbols of the kind `STATE`."""
    return all(
        node.op in (*_RISING, "symbol", "multiply", "abs")
        or (node.op == "power" and not node.args[1].kinds)
        for node in walk([tree], STATE)
        if node.kinds & STATE
    )


def enclose(tree: Expr, ranges: Mapping[Expr, Interval], values: Values) -> Interval:
    """Bounds of a tree, whose symbols of the kind `STATE` have ranges, and all others values."""
    found = dict(ranges)
    with np.errstate(all="ignore"):
        for node in walk([tree], STATE):
            if not node.kinds & STATE:
                found[node] = 2 * tuple(Program([node])(values))
            elif node.args:
                found[node] = _widened(node, [found[arg] for arg in node.args])
    return found[tree]


def _widened(node: Expr, operands: list[Interval]) -> Interval:
    """The range of an operation, with room for its round-off."""
    operation = function(node)

    def corners(a: Interval, b: Interval) -> Interval:
        return _hull([operation(x, y) for x in a for y in b])

    # Each operation is monotone in each operand, at least on either side of 0.
    first, last = operands[0]
    lower, upper = reduce(corners, operands) if operands[1:] else _hull(map(operation, operands[0]))
    if node.op in ("abs", "power"):
        has_pole = node.op == "power" and node.args[1].data < 0
        at_zero, holds_zero = np.nan if has_pole else 0.0, (first <= 0) & (last >= 0)
        lower = np.where(holds_zero, np.minimum(lower, at_zero), lower)
        upper = np.where(holds_zero, np.maximum(upper, at_zero), upper)
    sizes = [np.maximum(np.abs(a), np.abs(b)) for a, b in operands] if node.op == "add" else []
    margin = _ROUND_OFF * len(operands) * sum(sizes, np.maximum(np.abs(lower), np.abs(upper)))
    return lower - margin, upper + margin


def _hull(numbers: Any) -> Interval:
    table = np.broadcast_arrays(*numbers)
    return np.min(table, axis=0), np.max(table, axis=0)
