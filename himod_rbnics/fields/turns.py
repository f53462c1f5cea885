"""Unknowns that hold a vector in a frame of their own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Turn:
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
            raise ValueError("a turn needs one direction for each component")


def to_cartesian(turns: Sequence[Turn], vector: np.ndarray, inverse: bool = False) -> np.ndarray:
    """A vector of unknowns with Cartesian components throughout, or the reverse."""
    vector = vector.copy() if turns else vector
    for turn in turns:
        vector[turn.unknowns] = vector[turn.unknowns] @ (turn.frame if inverse else turn.frame.T)
    return vector
