"""Trees of the parameters as programs for the kernels."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from himod_rbnics.algebra.expressions import TIME, Expr, walk
from himod_rbnics.native import Struct

# In the order of kernels/program.h.
_OPERATIONS = (
    *("add", "multiply", "power", "divide", "where", "less", "less_equal", "equal"),
    *("minimum", "maximum", "arctan2", "sign", "abs", "exp", "log", "sin", "cos", "tan"),
    *("sinh", "cosh", "tanh", "arcsin", "arccos", "arctan", "erf"),
)


@lru_cache(4)  # the greedy asks at every step
def can_compile(trees: tuple[Expr, ...], parameters: tuple[Expr, ...]) -> bool:
    """Whether the kernels know all their operations. They lack splines and Python functions."""
    leaves = {TIME, *parameters}
    return all(n.op in _OPERATIONS or n.op == "constant" or n in leaves for n in walk(trees))


@lru_cache(4)
def compile_program(trees: tuple[Expr, ...], parameters: tuple[Expr, ...]) -> Struct:
    """The `Program` of kernels/program.h that evaluates the trees at t = 0."""
    nodes = walk([*parameters, *trees])
    slot = {node: index for index, node in enumerate(nodes)}
    steps = []
    for node in filter(lambda node: node.args, nodes):
        code, operands = _OPERATIONS.index(node.op), [slot[arg] for arg in node.args]
        steps.append([code, slot[node], *operands[:3], 0, 0][:5])
        if node.op in ("add", "multiply"):
            steps += [[code, slot[node], slot[node], operand, 0] for operand in operands[2:]]
    constants = np.array([node.data if node.op == "constant" else 0.0 for node in nodes], float)
    results = np.array([slot[tree] for tree in trees], np.int64)
    sizes = len(parameters), len(nodes), len(steps)
    return Struct(*sizes, constants, np.array(steps, np.int64), results)
