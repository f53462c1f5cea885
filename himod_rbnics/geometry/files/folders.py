"""The paths of a whole tree, from one file or from the folder that holds its files."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

from himod_rbnics.errors import FileError
from himod_rbnics.geometry.files.branches import MAX_BRANCHES, Branch, NoPathError
from himod_rbnics.geometry.files.channel_table import read_channel
from himod_rbnics.geometry.files.columns import open_table
from himod_rbnics.geometry.files.contours import is_legacy_group
from himod_rbnics.geometry.files.reading import is_table, read_pipe
from himod_rbnics.tables.names import listed

_SUBFOLDERS = ("segmentations", "groups")  # of a project of SimVascular, and of a legacy one
_MARKUPS = ".mrk.json"
_CENTERLINES = (".vtp", ".vtu", ".vtk", ".swc")
_TABLES = (".csv", ".tsv", ".txt", ".dat")


class Source(NamedTuple):
    """What was read.

    Attributes:
        place: The file or the folder that held the paths.
        paths: Those by name, in the order of the file, or of the files' names.
        skipped: The files that hold no path, each with the reason.
    """

    place: str
    paths: dict[str, Branch]
    skipped: tuple[str, ...] = ()


def read_tree(path: str, radius_from: str | None) -> Source:
    """The paths of a file; or a folder's contours, else its markups, else its one centerline."""
    if not Path(path).is_dir():
        return Source(path, _read_file(path, radius_from))
    entries = _entries(Path(path))
    inner = [x for name in _SUBFOLDERS for x in entries if x.name.lower() == name and x.is_dir()]
    for folder in [Path(path), *inner]:
        files = [entry for entry in _entries(folder) if entry.is_file()]
        groups = _ending_in(files, ".ctgr") or [x for x in files if is_legacy_group(str(x))]
        if groups:
            return _read_each(folder, groups, radius_from)
    files = [entry for entry in entries if entry.is_file()]
    if markups := _ending_in(files, _MARKUPS):
        if others := _ending_in(files, *_CENTERLINES):
            raise _ambiguous(path, [*others, *markups])
        return _read_each(Path(path), markups, radius_from)
    return _read_only(
        path, _ending_in(files, *_CENTERLINES) or _ending_in(files, *_TABLES), radius_from
    )


def _read_file(path: str, radius_from: str | None) -> dict[str, Branch]:
    if radius_from is None and is_table(path) and _is_plane(path):
        return read_channel(path)
    return read_pipe(path, radius_from)


def _is_plane(path: str) -> bool:
    """Whether a table has a width, and no third coordinate or radius."""
    names = {"width": (), "z": (), "radius": ("r", "diameter", "d")}
    try:
        with open_table(path, names, (), ("radius",)) as table:
            return set(table.names) == {"width"}
    except FileError:  # the reader of pipes will name the cause
        return False


def _entries(folder: Path) -> list[Path]:
    """The visible entries by name, with numbers by their value."""

    def key(entry: Path) -> tuple[str, str]:
        stem = entry.name.casefold().partition(".")[0]
        return re.sub(r"\d+", lambda number: number[0].zfill(20), stem), entry.name

    try:
        return sorted(
            (x for x in folder.iterdir() if x.name[0] != "." and x.name[-1] != "~"), key=key
        )
    except OSError as error:
        raise FileError(f"Cannot read {folder}: {error.strerror}.") from error


def _ending_in(files: list[Path], *suffixes: str) -> list[Path]:
    return [file for file in files if file.name.lower().endswith(suffixes)]


def _read_each(folder: Path, files: list[Path], radius_from: str | None) -> Source:
    """The paths of files that each hold a part of the tree, named by their stems."""
    if len(files) > MAX_BRANCHES:
        raise FileError(f"{folder} has more than {MAX_BRANCHES} files of vessels.")
    paths: dict[str, Branch] = {}
    skipped = []
    for file in files:
        try:
            own = read_pipe(str(file), radius_from)
        except NoPathError as error:
            skipped.append(str(error))
            continue
        stem = file.name[: -len(_MARKUPS)] if _ending_in([file], _MARKUPS) else file.stem
        for key, samples in own.items():
            name = stem if len(own) == 1 else f"{stem}_{key}"
            if name in paths:
                raise FileError(f"{folder} has two vessels that are called {name!r}. Rename one.")
            paths[name] = samples
    if not paths:
        raise FileError(f"{folder} holds no vessel. {skipped[0]}")
    return Source(str(folder), paths, tuple(skipped))


def _read_only(folder: str, files: list[Path], radius_from: str | None) -> Source:
    """The paths of the one file that has any. Surfaces and waveforms may lie beside it."""
    found, reasons = [], []
    for file in files:
        try:
            paths = _read_file(str(file), radius_from)
        except FileError as error:
            reasons.append(f"\n  {error}")
            continue
        if not any(path.straight for path in paths.values()):  # as two columns of any kind are
            found.append(Source(str(file), paths))
        if len(found) > 1:
            raise _ambiguous(folder, [Path(each.place) for each in found])
    if not found:
        raise FileError(
            f"{folder} holds no contours (.ctgr, or legacy groups), no markups ({_MARKUPS}) and no "
            f"centerline with radii.{''.join(reasons[:5])}"
        )
    return found[0]


def _ambiguous(folder: str, files: list[Path]) -> FileError:
    names = listed([file.name for file in files])
    return FileError(f"{folder} holds several centerlines, such as {names}. Name one of them.")
