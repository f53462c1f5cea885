"""The order in which to eliminate the unknowns of a fiber that branches.

The unknowns of one place are kept together, so the graph to be ordered has two nodes for each cell.
Taking the node of least degree first works along each tube and then through each junction. The
fronts stay as small as the junctions, and the cost is linear in the number of tubes.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from himod_rbnics.linalg.scaling import magnitudes
from himod_rbnics.native.fronts import OutsideFronts, Plan, plan_along

_WIDEST = 4000  # unknowns of a front. Beyond it, MUMPS makes better use of the cache.


def plan_fronts(
    matrices: Sequence[sparse.csr_array],
    free: np.ndarray,
    places: np.ndarray,
    has_one_chain: bool = False,
) -> Plan | None:
    """The result of `plan_along` if the matrices allow it, and else a plan for any sparsity.

    There is none if its fronts would be too wide for the kernels.
    """
    try:
        return plan_along(matrices, free, places, has_one_chain)
    except OutsideFronts:
        plan = _plan_by_degree(matrices, free, places)
        return plan if plan.size.max() <= _WIDEST else None


def _plan_by_degree(
    matrices: Sequence[sparse.csr_array], free: np.ndarray, places: np.ndarray
) -> Plan:
    used, nodes = np.unique(places[free], return_inverse=True)
    members = sparse.csr_array((np.ones(len(free)), (free, nodes)), (len(places), len(used)))
    graph = sum(members.T @ (magnitudes(matrix) @ members) for matrix in matrices)
    turns = _factorize(graph, "MMD_AT_PLUS_A").perm_c.astype(float)
    # A pressure needs a pivot, which the velocities inside one of its cells give it.
    inside = np.full(used.max() + 3, np.inf)
    inside[used + 1] = np.where(used % 2, turns, np.inf)
    earliest = np.minimum(inside[used], inside[used + 2])
    waits = (used % 2 == 0) & (earliest < np.inf)
    turns[waits] = np.maximum(turns, earliest + 0.5)[waits]
    first_order = np.argsort(turns, kind="stable")
    factors = _factorize(graph[first_order][:, first_order], "NATURAL")
    ranks = factors.perm_c[np.argsort(first_order)]
    return _merge(sparse.csc_array(factors.L).sorted_indices(), ranks[nodes])


def _factorize(graph: Any, ordering: str) -> Any:
    """SuperLU's factors of a graph's Laplacian. No entry of them cancels, so they show the fill."""
    from scipy.sparse.linalg import splu  # slow to import, and most problems never need it

    links = sparse.csc_array((graph + graph.T) != 0, dtype=float)
    laplacian = sparse.csc_array(sparse.diags_array(links.sum(axis=0) + 1e-9) - links)
    return splu(laplacian, ordering, diag_pivot_thresh=0, options={"SymmetricMode": True})


def _merge(lower: sparse.csc_array, nodes: np.ndarray) -> Plan:
    """The fronts, from the fill of the nodes and the node of each unknown, both in their order.

    A node shares the front of the one before it if that one is linked to it and to all its links.
    """
    sizes, links = np.bincount(nodes), np.diff(lower.indptr) - 1
    following = lower.indices[np.minimum(lower.indptr[:-1] + 1, lower.nnz - 1)]
    goes_on = (following == np.arange(len(sizes)) + 1) & (links == np.roll(links, -1) + 1)
    lasts, ends = np.flatnonzero(~goes_on), np.cumsum(sizes)
    own = np.diff(ends[lasts], prepend=0)
    later = sparse.csc_array(sparse.tril(lower, -1))[:, lasts].sorted_indices()
    counts = sizes[later.indices]
    offsets = np.append(0, np.cumsum(counts))
    rest = np.arange(offsets[-1]) + np.repeat(ends[later.indices] - offsets[1:], counts)
    right = offsets[later.indptr]
    return Plan(np.argsort(nodes, kind="stable"), own, own + np.diff(right), right[:-1], own, rest)
