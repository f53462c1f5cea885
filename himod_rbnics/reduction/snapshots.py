"""Truth solutions as the material of reduced bases."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from himod_rbnics.fields.programs import Program
from himod_rbnics.linalg.affine import combine
from himod_rbnics.linalg.system import System

# From an estimate of round-off to a level that it stays below. In a flow, loads and pressure
# gradients cancel, and the round-off of their assembly comes on top of that of the solve.
_SAFETY, _FLOW_SAFETY = 10, 200


class Snapshot(NamedTuple):
    """A vector with zero Dirichlet data, and one of the size that its round-off stays below."""

    vector: np.ndarray
    noise: np.ndarray


class Snapshots:
    """Solves a system, and splits its solutions into liftings and one part for each basis.

    Attributes:
        system: An affine system.
        exact: The system that it interpolates, which is the one that is solved; or the same.
        liftings: For each theta of the Dirichlet data, the extension of least norm, as rows.
            They are orthogonal to every basis vector, and add no layer along the boundary.
        names: The bases: "u", or "velocity", "supremizers" and "pressure".
    """

    def __init__(self, system: System, exact: System | None = None) -> None:
        self.system, self.exact, unknowns = system, exact or system, system.unknowns
        self.liftings = np.reshape(system.boundary.terms, (-1, unknowns.size)).copy()
        if len(self.liftings):
            self.liftings -= unknowns.riesz(unknowns.inner_product @ self.liftings.T).T
        self._lifting_thetas = Program(system.boundary.thetas)
        self.is_flow = "pressure" in unknowns.blocks
        self.names = ("velocity", "supremizers", "pressure") if self.is_flow else ("u",)

    def __call__(self, point: np.ndarray) -> dict[str, Snapshot]:
        """The snapshots of one truth solve, by basis."""
        correct = self.exact.solver_at(point)
        solution = correct(None)
        # One step of iterative refinement moves a solution by about its own round-off. That
        # tells a numerical rank in any units, and a velocity that is round-off as a whole.
        noise = correct(solution) - solution + 1e-15 * solution
        noise *= _FLOW_SAFETY if self.is_flow else _SAFETY
        lifting = self._lifting_thetas.stack(self.system.parameters.values(point)) @ self.liftings
        unknowns = self.system.unknowns
        whole = np.array([(solution - lifting) * ~unknowns.fixed, noise])
        if not self.is_flow:
            return {"u": Snapshot(*whole)}
        pressure = whole * unknowns.is_pressure
        supremizer = self.supremizers(pressure, point)
        parts = (whole - pressure, supremizer, pressure)
        return {name: Snapshot(*part) for name, part in zip(self.names, parts, strict=True)}

    def supremizers(self, pressures: np.ndarray, point: np.ndarray) -> np.ndarray:
        """The velocities X^-1 B^T p that realize the inf-sup constant, for pressures as rows."""
        operator, unknowns = self.system.operator, self.system.unknowns
        weights = operator.weights(self.system.parameters.values(point))
        forces = combine(weights, [matrix @ pressures.T for matrix in operator.terms])
        return unknowns.riesz(forces).T * ~unknowns.is_pressure

    @property
    def divergence_is_fixed(self) -> bool:
        """Whether B depends on the parameters through one factor at most."""
        rows = np.flatnonzero(self.system.unknowns.is_pressure)
        return sum(matrix[rows].count_nonzero() > 0 for matrix in self.system.operator.terms) <= 1
