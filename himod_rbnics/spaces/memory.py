"""Refusing work that cannot fit into memory."""

from __future__ import annotations

import os
from pathlib import Path

from himod_rbnics.errors import DiscretizationError


def require_memory(size: float, what: str) -> None:
    """Refuse work that needs an estimated `size` in bytes, if the machine has less."""
    available = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    container = Path("/sys/fs/cgroup/memory.max")
    if container.is_file() and (limit := container.read_text().strip()).isdigit():
        available = min(available, int(limit))
    if size > available:
        raise DiscretizationError(
            f"{what} would need about {size / 1e9:,.0f} GB of memory, and this machine has "
            f"{available / 1e9:,.0f} GB. Use fewer cells or modes, or a lower degree."
        )
