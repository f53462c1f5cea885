"""An even random choice from a stream, the same on every rank."""

from __future__ import annotations

from typing import TypeVar

import numpy as np

Item = TypeVar("Item")


class Reservoir(list[Item]):
    """At most so many of the items that it has been offered."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._seen, self._random = capacity, 0, np.random.default_rng(0)

    def offer(self, item: Item) -> None:
        """Keep an item, with the chance that each earlier one has had."""
        self._seen += 1
        if len(self) < self._capacity:
            self.append(item)
        elif (place := self._random.integers(self._seen)) < self._capacity:
            self[place] = item
