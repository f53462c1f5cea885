"""The option of one truth solve on all the ranks of `mpiexec`."""

from __future__ import annotations

from dataclasses import dataclass

from himod_rbnics.options import Option


@dataclass(frozen=True, repr=False)
class Distributed(Option):
    """Solve on all MPI ranks at once: `problem.solve(mu, hm.Distributed())`.

    Each rank assembles one stretch of the fiber, MUMPS factorizes across them, and every rank gets
    the whole solution. It is for any problem on `HiMod`, and does nothing in serial.
    """

    _slot = "ranks"
