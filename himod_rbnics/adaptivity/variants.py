"""The same problem on finer HiMod discretizations."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np

from himod_rbnics.errors import ArgumentError
from himod_rbnics.problems.problem import Problem, faithful_copy
from himod_rbnics.spaces.himod.discretization import HiMod, mode_counts, regraded

AnyProblem = TypeVar("AnyProblem", bound=Problem)


def himod_of(problem: Any) -> HiMod:
    """The discretization of a problem, which has to be a HiMod."""
    if not isinstance(problem, Problem) or not isinstance(problem.discretization, HiMod):
        raise ArgumentError(f"Expected a problem on hm.HiMod(...), not {problem!r:.200}.")
    return problem.discretization


def moved(problem: AnyProblem, discretization: HiMod) -> AnyProblem:
    """A copy of a problem on another discretization of its geometry.

    The constructor does not run again, since it may take any arguments. The copy keeps the
    attributes, in which `h` stands for the new cells.
    """
    twin = faithful_copy(problem)
    twin.discretization = discretization
    return twin


def finer(himod: HiMod, pieces: Any, counts: np.ndarray, degree: int | None = None) -> HiMod:
    """A discretization with each cell cut into `pieces` and given the `counts` (c, counts)."""
    pieces = np.broadcast_to(pieces, himod.cells)
    ends = np.concatenate([[0], np.cumsum(pieces)])

    def by_cell(table: np.ndarray) -> np.ndarray:
        return np.repeat(table[:, 0] if table.shape[1] == 1 else table, pieces, axis=0)

    states, multipliers = mode_counts(himod)
    chosen = himod.pressure_modes is not None
    return HiMod(
        himod.geometry,
        np.interp(np.arange(ends[-1] + 1), ends, himod.vertices),
        degree or himod.degree,
        by_cell(counts),
        himod.basis,
        by_cell(multipliers + counts - states) if chosen else None,
        axisymmetric=himod.axisymmetric,
    )


def more_modes(himod: HiMod, least: int, share: float) -> np.ndarray:
    """Counts (c, counts) whose degree across is higher by a share, and by `least` at least."""
    return regraded(himod, lambda n: n + np.maximum(least, (share * n).astype(int)))


def enriched(himod: HiMod, modes: bool = True) -> HiMod:
    """The discretization whose solution stands in for the exact one."""
    counts = more_modes(himod, 4 if himod.geometry.dimension == 2 else 2, 0.5)
    return finer(himod, 2, counts if modes else mode_counts(himod)[0], max(himod.degree, 2))
