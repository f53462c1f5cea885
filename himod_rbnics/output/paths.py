"""The files and folders that users name for results."""

from __future__ import annotations

import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from himod_rbnics.errors import FileError


def read_path(path: Any, suffixes: Collection[str]) -> Path:
    """The argument as a path, if it ends in one of the suffixes."""
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in suffixes:
        raise FileError(f"Cannot write {path!r}: give a file name ending in {', '.join(suffixes)}.")
    return Path(path)


def make_folder(path: str | os.PathLike[str]) -> Path:
    """The folder, which is made if it does not exist."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"Cannot make the folder {path}: {error.strerror}.") from error
    return Path(path)
