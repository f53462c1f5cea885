"""SWC files: a row for each point, with its id, type, x, y, z, radius and its parent's id."""

from __future__ import annotations

import numpy as np

from himod_rbnics.errors import FileError
from himod_rbnics.geometry.files.branches import MAX_POINTS, Branch, check_samples, check_size
from himod_rbnics.geometry.files.radii import find_size
from himod_rbnics.geometry.files.trees import ROOT, paths_to
from himod_rbnics.tables.text import Text


def read_swc(path: str, radius_from: str | None = None) -> dict[str, Branch]:
    """The paths from a root to each end, numbered from 0 in the order of the ends' rows."""
    find_size(path, ["radius"], radius_from)  # refuses any other name
    rows, table = _read_rows(path)
    samples = Branch(table[:, 2:5], table[:, 5], rows)
    check_samples(samples, f"{path}: row")
    parents = _find_parents(path, rows, table[:, 0], table[:, 6])
    leaves = np.setdiff1d(np.flatnonzero(parents != ROOT), parents)
    paths = paths_to(path, leaves, parents)
    if not paths:
        raise FileError(f"{path}: no point has a parent, so there is no path.")
    return {str(k): samples.take(numbers) for k, numbers in enumerate(paths)}


def _read_rows(path: str) -> tuple[np.ndarray, np.ndarray]:
    """The numbers (n,) of the rows that hold points, and their seven columns (n, 7)."""
    check_size(path)
    try:
        with open(path, "rb") as file:
            text = Text(file)  # kept until the file is closed
            lines = {row: line for row, line in text if _holds_a_point(line)}
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from error
    except FileError as error:
        raise FileError(f"{path}: {error}") from None
    if not 0 < len(lines) <= MAX_POINTS:
        raise FileError(f"{path} has {len(lines):,} points, and may have 1 to {MAX_POINTS:,}.")
    try:
        return np.array(list(lines)), np.loadtxt(lines.values(), usecols=range(7), ndmin=2)
    except ValueError as error:
        raise FileError(
            f"{path} needs rows of id, type, x, y, z, radius and parent, between blanks: "
            f"{str(error).rstrip('.')}."
        ) from None


def _holds_a_point(text: str) -> bool:
    return text.lstrip()[:1] not in ("", "#", "\x1a")


def _find_parents(path: str, rows: np.ndarray, ids: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The position of each point's parent. A root's is negative, or 0 if no point has that id."""
    order = np.argsort(ids, kind="stable")
    repeated = order[1:][np.diff(ids[order]) == 0]
    if len(repeated):
        raise FileError(f"{path}: row {rows[repeated[0]]} repeats the id {ids[repeated[0]]:.0f}.")
    parents = order[np.searchsorted(ids[order], wanted).clip(max=len(ids) - 1)]
    is_found = ids[parents] == wanted
    (orphans,) = np.nonzero(~is_found & ~(wanted <= 0))
    if len(orphans):
        raise FileError(
            f"{path}: row {rows[orphans[0]]} has the parent {wanted[orphans[0]]:.0f}, which is "
            "no row's id."
        )
    return np.where(is_found, parents, ROOT)
