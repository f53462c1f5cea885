"""Functions of a junction that the others can stand in for.

Where tubes overlap, each of their spaces alone comes closer to any function as it grows. With many
modes on short cells they are then dependent to round-off, and some functions have to be left out.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components


def redundant(mass: sparse.csr_array, is_needed: np.ndarray, tolerance: float) -> np.ndarray:
    """Whether to leave out each function.

    Args:
        mass: The products of the functions in L2.
        is_needed: Those that have to stay. They must be independent.
        tolerance: The squared distance from the span of those that stay, over the squared norm,
            below which one is left out.
    """
    scaling = sparse.diags_array(mass.diagonal() ** -0.5)
    scaled, is_out = sparse.csr_array(scaling @ mass @ scaling), np.zeros(len(is_needed), bool)
    count, junctions = connected_components(scaled, directed=False)
    for junction in range(count):
        needed, others = (
            np.flatnonzero((junctions == junction) & x) for x in (is_needed, ~is_needed)
        )
        if len(others):
            rows = scaled[others]
            factor = linalg.cholesky(scaled[needed][:, needed].toarray(), lower=True)
            known = linalg.solve_triangular(factor, rows[:, needed].toarray().T, lower=True)
            rest = rows[:, others].toarray() - known.T @ known
            _, pivots, rank, _ = linalg.lapack.dpstrf(rest, tolerance)
            is_out[others[pivots[rank:] - 1]] = True
    return is_out
