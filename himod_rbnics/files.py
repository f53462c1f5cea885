"""Writing files so that a failure loses nothing."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from himod_rbnics.errors import FileError


@contextmanager
def replacing(target: str | os.PathLike[str], mode: str = "", **options: Any) -> Iterator[IO[Any]]:
    """A new file that takes the place of `target` once it is whole and on disk.

    Args:
        target: The file to write. Until the block ends well, an old one stays as it is.
        mode: "b" for a binary file.
        **options: As for `open`.
    """
    try:
        if os.path.exists(target) and not os.path.isfile(target):  # a pipe cannot be replaced
            with open(target, "w" + mode, **options) as file:
                yield file
            return
        path = Path(os.path.realpath(target))
        draft = path.with_name(f".{uuid.uuid4().hex}.part")
        try:
            with open(draft, "x" + mode, **options) as file:
                if path.exists():
                    shutil.copymode(path, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise FileError(f"Cannot write {os.fspath(target)}: {error.strerror}.") from error
