"""The offline part of residual norms."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from himod_rbnics.linalg.householder import GrowingQR
from himod_rbnics.linalg.unknowns import Unknowns
from himod_rbnics.online.estimator import Residual

_NARROW = 300  # the widest band that is factorized in its own order


class ExactResidual:
    """Collects terms by the coordinates of their Riesz representers in an orthonormal basis."""

    def __init__(self, unknowns: Unknowns) -> None:
        self._unknowns, product = unknowns, unknowns.inner_product
        self._waiting: list[np.ndarray] = []
        # The equations of the states and the constraints stay apart, each with a norm of its own.
        self._blocks = [np.flatnonzero(r & ~unknowns.fixed) for r in unknowns.roles.T if r.any()]
        self._factors = [
            GrowingQR(len(b), None if unknowns.whiten else product[b][:, b]) for b in self._blocks
        ]

    def add(self, functionals: Sequence[np.ndarray] | np.ndarray) -> None:
        """Take more terms, as rows."""
        if len(functionals):
            self._waiting.append(np.reshape(functionals, (-1, self._unknowns.size)))

    def finish(self) -> Residual:
        """The residual with the terms so far."""
        if self._waiting:
            functionals, self._waiting = np.concatenate(self._waiting), []
            vectors = (self._unknowns.whiten or self._unknowns.riesz)(functionals.T)
            for block, factor in zip(self._blocks, self._factors, strict=True):
                factor.extend(vectors[block].T)
        tables = [factor.coordinates for factor in self._factors]
        terms = np.concatenate(tables, axis=1)
        return Residual(terms, np.arange(terms.shape[1]) >= tables[0].shape[1])


class SketchedResidual:
    """Collects terms by their values on random functions z with covariance X^-1.

    The mean of r(z)^2 is the squared dual norm of r. An interpolated operator has so many terms
    that their representers would span the truth's whole space; a sketch has a fixed size.

    Args:
        unknowns: Those of the truth.
        count: The number of functions for each equation.
    """

    def __init__(self, unknowns: Unknowns, count: int) -> None:
        unknowns.require_norm(unknowns.inner_product)
        free = np.flatnonzero(~unknowns.fixed)
        product = sparse.csc_array(unknowns.inner_product[free][:, free])
        # Without pivoting, X = U^T D^-1 U: noise times U^T D^-1/2 has the covariance X.
        is_narrow = np.subtract(*product.nonzero()).max(initial=0) <= _NARROW
        order = "NATURAL" if is_narrow else "MMD_AT_PLUS_A"
        factors = splu(product, order, diag_pivot_thresh=0, options={"SymmetricMode": True})
        upper, noise = factors.U, np.random.default_rng(0).standard_normal((len(free), count))
        loads = np.zeros((unknowns.size, count))
        loads[free] = (upper.T @ (noise / np.sqrt(count * upper.diagonal())[:, None]))[
            factors.perm_c
        ]
        self._count, functions = count, unknowns.riesz(loads)
        self.functions = np.hstack([functions * r[:, None] for r in unknowns.roles.T if r.any()])
        self._rows = [np.empty((0, self.functions.shape[1]))]

    def add(self, functionals: Sequence[np.ndarray] | np.ndarray) -> None:
        """Take more terms, as rows."""
        self._rows.append(np.reshape(functionals, (-1, len(self.functions))) @ self.functions)

    def finish(self) -> Residual:
        """The residual with the terms so far."""
        return Residual(
            np.concatenate(self._rows), np.arange(self.functions.shape[1]) >= self._count
        )
