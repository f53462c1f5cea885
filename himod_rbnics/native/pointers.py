"""Pointers into numpy arrays.

A typed pointer keeps its array alive, and so does a struct that it is stored in. An array is copied
only if it has another type, or is not contiguous and writable.
"""

from __future__ import annotations

from collections.abc import Collection
from ctypes import CDLL, addressof, c_bool, c_char, c_double, c_int32, c_int64, pointer
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from himod_rbnics.native import structs

_CACHE_LINE = 64  # bytes


class CSR(Protocol):
    """A sparse matrix in compressed rows, such as scipy's `csr_array`."""

    shape: tuple[int, int]
    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray


def doubles(values: ArrayLike) -> Any:
    """A `double *`."""
    return pointer_to(c_double, np.asarray(values, np.float64))


def indices(values: ArrayLike) -> Any:
    """An `index_t *`."""
    return pointer_to(c_int64, np.asarray(values, np.int64))


def sparse_matrices(matrices: Collection[CSR]) -> Any:
    """A `Sparse *`."""
    array = (structs.Sparse * len(matrices))()
    for index, matrix in enumerate(matrices):
        array[index] = structs.Sparse(
            starts=pointer_to(c_int32, np.asarray(matrix.indptr, np.int32)),
            columns=pointer_to(c_int32, np.asarray(matrix.indices, np.int32)),
            entries=doubles(matrix.data),
        )
    return array


def pointer_to(kind: Any, array: np.ndarray) -> Any:
    """A pointer to an array whose elements have the C type `kind`; null if there are none."""
    if not array.size:
        return None
    return pointer(kind.from_buffer(array if array.flags.carray else array.copy()))


def address(array: np.ndarray) -> int:
    """Where a contiguous, writable array starts, for one call during which the caller holds it.

    This is several times faster than `array.ctypes`.
    """
    return addressof(c_char.from_buffer(array)) if array.size else 0  # type: ignore[arg-type]


def aligned_zeros(count: int) -> np.ndarray:
    """Zeros that start at a cache line, so that few vectors straddle two."""
    array = np.zeros(count + _CACHE_LINE // 8)
    start = (-address(array) % _CACHE_LINE) // 8
    return array[start : start + count]


def set_flag(library: str, name: str) -> None:
    """Set a global boolean of a shared library, or of one that it links to."""
    c_bool.in_dll(CDLL(library), name).value = True
