"""The functions of a junction on a stack of patches, and the sums that assembly makes of them.

A function is a shape function N_i times a blended mode Z_k. Only the factors are kept, and each
sum multiplies them out as it goes: in c/patches.c, or without the kernels in numpy. The indices are

==== ==========================================================
g    patch
t    tube of a patch
m    function of a cell, as i k
p    point of a patch
a    derivative; as an index of a jet, 0 stands for the value
j    one of several fields that have these functions
==== ==========================================================
"""

from __future__ import annotations

import math
from ctypes import addressof

import numpy as np

from himod_rbnics.native import structs
from himod_rbnics.native.constants import POINTS
from himod_rbnics.native.loader import find_library
from himod_rbnics.native.pointers import address, aligned_zeros, doubles


class PatchTable:
    """The factors at the points of some patches, whose number is a multiple of `POINTS`.

    Args:
        shapes: The N_i and their slopes along the tube's own fiber, (2 i, g, t, p).
        along: The derivatives (a, g, t, p) of that fiber's coordinate. None are given for values.
        jacobians: Those (x a, g, t, p) of the physical coordinates.
        across: The jets (a k, g, t, p) of the Z_k.

    Attributes:
        shifts: A constant (g, t, m, x) that is added to each function's physical gradient. It
            starts at zero, and may be written to.
    """

    def __init__(
        self, shapes: np.ndarray, along: np.ndarray, jacobians: np.ndarray, across: np.ndarray
    ) -> None:
        parts, (patches, tubes, points) = (shapes, along, jacobians, across), shapes.shape[1:]
        self._limits = np.cumsum([len(part) for part in parts])
        # Each block of points has all its rows together, so that the kernels read straight on.
        self._jets = _zeros(patches, tubes, points // POINTS, self._limits[-1], POINTS)
        blocks = [part.reshape(len(part), *self._jets.shape[:3], POINTS) for part in parts]
        np.concatenate(blocks, out=np.moveaxis(self._jets, 3, 0))
        dimension, nodes = len(along), len(shapes) // 2
        modes = len(across) // (1 + dimension)
        self.shifts = np.zeros((patches, tubes, nodes * modes, dimension))
        self._shape = patches, tubes, nodes * modes, points
        sizes = *self._jets.shape[:3], nodes, modes, dimension, self._limits[-1]
        self._table = structs.Table(*sizes, doubles(self._jets), doubles(self.shifts))

    def combine(self, weights: np.ndarray) -> np.ndarray:
        """The sums (g, t, m, p) of each function's jet with weights (a, g, p), or of its value."""
        if not (library := find_library()):
            return np.einsum("agp,agtmp->gtmp", weights, self._expanded(len(weights)))
        weights, out = np.ascontiguousarray(weights), np.empty(self._shape)
        library.patches_combine(
            addressof(self._table), len(weights) - 1, *map(address, (weights, out))
        )
        return out

    def evaluate(self, unknowns: np.ndarray, length: int) -> np.ndarray:
        """The jets (j, a, g, p) of that length, of the fields with the unknowns (j, g, t, m)."""
        if not (library := find_library()):
            return np.einsum("jgtm,agtmp->jagp", unknowns, self._expanded(length))
        unknowns = np.ascontiguousarray(unknowns)
        out = np.zeros((len(unknowns), length, self._shape[0], self._shape[3]))
        arrays = address(unknowns), address(out)
        library.patches_evaluate(addressof(self._table), length - 1, len(unknowns), *arrays)
        return out

    def test(self, weights: np.ndarray) -> np.ndarray:
        """The sums (j, g, t, m) over the points of each jet with weights (j, a, g, p)."""
        count, length = weights.shape[:2]
        if not (library := find_library()):
            return np.einsum("jagp,agtmp->jgtm", weights, self._expanded(length))
        weights, out = np.ascontiguousarray(weights), np.empty((count, *self._shape[:3]))
        library.patches_test(
            addressof(self._table), length - 1, count, address(weights), address(out)
        )
        return out

    def _expanded(self, length: int) -> np.ndarray:
        """The jets (a, g, t, m, p) of the functions."""
        patches, tubes, _, points = self._shape
        rows = self._jets.swapaxes(2, 3).reshape(patches, tubes, -1, points)
        both, along, jacobians, across = np.split(rows, self._limits[:-1], axis=2)
        (shapes, slopes), dimension = np.split(both, 2, axis=2), along.shape[2]
        across = across.reshape(patches, tubes, 1 + dimension, -1, points)[:, :, :length]
        jets = np.einsum("gtip,gtakp->agtikp", shapes, across)
        if length > 1:
            jets[1:] += np.einsum("gtip,gtap,gtkp->agtikp", slopes, along, across[:, :, 0])
        jets = jets.reshape(length, *self._shape)
        if length > 1:
            jacobians = jacobians.reshape(patches, tubes, dimension, dimension, points)
            jets[1:] += self.shifts @ np.moveaxis(jacobians, 3, 0)
        return jets


def _zeros(*shape: int) -> np.ndarray:
    return aligned_zeros(math.prod(shape)).reshape(shape)
