"""Unknowns that hold a vector in a frame of their own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Rotation:
    """The unknowns of a slanted end, as normal and tangential components.

    Zero tangential velocity then fixes single unknowns, like any other Dirichlet condition.

    Attributes:
        unknowns: The components (n, dimension) of each vector.
        frame: An orthogonal matrix whose columns are their directions, the normal first.
    """

    unknowns: np.ndarray
    frame: np.ndarray

    def __post_init__(self) -> None:
        if self.unknowns.ndim != 2 or self.frame.shape != self.unknowns.shape[1:] * 2:
            raise ValueError("a rotation needs one direction for each component")


def to_cartesian(
    rotations: Sequence[Rotation], vector: np.ndarray, inverse: bool = False
) -> np.ndarray:
    """A vector of unknowns with Cartesian components throughout, or the reverse."""
    vector = vector.copy() if rotations else vector
    for rotation in rotations:
        frame = rotation.frame if inverse else rotation.frame.T
        vector[rotation.unknowns] = vector[rotation.unknowns] @ frame
    return vector
