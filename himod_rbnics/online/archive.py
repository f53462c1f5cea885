"""The container of a saved model: an `.npz` archive of plain arrays, read with suspicion."""

from __future__ import annotations

import hashlib
import math
import os
import zipfile
from collections.abc import Mapping
from typing import IO

import numpy as np

from himod_rbnics.errors import FileError
from himod_rbnics.files import replacing

MAX_ARRAYS = 10_000
MAX_INFLATION = 100  # of a compressed archive; those that we write are not compressed

Path = str | os.PathLike[str]


def write_archive(path: Path, arrays: Mapping[str, np.ndarray]) -> None:
    """Write the arrays. An old file stays whole until the new one is."""
    if len(arrays) > MAX_ARRAYS:
        raise FileError(
            f"Cannot write {os.fspath(path)}: it would have over {MAX_ARRAYS:,} arrays."
        )
    with replacing(path, "b") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def read_archive(path: Path) -> dict[str, np.ndarray]:
    """The arrays, none of which may claim more memory than the size of the file accounts for."""
    name = os.fspath(path)
    try:
        file = open(path, "rb")  # noqa: SIM115  (the errors of opening and of reading differ)
    except OSError as error:
        raise FileError(f"Cannot read {name}: {error.strerror}.") from error
    with file:
        if file.read(2) != b"PK":
            raise FileError(f"{name} is not a saved model: it is not an .npz archive.")
        try:
            return _read_members(zipfile.ZipFile(file), os.fstat(file.fileno()).st_size)
        except Exception as error:  # zipfile, zlib and numpy's header parser raise a dozen kinds
            raise FileError(f"{name} is truncated or corrupt: {error!s:.200}") from error


def checksum(arrays: Mapping[str, np.ndarray]) -> np.ndarray:
    """The SHA-256 of names, types, shapes and contents, as bytes."""
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {list(array.shape)}".encode())
        digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return np.frombuffer(digest.digest(), dtype=np.uint8)


def _read_members(archive: zipfile.ZipFile, size: int) -> dict[str, np.ndarray]:
    members = archive.infolist()
    if len(members) > MAX_ARRAYS:
        raise ValueError(f"it has more than {MAX_ARRAYS:,} arrays")
    if (declared := sum(member.file_size for member in members)) > MAX_INFLATION * size:
        raise ValueError(f"it declares a size of {declared:,} bytes, and has {size:,}")
    arrays = {}
    for member in members:
        with archive.open(member) as file:
            arrays[member.filename.removesuffix(".npy")] = _read_array(file, member.file_size)
    for array in arrays.values():  # an empty one takes no room until it is used
        if math.prod(filter(None, array.shape)) > MAX_INFLATION * size:
            raise ValueError(f"an empty array declares the size {array.shape}")
    return arrays


def _read_array(file: IO[bytes], size: int) -> np.ndarray:
    if np.lib.format.read_magic(file) != (1, 0):
        raise ValueError("an array has an unknown header")
    shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded")
    if math.prod(shape) * dtype.itemsize != size - file.tell() or max(shape, default=0) > 2**31:
        raise ValueError(f"an array declares the size {shape}, and has {size:,} bytes")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)
