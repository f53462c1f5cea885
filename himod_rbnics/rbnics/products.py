"""The check of a user's inner product."""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import splu

from himod_rbnics.errors import FormError
from himod_rbnics.truth.truth import Truth


def check_inner_product(truth: Truth) -> None:
    """Refuse a form that is no inner product on the free unknowns."""
    unknowns = truth.unknowns
    matrix = unknowns.inner_product
    free = np.flatnonzero(~unknowns.fixed)
    block = matrix[free][:, free]
    try:
        # Without pivoting, the pivots of a symmetric matrix have the signs of its eigenvalues.
        factors = splu(block.tocsc(), diag_pivot_thresh=0, options={"SymmetricMode": True})
        pivots = factors.U.diagonal()[factors.perm_c]
        is_definite = (pivots > 1e-10 * np.abs(block.diagonal())).all()
    except RuntimeError:
        is_definite = False
    states, multipliers = map(np.flatnonzero, unknowns.roles.T)
    coupling = matrix[multipliers][:, states]
    if abs(block - block.T).max() > 1e-10 * abs(block).max() or coupling.count_nonzero():
        is_definite = False
    if not is_definite:
        raise FormError(
            f"{truth.formulation.inner_product.name} must be symmetric and positive definite, in "
            "each variable by itself. A seminorm needs Dirichlet data, or add inner(u, v) * dx."
        )
