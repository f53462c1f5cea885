"""The unknowns of a flow, which tell an unstable pair of spaces from other singular problems."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from himod_rbnics.errors import SolverError
from himod_rbnics.linalg.affine import combine
from himod_rbnics.linalg.solver import Inverse, Solver
from himod_rbnics.linalg.system import Unknowns


class FlowUnknowns(Unknowns):
    """Unknowns with a pressure."""

    def prepare(
        self, matrices: tuple[sparse.csr_array, ...], solver: Solver | None = None
    ) -> Callable[[np.ndarray], Inverse]:
        """As for any unknowns, but the error names a pressure that the velocity leaves free."""
        factorize = super().prepare(matrices, solver)

        def diagnosed(weights: np.ndarray) -> Inverse:
            try:
                return factorize(weights)
            except SolverError:
                if self._controls_pressure(combine(weights, matrices)):
                    raise
            raise SolverError(
                "The problem is singular, because these elements are not inf-sup stable: the "
                "velocity has too few free unknowns to determine the pressure. Use more cells, "
                "across and along, or on HiMod raise modes or lower pressure_modes."
            )

        return diagnosed

    def _controls_pressure(self, operator: sparse.csr_array) -> bool:
        """Whether the constraint B has full rank, which is when [I B^T; B 0] has an inverse."""
        u, p = (sparse.diags_array(1.0 * mask) for mask in (~self.is_pressure, self.is_pressure))
        try:
            super().prepare((sparse.csr_array(u + u @ operator @ p + p @ operator @ u),))(
                np.ones(1)
            )
        except SolverError:
            return False
        return True
