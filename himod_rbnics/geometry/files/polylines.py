"""Centerlines in VTK files, whose lines are whole paths, VMTK's tracts or single segments."""

from __future__ import annotations

import numpy as np

from himod_rbnics.errors import FileError
from himod_rbnics.geometry.files.branches import (
    MAX_BRANCHES,
    Branch,
    check_samples,
    from_shared_end,
)
from himod_rbnics.geometry.files.radii import RADII, as_radii, find_size
from himod_rbnics.geometry.files.simvascular import join_segments, section_radii
from himod_rbnics.geometry.files.unmarked import split
from himod_rbnics.geometry.files.vmtk import join_tracts
from himod_rbnics.geometry.files.vtk import Lines, read_lines
from himod_rbnics.tables.names import listed


def read_polylines(path: str, radius_from: str | None = None) -> dict[str, Branch]:
    """The paths of a `.vtp`, `.vtu` or `.vtk` file."""
    lines = read_lines(path)
    samples = Branch(lines.points, _radii(path, lines, radius_from), np.arange(len(lines.points)))
    if radius_from is None:
        samples = samples._replace(sections=section_radii(lines))
    if not len(lines.numbers):
        check_samples(samples, f"{path}: point")
        return from_shared_end(split(path, samples))
    if "CenterlineIds" in lines.line_data:
        paths = join_tracts(path, lines)
    elif np.diff(lines.offsets).max() == 2:
        paths = join_segments(path, lines, samples.radii)
    else:
        paths = _whole_lines(lines)
    # A single point is no path, and leaves the others their numbers.
    paths = {k: numbers for k, numbers in paths.items() if len(numbers) > 1}
    if not 0 < len(paths) <= MAX_BRANCHES:
        raise FileError(f"{path} has {len(paths):,} lines, and may have 1 to {MAX_BRANCHES}.")
    branches = {str(k): samples.take(numbers) for k, numbers in paths.items()}
    for branch in branches.values():
        check_samples(branch, f"{path}: point")
    return from_shared_end(branches)


def _radii(path: str, lines: Lines, radius_from: str | None) -> np.ndarray:
    scalars = [name for name, array in lines.point_data.items() if array.ndim == 1]
    size = find_size(path, scalars, radius_from)
    if size is None:
        raise FileError(
            f"{path} has no point data named {', '.join(RADII)} or diameter. It has "
            f"{listed(list(lines.point_data))}."
        )
    return as_radii(scalars[size], lines.point_data[scalars[size]].astype(float))


def _whole_lines(lines: Lines) -> dict[int, np.ndarray]:
    """Each line, joined to the next if they meet in a point that no other line uses."""
    numbers, starts = lines.numbers, lines.offsets[1:-1]
    starts = starts[(starts > 0) & (starts < len(numbers))]
    meets = numbers[starts - 1] == numbers[starts]
    joined = meets & (np.bincount(numbers)[numbers[starts]] == 2)
    return dict(enumerate(np.split(numbers, np.unique(starts[~joined]))))
