"""Derivatives of expression trees, and substitution into them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

from himod_rbnics.algebra.expressions import (
    COORDINATES,
    ONE,
    ZERO,
    Expr,
    add,
    apply,
    interpolate,
    multiply,
    symbol,
    walk,
)

# f'(a) from a and f(a).
_SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "abs": lambda a, f: apply("sign", a),
    "exp": lambda a, f: f,
    "log": lambda a, f: 1 / a,
    "sin": lambda a, f: apply("cos", a),
    "cos": lambda a, f: -apply("sin", a),
    "tan": lambda a, f: 1 + f**2,
    "sinh": lambda a, f: apply("cosh", a),
    "cosh": lambda a, f: apply("sinh", a),
    "tanh": lambda a, f: 1 - f**2,
    "arcsin": lambda a, f: (1 - a**2) ** -0.5,
    "arccos": lambda a, f: -((1 - a**2) ** -0.5),
    "arctan": lambda a, f: 1 / (1 + a**2),
    "erf": lambda a, f: 2 / math.sqrt(math.pi) * apply("exp", -(a**2)),
    "spline": lambda a, f: interpolate(f.data.derivative, a),
}
_STEPS = ("sign", "less", "less_equal", "equal")


def differentiate(expr: Expr, variable: Expr) -> Expr:
    """The derivative by a symbol, away from the jumps and kinks of the tree."""
    slopes: dict[Expr, Expr] = {}
    for node in walk([expr]):
        inner = [slopes[arg] for arg in node.args]
        if node.op == "symbol":
            slopes[node] = _differentiate_symbol(node, variable)
        elif node.op in _STEPS or all(slope is ZERO for slope in inner):
            slopes[node] = ZERO
        else:
            slopes[node] = _chain_rule(node, inner)
    return slopes[expr]


def substitute(exprs: Sequence[Expr], replacements: Mapping[Expr, Expr]) -> tuple[Expr, ...]:
    """The trees with some of their nodes replaced, and simplified again."""
    new = dict(replacements)
    for node in walk(exprs):
        if node not in new:
            args = tuple(new[arg] for arg in node.args)
            new[node] = node if args == node.args else apply(node.op, *args, data=node.data)
    return tuple(new[expr] for expr in exprs)


def _differentiate_symbol(node: Expr, variable: Expr) -> Expr:
    name, kind, orders = node.data
    if orders is None or variable not in COORDINATES:
        return ONE if node is variable else ZERO
    axis = COORDINATES.index(variable)
    return symbol(name, kind, tuple(order + (a == axis) for a, order in enumerate(orders)))


def _chain_rule(node: Expr, slopes: list[Expr]) -> Expr:
    args = node.args
    match node.op:
        case "add":
            return add(slopes)
        case "multiply":
            return add(multiply([*args[:i], d, *args[i + 1 :]]) for i, d in enumerate(slopes))
        case "power":
            base, exponent = args
            by_base = exponent * base ** (exponent - 1) * slopes[0]
            return by_base if slopes[1] is ZERO else by_base + node * apply("log", base) * slopes[1]
        case "divide":
            return (slopes[0] - node * slopes[1]) / args[1]
        case "where":
            return apply("where", args[0], slopes[1], slopes[2])
        case "minimum":
            return apply("where", apply("less", *args), *slopes)
        case "maximum":
            return apply("where", apply("less", *args), *reversed(slopes))
        case "arctan2":
            y, x = args
            return (x * slopes[0] - y * slopes[1]) / (x**2 + y**2)
        case "call":
            moving = [(i, slope) for i, slope in enumerate(slopes) if slope is not ZERO]
            return add(apply("call", *args, data=node.data.partial(i)) * d for i, d in moving)
    return _SLOPES[node.op](args[0], node) * slopes[0]
