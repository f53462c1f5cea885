"""What the coordinates of a reduced flow stand for."""

from __future__ import annotations

from enum import IntEnum


class Kind(IntEnum):
    """The numbers are part of the format of saved models."""

    VELOCITY = 0  # supremizers too
    GIVEN = 1  # Dirichlet data, the profile on the inlet, or the initial value
    PRESSURE = 2
    LUMPED = 3
    CAPACITOR = 4
