"""SimVascular's centerlines: a tree of segments with two points each, in any order."""

from __future__ import annotations

import numpy as np

from himod_rbnics.errors import FileError
from himod_rbnics.geometry.files.branches import Branch
from himod_rbnics.geometry.files.trees import ROOT, paths_to
from himod_rbnics.geometry.files.vtk import Lines

# A section's radius over the inscribed sphere's. Beyond these, the plane has cut something else.
_RATIOS = 0.8, 1.5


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


def section_radii(lines: Lines) -> np.ndarray | None:
    """The radii of the sections' areas, which are NaN in junctions; None if the file has none."""
    areas, junctions = map(lines.point_data.get, ("CenterlineSectionArea", "BifurcationId"))
    if areas is None or junctions is None or not areas.ndim == junctions.ndim == 1:
        return None
    return np.sqrt(np.where((junctions < 0) & (areas > 0), areas.astype(float), np.nan) / np.pi)


def with_section_radii(samples: Branch) -> Branch:
    """A path with the radii of its sections' areas, if it has them.

    In a junction and next to it, a section cuts more than one vessel. The radius there is that of
    the inscribed sphere, times the path's usual ratio of the two.
    """
    if samples.sections is None:
        return samples
    ratios, radii = samples.sections / samples.radii, samples.radii
    arc = np.append(0, np.cumsum(np.linalg.norm(np.diff(samples.points, axis=0), axis=1)))
    is_sound = (_RATIOS[0] < ratios) & (ratios < _RATIOS[1])
    is_sound[1:-1] &= (_distances(arc, np.isnan(ratios)) > radii / 2)[1:-1]
    if not is_sound.any():
        return samples._replace(sections=None)
    is_known = is_sound | (_distances(arc, is_sound) > radii)
    ratios = np.where(is_sound, ratios, np.median(ratios[is_sound]))
    return samples._replace(radii=radii * np.interp(arc, arc[is_known], ratios[is_known]))


def _distances(arc: np.ndarray, is_marked: np.ndarray) -> np.ndarray:
    """From each of some ascending positions to the nearest that is marked."""
    marks = np.concatenate([[-np.inf], arc[is_marked], [np.inf]])
    after = np.searchsorted(marks, arc)
    return np.minimum(arc - marks[after - 1], marks[after] - arc)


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
