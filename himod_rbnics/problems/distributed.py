"""One truth solve on all the ranks of `mpiexec`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from himod_rbnics.algebra.programs import Values
from himod_rbnics.errors import DiscretizationError
from himod_rbnics.forms.formulation import Formulation
from himod_rbnics.options import Option
from himod_rbnics.spaces.discretization import Discretization
from himod_rbnics.spaces.himod.part import restrict
from himod_rbnics.truth.truth import Truth


@dataclass(frozen=True, repr=False)
class Distributed(Option):
    """Solve on all MPI ranks at once: `problem.solve(mu, hm.Distributed())`.

    Each rank assembles one stretch of the fiber, MUMPS factorizes across them, and every rank gets
    the whole solution. It is for steady linear problems on `HiMod`, and does nothing in serial.
    """

    _slot = "ranks"


class DistributedTruth(Truth):
    """A truth whose matrices, loads and outputs are this rank's part of a sum."""

    def __init__(self, discretization: Discretization, formulation: Formulation, team: Any) -> None:
        from himod_rbnics.linalg.distributed import DistributedSolver

        if len(discretization._vertices) <= team.size:
            raise DiscretizationError(f"{team.size} ranks need at least as many cells.")
        super().__init__(discretization, formulation)
        restrict(self.space, team.rank, team.size)
        self._team, self._projection_checked = team, True
        part, size = self.unknowns.assemble_inner_product, self.unknowns.size

        def inner_product() -> LinearOperator:
            matrix = part()
            return LinearOperator((size, size), lambda x: team.allreduce(matrix @ x), dtype=float)

        solver = partial(DistributedSolver, team=team)
        self.unknowns = replace(self.unknowns, solver=solver, assemble_inner_product=inner_product)

    def outputs(self, vector: np.ndarray, values: Values) -> dict[str, float]:
        parts = self._team.allgather(own := super().outputs(vector, values))
        return {name: sum(part[name] for part in parts) for name in own}
