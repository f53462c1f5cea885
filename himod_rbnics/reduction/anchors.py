"""Proved stability constants at a few parameters, chosen so that they bound it at all others."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from himod_rbnics.errors import SolverError
from himod_rbnics.linalg.affine import Affine, combine
from himod_rbnics.linalg.certificates import ROUGH, Prover
from himod_rbnics.linalg.infsup import inf_sup_constant
from himod_rbnics.linalg.system import System
from himod_rbnics.online.bounds import Stretch
from himod_rbnics.online.stability import Anchors, Brezzi, InfSup
from himod_rbnics.progress import progress
from himod_rbnics.reduction.exploration import explore

_KEPT = 0.15  # a point is covered if its bound keeps this share of the anchor's value
_SAMPLES = 100_000  # points that the anchors have to cover

#: The value at some thetas and the slopes (q, 2) away from them; None if there is no bound.
Anchor = tuple[float, np.ndarray] | None


def bound_stability(system: System, training: np.ndarray, limit: int) -> InfSup | Brezzi:
    """Bounds of the stability constants on the parameter range, from `limit` anchors at most."""
    points = np.concatenate([training, explore(system.parameters, _SAMPLES)])
    thetas = system.operator.weights(system.parameters.values(points), (len(points),))
    thetas = thetas[np.isfinite(thetas).all(axis=1)]
    if not system.unknowns.is_pressure.any():
        return InfSup(_cover(thetas, _Equation(system).anchor, limit))
    flow = _Flow(system)
    alpha, beta = (_cover(thetas, anchor, limit) for anchor in (flow.coercivity, flow.inf_sup))
    return Brezzi(alpha, beta, flow.continuity)


def bound_stretch(system: System, inner_product: Affine) -> Stretch:
    """A bound of the inner product on any shape by that on the nominal one, where it is 1."""
    prover = Prover(system.unknowns.inner_product, np.flatnonzero(~system.unknowns.fixed))
    lower, upper = np.array([prover.spectrum(-term) for term in inner_product.terms]).T
    nominal = inner_product.weights(system.parameters.values(system.parameters.center))
    return Stretch(
        inner_product.thetas, Anchors(nominal[None], -np.ones(1), lower[None], upper[None])
    )


def _cover(thetas: np.ndarray, anchor: Callable[[np.ndarray], Anchor], limit: int) -> Anchors:
    """Put an anchor at the first point that is not yet covered, until none is left."""
    rows, remaining = [], thetas
    for _ in progress(range(limit), "Stability"):
        if not len(remaining):
            break
        point, remaining = remaining[0], remaining[1:]
        if (found := anchor(point)) is None:
            remaining = remaining[(remaining != point).any(axis=1)]
            continue
        rows.append((point, found[0], *found[1].T))
        bounds, first = Anchors(*(np.array([x]) for x in rows[-1])).candidates(remaining)
        best = np.arange(len(bounds)), bounds.argmax(axis=1)
        remaining = remaining[bounds[best] <= _KEPT * first[best]]
    points, values, lower, upper = ([row[i] for row in rows] for i in range(4))
    shape = len(rows), thetas.shape[1]
    return Anchors(
        np.reshape(points, shape), np.array(values), *np.reshape([lower, upper], (2, *shape))
    )


class _Equation:
    """Anchors of the inf-sup constant of one equation."""

    def __init__(self, system: System) -> None:
        self._unknowns, self._terms = system.unknowns, system.operator.terms
        self._prover = Prover(self._unknowns.inner_product, np.flatnonzero(~self._unknowns.fixed))
        self._spectra = cache(lambda: np.array([self._prover.spectrum(a) for a in self._terms]))
        self._factorize = self._unknowns.prepare(self._terms)

    def anchor(self, thetas: np.ndarray) -> Anchor:
        matrix, unknowns = combine(thetas, self._terms), self._unknowns
        estimate = inf_sup_constant(matrix, unknowns.inner_product, unknowns, ROUGH)
        if not estimate:
            return None
        # The coercivity constant is cheaper, and serves where it is not much smaller.
        if alpha := _first_coercive(self._prover, matrix, estimate * np.array([0.9, 0.6])):
            return alpha, self._spectra()
        if not (beta := self._prover.least_singular_value(matrix, estimate)):
            return None
        try:
            inverse = self._factorize(thetas)
            slopes = [self._prover.relative_spectrum(a, matrix, inverse) for a in self._terms]
        except SolverError:
            return None
        return beta, beta * np.array(slopes)


class _Flow:
    """Anchors of the two constants of a saddle point, and the norms of its viscous terms."""

    def __init__(self, system: System) -> None:
        self._unknowns = unknowns = system.unknowns
        self._terms, product = system.operator.terms, unknowns.inner_product
        self._u = Prover(product, np.flatnonzero(~unknowns.fixed & ~unknowns.is_pressure))
        self._p = Prover(product, np.flatnonzero(unknowns.is_pressure))
        self._spectra = np.array([self._u.spectrum(a) for a in self._terms])
        self._norms = np.array([self._u.norm(a, unknowns.riesz, self._p) for a in self._terms])
        self.continuity = np.array([self._u.norm(a, unknowns.riesz) for a in self._terms])

    def coercivity(self, thetas: np.ndarray) -> Anchor:
        trials = np.abs(thetas) @ self.continuity * 0.5 ** np.arange(1, 25)
        alpha = _first_coercive(self._u, combine(thetas, self._terms), trials)
        return (alpha, self._spectra) if alpha else None

    def inf_sup(self, thetas: np.ndarray) -> Anchor:
        matrix, unknowns = combine(thetas, self._terms), self._unknowns
        estimate = inf_sup_constant(matrix, unknowns.inner_product, unknowns, ROUGH)
        beta = self._u.least_singular_value(matrix, estimate, self._p, unknowns.level is not None)
        return (beta, np.outer(self._norms, [-1, 1])) if beta else None


def _first_coercive(prover: Prover, matrix: Any, trials: Sequence[float] | np.ndarray) -> float:
    """The largest of some descending constants that the matrix is coercive with; 0 if none."""
    if not prover.is_coercive(matrix, trials[-1]):
        return 0.0
    return next((t for t in trials[:-1] if prover.is_coercive(matrix, t)), trials[-1])
