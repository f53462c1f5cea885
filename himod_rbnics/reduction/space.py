"""A reduced space that grows, with the projections that its model needs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from himod_rbnics.linalg.affine import Affine
from himod_rbnics.linalg.orthonormal import OrthonormalBasis
from himod_rbnics.online.estimator import Residual
from himod_rbnics.online.system import Output, ReducedSystem, Stack
from himod_rbnics.reduction.residuals import ExactResidual, SketchedResidual
from himod_rbnics.reduction.snapshots import Snapshot, Snapshots

_BLOCK = 2**21  # numbers in the images of the vectors that are projected together
_KEPT = 2**17  # and in those that are kept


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
        self._projected: np.ndarray = np.empty((len(self.matrices), 0, len(snapshots.liftings)))
        sketch = sketch or bool(snapshots.exact.operator.remainders)
        self._residual = (SketchedResidual if sketch else ExactResidual)(self._unknowns)
        self._loads = np.reshape(self._system.load.terms, (-1, self._unknowns.size))
        self._residual.add(self._loads)
        # The first images of vectors are kept, which spares a small problem the transposes.
        shape = len(self.matrices), self._unknowns.size
        self._images = np.empty((_KEPT // (shape[0] * shape[1] + 1), *shape))
        self._take_images(0, _apply(self.matrices, snapshots.liftings.T))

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
                self.sizes[name] += len(self._basis) - before
        if len(self._basis) == self._counts[-1]:
            return False
        self._counts.append(len(self._basis))
        self.levels.append(snapshots)
        return True

    def system(self) -> ReducedSystem:
        """The Galerkin projection."""
        system, basis = self._system, self._basis.vectors
        return ReducedSystem(
            Stack(system.operator.thetas, self._project()[: len(system.operator.thetas)]),
            Stack(system.load.thetas, self._loads @ basis.T),
            self.snapshots.lifting_thetas.exprs,
            np.array(self._counts),
            basis[:, self._unknowns.is_pressure].any(axis=1),
            np.ones(len(self._counts), dtype=bool),
        )

    def residual(self) -> Residual:
        """The offline part of the residual norms."""
        self._project()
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

    def _project(self) -> np.ndarray:
        """The matrices (q, basis, liftings + basis), brought up to date with the basis."""
        basis, liftings, size = self._basis.vectors, self.snapshots.liftings, self._unknowns.size
        count, lifts = len(self.matrices), len(liftings)
        while (old := self._projected.shape[1]) < len(basis):
            new = basis[old : old + _BLOCK // (count * size + 1) + 1]
            end, columns = old + len(new), np.ascontiguousarray(new.T)
            grown = np.empty((count, end, lifts + end))
            grown[:, :old, : lifts + old] = self._projected
            if lifts + old <= len(self._images):
                rows = self._images[: lifts + old].reshape(-1, size) @ columns
                rows = rows.reshape(lifts + old, count, len(new))
                grown[:, old:, : lifts + old] = rows.transpose(1, 2, 0)
            else:
                rows = _apply([matrix.T for matrix in self.matrices], columns).swapaxes(0, 1)
                grown[:, old:, :lifts] = rows @ liftings.T
                grown[:, old:, lifts : lifts + old] = rows @ basis[:old].T
            images = _apply(self.matrices, columns)
            tested = images.reshape(-1, size) @ basis[:end].T
            grown[:, :, lifts + old :] = tested.reshape(len(new), count, end).transpose(1, 2, 0)
            self._projected = grown
            self._take_images(lifts + old, images)
        return self._projected

    def _take_images(self, first: int, images: np.ndarray) -> None:
        room = self._images[first : first + len(images)]
        room[:] = images[: len(room)]
        self._residual.add(images.reshape(-1, self._unknowns.size))


def _apply(matrices: Sequence[sparse.sparray], columns: np.ndarray) -> np.ndarray:
    """The images (columns, matrices, unknowns)."""
    images = np.empty((columns.shape[1], len(matrices), len(columns)))
    for q, matrix in enumerate(matrices):
        images[:, q] = (matrix @ (columns if len(images) != 1 else columns[:, 0])).T
    return images
