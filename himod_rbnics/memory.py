"""How much memory there is."""

from __future__ import annotations

import math
import os
from pathlib import Path


def available_memory() -> float:
    """The bytes of the machine or of its container; infinity where the system does not tell."""
    if not hasattr(os, "sysconf"):
        return math.inf
    available = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    container = Path("/sys/fs/cgroup/memory.max")
    if container.is_file() and (limit := container.read_text().strip()).isdigit():
        return min(available, int(limit))
    return available
