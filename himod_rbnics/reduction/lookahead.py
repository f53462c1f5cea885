"""The offline part of the default estimate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from himod_rbnics.online.estimator import Residual
from himod_rbnics.online.lookahead import Lookahead
from himod_rbnics.online.nonlinear import Tensor
from himod_rbnics.online.system import ReducedSystem, Stack
from himod_rbnics.reduction.space import ReducedSpace

#: Random functions that measure its residual. Only a ratio of two norms is needed, to about 25%.
SKETCH = 16


def look_ahead(space: ReducedSpace, system: ReducedSystem) -> Lookahead:
    """The estimate that compares the sizes of a space."""
    residual = space.residual()
    if residual.is_multiplier.any():
        parameters = space.snapshots.truth.parameters
        thetas = system.operator.weights(parameters.values(parameters.center), ())
        gain = _constraint_gain(residual, system, thetas, len(space.matrices))
        residual = _as_one_equation(residual, np.where(residual.is_multiplier, gain, 1))
    return Lookahead(system, residual, space.metric())


def _constraint_gain(
    residual: Residual, system: ReducedSystem, thetas: np.ndarray, matrices: int
) -> float:
    """|A w| / |B w| over the states w of the basis, which has the unit of a viscosity."""
    if not system.is_multiplier.any():  # without their supremizers, B w may be round-off
        return 0.0
    start = len(system.load.thetas) + matrices * len(system.lifting)
    terms = residual.terms[start:].reshape(len(system.is_multiplier), matrices, -1)
    images = thetas @ terms[~system.is_multiplier, : len(thetas)]
    a, b = (np.linalg.norm(images[:, residual.is_multiplier == role]) for role in (False, True))
    return float(a / b) if b else 0.0


def _as_one_equation(residual: Residual, scales: np.ndarray) -> Residual:
    """The residual with scaled columns, all under one norm."""
    quadratic = residual.quadratic
    if quadratic:
        stack = quadratic.stack
        quadratic = Tensor(Stack(stack.thetas, stack.terms * scales[:, None, None]))
    is_multiplier = np.zeros(len(scales), dtype=bool)
    return replace(
        residual, terms=residual.terms * scales, is_multiplier=is_multiplier, quadratic=quadratic
    )
