"""The stability constant of a linear truth."""

from __future__ import annotations

import numpy as np

from himod_rbnics.linalg.infsup import inf_sup_constant
from himod_rbnics.linalg.threads import one_thread
from himod_rbnics.truth.building import inner_product_at
from himod_rbnics.truth.truth import Truth


def stability_factor(truth: Truth, point: np.ndarray) -> float:
    """The inf-sup constant, in the norms of the shape at that parameter."""
    if truth.checks.shape:
        truth.checks.shape(point)
    with one_thread():
        operator = truth.operator(truth.parameters.values(point))
        product = inner_product_at(truth.formulation, truth.space, point)
        return inf_sup_constant(operator, product, truth.unknowns)
