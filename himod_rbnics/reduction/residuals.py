"""The offline part of residual norms."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from himod_rbnics.linalg.orthonormal import OrthonormalBasis, stack_padded
from himod_rbnics.linalg.system import Unknowns
from himod_rbnics.online.estimator import Residual

_SKETCH = 64  # random functions for each equation, which give a norm to about 10%


class ExactResidual:
    """Collects terms by the coordinates of their Riesz representers in an orthonormal basis."""

    def __init__(self, unknowns: Unknowns) -> None:
        self._unknowns = unknowns
        self._representers = OrthonormalBasis(unknowns.inner_product)
        self._rows: list[np.ndarray] = []

    def add(self, functionals: Sequence[np.ndarray] | np.ndarray) -> None:
        """Take more terms, as rows."""
        if not len(functionals):
            return
        pressure = self._unknowns.is_pressure
        for representer in self._unknowns.riesz(np.transpose(functionals)).T:
            # The two equations stay apart, so that each has a norm of its own.
            parts = (
                [representer * ~pressure, representer * pressure]
                if pressure.any()
                else [representer]
            )
            rows = [self._representers.extend(part) for part in parts]
            self._rows.append(stack_padded(rows, len(self._representers)).sum(axis=0))

    def finish(self) -> Residual:
        """The residual with the terms so far."""
        is_pressure = self._representers.vectors[:, self._unknowns.is_pressure].any(axis=1)
        return Residual(stack_padded(self._rows, len(self._representers)), is_pressure)


class SketchedResidual:
    """Collects terms by their values on random functions z with covariance X^-1.

    The mean of r(z)^2 is the squared dual norm of r. An interpolated operator has so many terms
    that their representers would span the truth's whole space; a sketch has a fixed size.
    """

    def __init__(self, unknowns: Unknowns) -> None:
        free = np.flatnonzero(~unknowns.fixed)
        product = sparse.csc_array(unknowns.inner_product[free][:, free])
        # Without pivoting, X = U^T D^-1 U: noise times U^T D^-1/2 has the covariance X.
        upper = splu(product, permc_spec="NATURAL", diag_pivot_thresh=0).U
        noise = np.random.default_rng(0).standard_normal((len(free), _SKETCH))
        loads = np.zeros((unknowns.size, _SKETCH))
        loads[free] = upper.T @ (noise / np.sqrt(_SKETCH * upper.diagonal())[:, None])
        functions, pressure = unknowns.riesz(loads), unknowns.is_pressure[:, None]
        parts = [functions * ~pressure, functions * pressure] if pressure.any() else [functions]
        self.functions = np.hstack(parts)
        self._rows = [np.empty((0, self.functions.shape[1]))]

    def add(self, functionals: Sequence[np.ndarray] | np.ndarray) -> None:
        """Take more terms, as rows."""
        self._rows.append(np.reshape(functionals, (-1, len(self.functions))) @ self.functions)

    def finish(self) -> Residual:
        """The residual with the terms so far."""
        return Residual(np.concatenate(self._rows), np.arange(self.functions.shape[1]) >= _SKETCH)
