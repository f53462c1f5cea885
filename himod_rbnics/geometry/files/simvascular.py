"""SimVascular's centerlines: a tree of segments with two points each, in any order."""

from __future__ import annotations

import numpy as np

from himod_rbnics.errors import FileError
from himod_rbnics.geometry.files.trees import ROOT, paths_to
from himod_rbnics.geometry.files.vtk import Lines


def join_segments(path: str, lines: Lines, radii: np.ndarray) -> dict[int, np.ndarray]:
    """The numbers of the points from the inlet to each outlet.

    The paths are in the order of SimVascular's `CenterlineId`, or else of their last segments.
    """
    starts, ends = _segments(lines, radii).T
    if _repeats(ends):  # they run towards the inlet
        starts, ends = ends, starts
    if _repeats(ends):
        raise FileError(
            f"{path}: its segments form a loop or run in both directions, so no inlet is known."
        )
    parents = np.full(len(lines.points), ROOT)
    parents[ends] = starts
    outlets = ends[~np.isin(ends, starts)]
    on_paths = lines.point_data.get("CenterlineId")  # (n, paths): whether a point lies on a path
    if on_paths is not None and on_paths.ndim == 2:
        outlets = outlets[np.argsort(on_paths[outlets].argmax(axis=1), kind="stable")]
    return dict(enumerate(paths_to(path, outlets, parents)))


def _segments(lines: Lines, radii: np.ndarray) -> np.ndarray:
    """The distinct pairs (m, 2) of points, in the order of the file."""
    firsts = lines.offsets[:-1][np.diff(lines.offsets) == 2]
    pairs = lines.numbers[firsts[:, None] + [0, 1]]
    if not _repeats(pairs):  # each segment has its own copies of its points
        samples = np.column_stack([lines.points, radii])
        _, original, copy = np.unique(samples, axis=0, return_index=True, return_inverse=True)
        pairs = original[copy.ravel()][pairs]
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    return pairs[np.sort(np.unique(pairs, axis=0, return_index=True)[1])]


def _repeats(numbers: np.ndarray) -> bool:
    return np.unique(numbers).size < numbers.size
