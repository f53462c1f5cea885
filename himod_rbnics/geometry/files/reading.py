"""The reader for each kind of file. Each returns all paths by name, from the inlet onwards."""

from __future__ import annotations

from pathlib import Path

from himod_rbnics.errors import FileError
from himod_rbnics.geometry.files.branches import Branch
from himod_rbnics.geometry.files.contours import is_legacy_group, read_contours
from himod_rbnics.geometry.files.markups import read_markups
from himod_rbnics.geometry.files.pipe_table import read_pipe_table
from himod_rbnics.geometry.files.polylines import read_polylines
from himod_rbnics.geometry.files.swc import read_swc

_READERS = {
    ".vtp": read_polylines,
    ".vtu": read_polylines,
    ".vtk": read_polylines,
    ".swc": read_swc,
    ".ctgr": read_contours,
    ".json": read_markups,
}


def read_pipe(path: str, radius_from: str | None = None) -> dict[str, Branch]:
    """The paths of a vessel's file. The suffix tells its format, and most others are tables."""
    suffix = Path(path).suffix.lower()
    if suffix == ".pth":
        raise FileError(
            f"{path}: a path of SimVascular has no radii. Give its contours (.ctgr), or the "
            "model's centerlines (.vtp)."
        )
    if is_table(path):
        return read_pipe_table(path, radius_from)
    return _READERS.get(suffix, read_contours)(path, radius_from)


def is_table(path: str) -> bool:
    """Whether a file has none of the other formats."""
    return Path(path).suffix.lower() not in _READERS and not is_legacy_group(path)
