"""Refusing work that cannot fit into memory."""

from __future__ import annotations

from himod_rbnics.errors import DiscretizationError
from himod_rbnics.memory import available_memory


def require_memory(size: float, what: str) -> None:
    """Refuse work that needs an estimated `size` in bytes, if the machine has less."""
    if size > (available := available_memory()):
        raise DiscretizationError(
            f"{what} would need about {size / 1e9:,.0f} GB of memory, and this machine has "
            f"{available / 1e9:,.0f} GB. Use fewer cells or modes, or a lower degree."
        )
