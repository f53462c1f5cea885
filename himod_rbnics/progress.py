"""The progress bar of long work."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

from himod_rbnics.parallel import rank

Item = TypeVar("Item")


def progress(items: Iterable[Item], description: str, total: int | None = None) -> Iterable[Item]:
    """The items, with a bar that appears after a second, on the terminal of rank 0 only."""
    silent = True if rank() else None
    return tqdm(items, description, total, delay=1.0, leave=False, disable=silent)
