"""A field that is known at some times, and is linear between them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from himod_rbnics.errors import ArgumentError
from himod_rbnics.fields.field import Field


@dataclass(frozen=True, eq=False)
class History:
    """Fields at increasing times. With no times, it is one field that never changes.

    Attributes:
        repeats: Whether the times span one cycle, which stands for all earlier and later ones.
    """

    fields: Sequence[Field]
    times: np.ndarray | None = None
    repeats: bool = False

    @property
    def is_steady(self) -> bool:
        """Whether it is the same at all times."""
        return self.times is None

    def weights(self, time: np.ndarray | None) -> Iterator[tuple[Field, np.ndarray]]:
        """The fields that count at some times, each with its weights there."""
        if self.times is None or time is None:
            yield self.fields[0], np.ones(())
            return
        start, span = self.times[0], self.times[-1] - self.times[0]
        if self.repeats:
            time = start + (time - start) % span
        elif (outside := np.abs(time - start - span / 2) > (0.5 + 1e-9) * span).any():
            raise ArgumentError(
                f"A solution used as a coefficient is known from t={start:g} to {start + span:g}, "
                f"but is needed at t={time[outside].flat[0]:g}."
            )
        place = np.interp(time, self.times, np.arange(len(self.times)))
        for step in np.union1d(np.floor(place + 1e-12), np.ceil(place - 1e-12)):
            yield self.fields[int(step)], np.maximum(0, 1 - np.abs(place - step))
