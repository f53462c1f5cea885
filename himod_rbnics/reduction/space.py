"""A reduced space that grows, with the projections that its model needs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from himod_rbnics.linalg.affine import Affine
from himod_rbnics.linalg.orthonormal import OrthonormalBasis
from himod_rbnics.online.estimator import Residual
from himod_rbnics.online.system import Output, ReducedSystem, Stack
from himod_rbnics.reduction.residuals import ExactResidual, SketchedResidual
from himod_rbnics.reduction.snapshots import Snapshot, Snapshots


class ReducedSpace:
    """Nested spaces, orthonormal in H1 x L2. Each new vector costs one row and one column.

    Args:
        snapshots: The source of the vectors.
        more: Matrices to project beside the terms of the operator.
        sketch: Whether to sketch the residual, as is done anyway if the operator is interpolated.

    Attributes:
        matrices: All matrices that are projected.
        sizes: How many vectors each basis has contributed.
        levels: The snapshots that each level was made from.
    """

    #: Whether the model is exact at the parameters that `enrich` was called with.
    reproduces = True

    def __init__(self, snapshots: Snapshots, more: tuple = (), sketch: bool = False) -> None:
        self.snapshots, self._system = snapshots, snapshots.system
        self._unknowns = self._system.unknowns
        self.sizes = Counter(dict.fromkeys(snapshots.names, 0))
        self.levels: list[Mapping[str, Sequence[Snapshot]]] = []
        self._counts = [0]
        self._basis = OrthonormalBasis(self._unknowns.inner_product)
        self.matrices = self._system.operator.terms + more
        self._transposes = [matrix.T for matrix in self.matrices]
        self._operator: np.ndarray = np.empty((len(self.matrices), 0, len(snapshots.liftings)))
        sketch = sketch or bool(snapshots.exact.operator.remainders)
        self._residual = (SketchedResidual if sketch else ExactResidual)(self._unknowns)
        self._residual.add(self._system.load.terms)
        for lifting in snapshots.liftings:
            self._residual.add([matrix @ lifting for matrix in self.matrices])

    def __len__(self) -> int:
        return len(self.levels)

    @property
    def vectors(self) -> np.ndarray:
        """The liftings and then the basis, as rows."""
        return np.concatenate([self.snapshots.liftings, self._basis.vectors])

    def emptied(self) -> ReducedSpace:
        """An empty space of the same kind."""
        return ReducedSpace(self.snapshots)

    def enrich(self, point: np.ndarray, room: int | None) -> bool:
        """Add up to `room` sizes from the truth at one parameter, unless it holds nothing new."""
        return self.add_level({name: [part] for name, part in self.snapshots(point).items()})

    def add_modes(self, modes: Mapping[str, np.ndarray]) -> bool:
        """Add sizes with the next row of each basis, for as long as one has any left."""
        size = len(self)
        for n in range(max(map(len, modes.values()))):
            rows = {name: modes[name][n : n + 1] for name in self.snapshots.names}
            self.add_level({name: [Snapshot(m, 1e-13 * m) for m in r] for name, r in rows.items()})
        return len(self) > size

    def add_level(self, snapshots: Mapping[str, Sequence[Snapshot]]) -> bool:
        """Add the next size from snapshots by basis, unless they hold nothing new."""
        for name, group in snapshots.items():
            for vector, noise in group:
                before = len(self._basis)
                self._basis.extend(vector, self._basis.norm(noise))
                if len(self._basis) > before:
                    self.sizes[name] += 1
                    self._project_last_vector()
        if len(self._basis) == self._counts[-1]:
            return False
        self._counts.append(len(self._basis))
        self.levels.append(snapshots)
        return True

    def system(self) -> ReducedSystem:
        """The Galerkin projection."""
        system, basis = self._system, self._basis.vectors
        loads = np.reshape(system.load.terms, (-1, self._unknowns.size)) @ basis.T
        return ReducedSystem(
            Stack(system.operator.thetas, self._operator[: len(system.operator.thetas)]),
            Stack(system.load.thetas, loads),
            self.snapshots.lifting_thetas.exprs,
            np.array(self._counts),
            basis[:, self._unknowns.is_pressure].any(axis=1),
            np.ones(len(self._counts), dtype=bool),
        )

    def residual(self) -> Residual:
        """The offline part of the residual norms."""
        return self._residual.finish()

    def output(self, parts: Sequence[Affine]) -> Output:
        """The projection of an output's constant, linear and quadratic parts."""
        vectors = self.vectors
        projections = (lambda c: c, lambda f: vectors @ f, lambda a: vectors @ (a @ vectors.T))
        stacks = []
        for arity, (part, project) in enumerate(zip(parts, projections, strict=True)):
            shape = (len(part.terms),) + (len(vectors),) * arity
            stacks.append(Stack(part.thetas, np.reshape([project(t) for t in part.terms], shape)))
        return Output(*stacks)

    def _project_last_vector(self) -> None:
        basis, matrices = self._basis.vectors, self.matrices
        shape = len(matrices), self._unknowns.size
        images = np.reshape([matrix @ basis[-1] for matrix in matrices], shape)
        adjoint = np.reshape([matrix @ basis[-1] for matrix in self._transposes], shape)
        grown = np.empty(np.add(self._operator.shape, (0, 1, 1)))
        grown[:, :-1, :-1] = self._operator
        grown[:, -1] = np.hstack([adjoint @ self.snapshots.liftings.T, adjoint @ basis.T])
        grown[:, :, -1] = images @ basis.T
        self._operator = grown
        self._residual.add(images)
