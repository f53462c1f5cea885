"""The size `n` that a user asks of a reduced model."""

from __future__ import annotations

from himod_rbnics.errors import ReductionError, SolverError, whole_number
from himod_rbnics.online.system import ReducedSystem


def checked_size(system: ReducedSystem, n: int | None) -> int:
    """`n` as an int, if the system has that size. None stands for the largest."""
    if n is None:
        return system.size
    if type(n) is int and 0 <= n <= system.size:
        return n
    size = whole_number(n, "n", 0, ReductionError)
    if size > system.size:
        raise ReductionError(f"n={n} is above the size of the model, which is {system.size}.")
    return size


def stable_size(system: ReducedSystem, n: int | None) -> int:
    """As `checked_size`, for a size at which the system is to be solved."""
    size = checked_size(system, n)
    if not system.is_stable[size]:
        raise SolverError(
            f"The reduced space of size {size} is not inf-sup stable, so its pressure would "
            "be wrong. Build the model with as many supremizers as pressure modes."
        )
    return size
