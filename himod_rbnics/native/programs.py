"""Expression trees of the parameters as programs for the kernels. See c/program.h."""

from __future__ import annotations

from functools import lru_cache

from himod_rbnics.algebra.expressions import TIME, Expr, walk
from himod_rbnics.native import structs
from himod_rbnics.native.constants import OPERATIONS
from himod_rbnics.native.pointers import doubles, indices


@lru_cache(4)  # the greedy asks at every step
def can_compile(trees: tuple[Expr, ...], symbols: tuple[Expr, ...]) -> bool:
    """Whether the kernels know all their operations. They lack splines and Python functions."""
    leaves = {TIME, *symbols}
    return all(n.op in OPERATIONS or n.op == "constant" or n in leaves for n in walk(trees))


@lru_cache(4)
def compile_program(trees: tuple[Expr, ...], symbols: tuple[Expr, ...]) -> structs.Program:
    """The program that evaluates the trees at t = 0, given the values of the symbols."""
    nodes = walk([*symbols, *trees])
    slot = {node: index for index, node in enumerate(nodes)}
    steps = []
    for node in nodes:
        if not node.args:
            continue
        operation, target = OPERATIONS[node.op], slot[node]
        operands = [slot[arg] for arg in node.args]
        steps.append(structs.Step(operation, target, *operands[:3]))
        if node.op in ("add", "multiply"):  # a step takes two of their operands, and ignores c
            steps += [structs.Step(operation, target, target, more) for more in operands[2:]]
    return structs.Program(
        parameters=len(symbols),
        slots=len(nodes),
        steps=len(steps),
        constants=doubles([node.data if node.op == "constant" else 0.0 for node in nodes]),
        step=(structs.Step * len(steps))(*steps),
        results=indices([slot[tree] for tree in trees]),
    )
