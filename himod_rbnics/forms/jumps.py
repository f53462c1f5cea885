"""Jumps that cross a quadrature grid obliquely, integrated to second order."""

from __future__ import annotations

from collections.abc import Sequence

from himod_rbnics.algebra.calculus import differentiate, substitute
from himod_rbnics.algebra.expressions import (
    COORDINATES,
    ONE,
    SPACE,
    ZERO,
    Expr,
    add,
    apply,
    constant,
    walk,
)
from himod_rbnics.errors import FormError

_HUGE = constant(1e300)


def soften(
    trees: Sequence[Expr], level_sets: Sequence[Expr], spacing: Sequence[Expr | float]
) -> tuple[Expr, ...]:
    """The trees, with each point beside a jump given its share of the values on both sides.

    Args:
        trees: The integrands.
        level_sets: The differences a - b of the comparisons a < b to treat.
        spacing: The largest gap between points along each reference coordinate.
    """
    parts = [[tree] for tree in trees]
    for step in walk(trees, SPACE):
        if step.op not in ("less", "less_equal") or step.args[0] - step.args[1] not in level_sets:
            continue
        level_set = step.args[0] - step.args[1]
        try:
            slopes = [
                differentiate(level_set, x) * h for x, h in zip(COORDINATES, spacing, strict=False)
            ]
        except FormError:
            continue
        ramp = 0.5 - level_set * add(slope**2 for slope in slopes) ** -0.5
        excess = apply("minimum", apply("maximum", ramp, ZERO), ONE) - step
        sides = (substitute(trees, {step: side}) for side in (ONE, ZERO))
        for own, inside, outside in zip(parts, *sides, strict=True):
            change = excess * (inside - outside)
            # A branch may well be NaN or infinite on the side where it is not taken.
            own.append(apply("where", apply("less", apply("abs", change), _HUGE), change, ZERO))
    return tuple(map(add, parts))
