"""Truth solutions as the material of reduced bases."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from himod_rbnics.algebra.programs import Program, Values
from himod_rbnics.linalg.affine import Affine, combine
from himod_rbnics.linalg.system import System
from himod_rbnics.parallel import share
from himod_rbnics.progress import progress
from himod_rbnics.reduction.checkpoint import Checkpoint, Step

# From an estimate of round-off to a level that it stays below. In a flow, loads and pressure
# gradients cancel, and the round-off of their assembly comes on top of that of the solve.
_SAFETY, _FLOW_SAFETY = 10, 200


class Snapshot(NamedTuple):
    """A vector with zero Dirichlet data, and one of the size that its round-off stays below."""

    vector: np.ndarray
    noise: np.ndarray


class Snapshots:
    """Solves a system, and splits its solutions into liftings and one part for each basis.

    Args:
        exact: The system to solve.
        make_affine: Removes the remainders of a term, if the system has any.

    Attributes:
        system: The affine system to project.
        liftings: For each theta of the Dirichlet data, the extension of least norm, as rows.
            They are orthogonal to every basis vector, and add no layer along the boundary.
        names: The bases: "u", or "velocity", "supremizers" and "pressure".
        checkpoint: Where solves are kept and looked up, if anywhere.
    """

    checkpoint: Checkpoint | None = None

    def __init__(
        self, exact: System, make_affine: Callable[[Affine], Affine] = lambda affine: affine
    ) -> None:
        self.exact, unknowns = exact, exact.unknowns
        operator, load, data = map(make_affine, (exact.operator, exact.load, exact.boundary))
        self.system = replace(exact, operator=operator, load=load, boundary=data)
        self.liftings = np.reshape(data.terms, (-1, unknowns.size)).copy()
        if len(self.liftings):
            self.liftings -= unknowns.riesz(unknowns.inner_product @ self.liftings.T).T
        self.lifting_thetas = Program(data.thetas)
        self.is_flow = "pressure" in unknowns.blocks
        self.names = ("velocity", "supremizers", "pressure") if self.is_flow else ("u",)

    def __call__(self, point: np.ndarray) -> dict[str, Snapshot]:
        """The snapshots of a steady truth solve, by basis."""
        (snapshots,) = self.series(point)
        return snapshots

    def series(self, points: np.ndarray) -> Iterator[dict[str, Snapshot]]:
        """The snapshots, by basis, at a point or at each of many, and at each time step."""

        def take(point: np.ndarray) -> Iterator[tuple[Values, np.ndarray, dict[str, Snapshot]]]:
            steps = self.checkpoint(self._solve, point) if self.checkpoint else self._solve(point)
            for values, solution, noise in steps:
                yield values, solution, self.split(solution, noise, values)

        solves: Iterable[Any] = share(take, np.atleast_2d(points))
        for steps in progress(solves, "Snapshots", len(points)) if points.ndim == 2 else solves:
            for values, solution, snapshots in steps:
                self._remember(values, solution)
                yield snapshots

    def _remember(self, values: Values, solution: np.ndarray) -> None:
        """Take note of a solution, on every rank."""

    def _solve(self, point: np.ndarray) -> Iterator[Step]:
        rows = self.exact.solve(point, refine=True)
        solution, correction = rows[0], rows[1]
        # One step of iterative refinement moves a solution by about its own round-off. That
        # tells a numerical rank in any units, and a velocity that is round-off as a whole.
        noise = correction + 1e-15 * solution
        noise *= _FLOW_SAFETY if self.is_flow else _SAFETY
        yield self.system.parameters.values(point), solution, noise

    def split(self, solution: np.ndarray, noise: np.ndarray, values: Values) -> dict[str, Snapshot]:
        """A solution less its lifting, by basis."""
        unknowns = self.system.unknowns
        if len(self.liftings):
            solution = solution - self.lifting_thetas.stack(values) @ self.liftings
        solution = np.where(unknowns.fixed, 0.0, solution)
        if not self.is_flow:
            return {"u": Snapshot(solution, noise)}
        whole = np.array([solution, noise])
        pressure = whole * unknowns.is_pressure
        parts = (whole - pressure, self._supremizers(pressure, values), pressure)
        return {name: Snapshot(*part) for name, part in zip(self.names, parts, strict=True)}

    def supremizers(self, pressures: np.ndarray, point: np.ndarray) -> np.ndarray:
        """The velocities X^-1 B^T p that realize the inf-sup constant, for pressures as rows."""
        return self._supremizers(pressures, self.system.parameters.values(point))

    @property
    def lifting_norms(self) -> np.ndarray:
        """The norm of each lifting."""
        images = self.system.unknowns.inner_product @ self.liftings.T
        return np.sqrt(np.einsum("ij,ji->i", self.liftings, images))

    @property
    def divergence_is_fixed(self) -> bool:
        """Whether B depends on the parameters through one factor at most."""
        return len(self._gradients) <= 1

    def _supremizers(self, pressures: np.ndarray, values: Values) -> np.ndarray:
        if not len(pressures):
            return pressures
        unknowns, terms = self.system.unknowns, self._gradients
        weights = self.system.operator.weights(values)[list(terms)]
        forces = combine(weights, [matrix @ pressures.T for matrix in terms.values()])
        return unknowns.riesz(forces).T * ~unknowns.is_pressure

    @cached_property
    def _gradients(self) -> dict[int, sparse.csr_array]:
        """The terms of B^T, by their place in the operator."""
        mask = sparse.diags_array(1.0 * self.system.unknowns.is_pressure)
        columns = {q: matrix @ mask for q, matrix in enumerate(self.system.operator.terms)}
        return {q: matrix for q, matrix in columns.items() if matrix.count_nonzero()}
