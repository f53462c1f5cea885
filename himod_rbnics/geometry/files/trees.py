"""The paths through a tree whose points each know their parent."""

from __future__ import annotations

import numpy as np

from himod_rbnics.errors import FileError
from himod_rbnics.geometry.files.branches import MAX_BRANCHES, MAX_POINTS

ROOT = -1
"""The parent of a point that has none."""


def paths_to(path: str, leaves: np.ndarray, parents: np.ndarray) -> list[np.ndarray]:
    """For each leaf, the numbers of the points from its root to it.

    Args:
        path: The file, for messages.
        leaves: The numbers of the last points.
        parents: For each point, the number of the one before it, or `ROOT`.
    """
    if len(leaves) > MAX_BRANCHES:
        raise FileError(f"{path} has more than {MAX_BRANCHES} outlets.")
    # ancestors[k][p] lies 2^k points before p. The last entry makes ROOT its own parent.
    ancestors = [np.append(parents, ROOT)]
    while (ancestors[-1] != ROOT).any():
        if 2 ** (len(ancestors) - 1) > len(parents):
            raise FileError(f"{path}: its points form a loop, not a tree.")
        ancestors.append(ancestors[-1][ancestors[-1]])
    paths, total = [], 0
    for leaf in leaves:
        upstream = np.array([leaf])
        for ancestor in ancestors:
            upstream = np.append(upstream, ancestor[upstream])
        paths.append(upstream[upstream != ROOT][::-1])
        total += len(paths[-1])
        if total > 25 * MAX_POINTS:
            raise FileError(f"{path} has more than {25 * MAX_POINTS:,} points on its paths.")
    return paths
