"""The same problem on finer HiMod discretizations."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import ufl

from himod_rbnics.errors import ArgumentError
from himod_rbnics.forms.terminals import Known
from himod_rbnics.problems.problem import Problem
from himod_rbnics.spaces.himod.discretization import HiMod

AnyProblem = TypeVar("AnyProblem", bound=Problem)


def himod_of(problem: Any) -> HiMod:
    """The discretization of a problem, which has to be a HiMod."""
    if not isinstance(problem, Problem) or not isinstance(problem.discretization, HiMod):
        raise ArgumentError(f"Expected a problem on hm.HiMod(...), not {problem!r:.200}.")
    return problem.discretization


def moved(problem: AnyProblem, discretization: HiMod) -> AnyProblem:
    """A copy of a problem on another discretization of its geometry.

    The constructor does not run again, since it may take any arguments. The copy keeps the
    attributes, forgets what was cached, and has the new `h` wherever an attribute used the old.
    """
    twin = copy.copy(problem)
    h = Known(discretization.geometry.dimension, [discretization._cell_length])
    for name, value in vars(problem).items():
        if isinstance(getattr(type(problem), name, None), cached_property):
            delattr(twin, name)
        elif isinstance(value, ufl.core.expr.Expr | ufl.Form):
            setattr(twin, name, ufl.replace(value, {problem.h: h}))
    twin.discretization = discretization
    return twin


def finer(himod: HiMod, pieces: Any, counts: np.ndarray, degree: int | None = None) -> HiMod:
    """A discretization with each cell cut into `pieces` and given the `counts` (c, counts)."""
    pieces = np.broadcast_to(pieces, himod.cells)
    ends = np.concatenate([[0], np.cumsum(pieces)])

    def by_cell(table: np.ndarray) -> np.ndarray:
        return np.repeat(table[:, 0] if table.shape[1] == 1 else table, pieces, axis=0)

    velocity, pressure = himod._counts
    chosen = himod.pressure_modes is not None
    return HiMod(
        himod.geometry,
        np.interp(np.arange(ends[-1] + 1), ends, himod.vertices),
        degree or himod.degree,
        by_cell(counts),
        himod.basis,
        by_cell(pressure + counts - velocity) if chosen else None,
        axisymmetric=himod.axisymmetric,
    )


def more_modes(himod: HiMod, least: int, share: float) -> np.ndarray:
    """Counts (c, counts) whose degree across is higher by a share, and by `least` at least."""
    return himod._regraded(lambda n: n + np.maximum(least, (share * n).astype(int)))


def enriched(himod: HiMod, modes: bool = True) -> HiMod:
    """The discretization whose solution stands in for the exact one."""
    counts = more_modes(himod, 4 if himod.geometry.dimension == 2 else 2, 0.5)
    return finer(himod, 2, counts if modes else himod._counts[0], max(himod.degree, 2))
