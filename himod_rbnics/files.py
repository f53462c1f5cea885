"""Writing files so that a failure loses nothing."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
    with writing(target):
        if os.path.exists(target) and not os.path.isfile(target):  # a pipe cannot be replaced
            with open(target, "w" + mode, **options) as file:
                yield file
            return
        path = Path(os.path.realpath(target))
        draft = _draft_beside(path)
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


@contextmanager
def creating(target: Path) -> Iterator[Path]:
    """The name of a draft that becomes `target`, unless another process has made that first."""
    draft = _draft_beside(target)
    with writing(target):
        try:
            yield draft
            with suppress(FileExistsError):
                try:
                    os.link(draft, target)
                except OSError:  # without hard links, the name is taken while the file is empty
                    target.touch(exist_ok=False)
                    draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def writing(target: str | os.PathLike[str]) -> Iterator[None]:
    """Turn a failure of the disk into an error that names the file and the cause."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or f"the disk may be full ({error})"  # numpy drops the errno
        raise FileError(f"Cannot write {os.fspath(target)}: {cause}.") from error


def _draft_beside(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex}.part")
