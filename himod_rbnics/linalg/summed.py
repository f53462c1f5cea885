"""Sums over the ranks of a distributed solve.

Every number and every vector of such a solve is whole, and has the same bits on all ranks, so that
they all take the same branches. Only a matrix stays in parts.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from himod_rbnics.linalg.entries import Entries
from himod_rbnics.parallel import gather, world


def total(part: Any) -> Any:
    """The sum of a number or of an array over the ranks."""
    first, *others = gather(f"a sum of the shape {np.shape(part)}", part)
    return sum(others, first)


def summed(part: Any) -> Any:
    """The sum of what each rank has assembled."""
    return Summed(part) if sparse.issparse(part) or isinstance(part, Entries) else total(part)


@dataclass(frozen=True, eq=False)
class Summed:
    """A matrix that is the sum of one part from each rank. All ranks have to use it together.

    It is no scipy matrix, so that code which would take a part for the whole fails.
    """

    part: Any
    __array_ufunc__ = None  # numpy then leaves `vector @ matrix` to this class

    def __matmul__(self, other: Any) -> Any:
        return summed(self.part @ other)

    def __rmatmul__(self, other: Any) -> Any:
        return summed(other @ self.part)

    def __rmul__(self, factor: float) -> Summed:
        return Summed(factor * self.part)

    def __add__(self, other: Any) -> Summed:
        return Summed(self.part + part_of(other))

    __radd__ = __add__

    def __abs__(self) -> Summed:
        """A bound on the sizes of the entries, which is sharp where one rank alone has a part."""
        return Summed(abs(self.part))

    def __getitem__(self, index: Any) -> Summed:
        return Summed(self.part[index])

    def diagonal(self) -> np.ndarray:
        """The entries on the diagonal."""
        return total(self.part.diagonal())

    def tocsr(self) -> Summed:
        """The same matrix, with its parts in compressed rows."""
        return Summed(self.part.tocsr())


def part_of(matrix: Any) -> Any:
    """This rank's part of a matrix. One that every rank has whole counts on the first."""
    if isinstance(matrix, Summed):
        return matrix.part
    return sparse.csr_array(matrix.shape) if world().rank else matrix
