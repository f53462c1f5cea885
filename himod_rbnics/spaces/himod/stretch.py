"""The part of a space's integrals that falls to one of several ranks."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Stretch(NamedTuple):
    """One of several equal parts of the fiber. By default it is the only one.

    Attributes:
        total: Adds up an array over all parts. Their ranks all have to call it.
    """

    rank: int = 0
    ranks: int = 1
    total: Callable[[np.ndarray], np.ndarray] = np.asarray

    def of(self, array: np.ndarray) -> np.ndarray:
        """Its rows of an array."""
        return np.array_split(array, self.ranks)[self.rank]
