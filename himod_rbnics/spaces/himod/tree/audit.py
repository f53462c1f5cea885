"""The warning that the fixed rule of the junctions does not resolve a coefficient."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from himod_rbnics.algebra.expressions import Expr
from himod_rbnics.algebra.programs import Program, Values
from himod_rbnics.errors import QuadratureWarning, warn
from himod_rbnics.reference.maps import at
from himod_rbnics.reference.tree.rules import Rule

_TOLERANCE = 1e-2  # of the integral of the coefficients' absolute values over the tree
_CHUNK = 2**15


class Audit(NamedTuple):
    """Rules on which each tube counts wholly, so that they need no blend.

    Attributes:
        used: That of the junctions.
        finer: The same with more points.
        elsewhere: One for the other cells, which sets the scale.
    """

    used: Rule
    finer: Rule
    elsewhere: Rule

    def check(self, trees: Sequence[Expr], values: Values) -> None:
        """Warn if the finer rule gives other integrals of the coefficients of one form."""
        program = Program(trees)
        (used, _), (finer, size) = (_integrals(program, values, x) for x in (self.used, self.finer))
        missed = np.abs(used - finer).sum()
        if missed > _TOLERANCE * size.sum():
            whole = size.sum() + _integrals(program, values, self.elsewhere)[1].sum()
            if missed > _TOLERANCE * whole:
                warn(
                    "A coefficient jumps or has a narrow peak inside a junction, and its integral "
                    f"may be off by {missed / whole:.0%}. Give the tubes there more cells, or "
                    "smooth it.",
                    QuadratureWarning,
                )


def _integrals(program: Program, values: Values, rule: Rule) -> np.ndarray:
    """Those (2, trees) of each coefficient and of its absolute value."""
    totals = np.zeros((2, len(program.exprs)))
    for xi, eta, weights in rule.chunks(_CHUNK) if len(rule.xi) else ():
        found = program.stack({**values, **at(xi, eta)}, weights.shape).reshape(weights.size, -1)
        totals += weights.ravel() @ np.array([found, np.abs(found)])
    return totals
