"""How a solution is spread over its modes, from the squares of its unknowns alone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Spectrum(NamedTuple):
    """Weights (unknowns,) that turn squared unknowns into squared norms of the states.

    The norms are those of the reference domain, so they hold no unit of length. Products of
    different modes are left out.

    Attributes:
        mass: For the L2 norm.
        roughness: For the L2 norm of the derivatives across. A lifting has none.
        is_highest: Whether each unknown belongs to the highest modes of its node.
        constant: The unknowns of the states that are closest to 1 everywhere.
        degrees: The most degrees that the modes span on an axis.
    """

    mass: np.ndarray
    roughness: np.ndarray
    is_highest: np.ndarray
    constant: np.ndarray
    degrees: int
