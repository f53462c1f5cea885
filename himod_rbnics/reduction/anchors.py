"""Proved stability constants at a few parameters, chosen so that they bound it at all others."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from himod_rbnics.algebra.expressions import PARAMETER, TIME, symbols
from himod_rbnics.errors import ReductionError, SolverError
from himod_rbnics.linalg.affine import combine
from himod_rbnics.linalg.certificates import ROUGH, Prover
from himod_rbnics.linalg.infsup import inf_sup_constant
from himod_rbnics.online.bounds import Stretch
from himod_rbnics.online.stability import Anchors, Brezzi, InfSup, Parabolic
from himod_rbnics.parallel import share
from himod_rbnics.progress import progress
from himod_rbnics.reduction.exploration import explore
from himod_rbnics.truth.assembly import require_affine, separate_form
from himod_rbnics.truth.truth import Truth

_KEPT = 0.15  # a point is covered if its bound keeps this share of the anchor's value
_SAMPLES = 100_000  # points that the anchors have to cover
_TIMES = 25  # at which they have to, if the thetas change in time
_CHUNK = 2**14  # thetas that are checked together, within the cache
_TRIAL = 16  # anchors after which a cruder constant is tried
_HOPELESS = 0.05  # anchors are given up if at their pace this share of the points would be left

#: The value at some thetas and the slopes (q, 2) away from them; None if there is no bound.
Anchor = tuple[float, np.ndarray] | None


def thetas_at(truth: Truth, points: np.ndarray) -> np.ndarray:
    """The operator's thetas (n, q); with a scheme (n, times, q), at a spread of its stages."""
    if (scheme := truth.scheme) is None:
        return truth.operator.weights(truth.parameters.values(points), (len(points),))
    varies, times = TIME in symbols(truth.operator.thetas, PARAMETER), scheme.stage_times
    times = times[np.linspace(0, len(times) - 1, _TIMES if varies else 1).round().astype(int)]
    values = truth.parameters.values(points[:, None]) | {TIME: times[:, None]}
    return truth.operator.weights(values, (len(times), len(points))).swapaxes(0, 1)


def bound_stability(truth: Truth, training: np.ndarray, limit: int) -> InfSup | Brezzi | Parabolic:
    """Bounds of the stability constants on the parameter range, from `limit` anchors at most."""
    scheme = truth.scheme
    points = explore(truth.parameters, _SAMPLES // (10 if scheme else 1))
    thetas = thetas_at(truth, np.concatenate([training, points]))
    thetas = thetas.reshape(-1, thetas.shape[-1]) if scheme else thetas
    thetas = thetas[np.isfinite(thetas).all(axis=1)]
    if scheme:
        return Parabolic(_cover(thetas, _Coercivity(truth), limit))
    if not truth.unknowns.is_multiplier.any():
        return InfSup(_cover(thetas, _Equation(truth), limit))
    _require_saddle_point(truth, thetas)
    viscous, divergence = _Coercivity(truth), _Divergence(truth)
    alpha, beta = (_cover(thetas, form, limit) for form in (viscous, divergence))
    return Brezzi(alpha, beta, viscous.norms)


def bound_stretch(truth: Truth) -> Stretch:
    """A bound of the inner product on any shape by that on the nominal one, where it is 1."""
    form, space = truth.formulation.inner_product, truth.space
    inner_product = separate_form(space, form, space.tabulate(form))
    require_affine(inner_product, truth.formulation.domain.map)
    prover = Prover(truth.unknowns.inner_product, np.flatnonzero(~truth.unknowns.fixed))
    lower, upper = np.array([prover.spectrum(-term) for term in inner_product.terms]).T
    nominal = inner_product.weights(truth.parameters.values(truth.parameters.center))
    return Stretch(
        inner_product.thetas, Anchors(nominal[None], -np.ones(1), lower[None], upper[None])
    )


def _require_saddle_point(truth: Truth, thetas: np.ndarray) -> None:
    """Refuse an operator unlike [[A, B^T], [B, 0]] up to a sign, which Brezzi's estimates need."""
    roles, free = truth.unknowns.roles, ~truth.unknowns.fixed
    noise = np.random.default_rng(0).standard_normal((len(free), 4))
    u, p = (noise * (free & part)[:, None] for part in roles.T)
    b, bt, c = (
        thetas @ np.array([(left * (a @ right)).sum(axis=0) for a in truth.operator.terms])
        for left, right in ((p, u), (u, p), (p, p))
    )
    mismatch = np.minimum(*(np.abs(b + sign * bt).sum(axis=1) for sign in (1, -1)))
    if c.any() or (mismatch > 1e-6 * np.abs(b).sum(axis=1)).any():
        raise ReductionError(
            "Certified needs a flow whose pressure gradient is the transpose of its divergence, "
            "up to a sign, and that has no term in two pressures."
        )


def _cover(thetas: np.ndarray, form: _Equation | _Coercivity | _Divergence, limit: int) -> Anchors:
    """Anchors that cover the thetas (n, q), or as many of them as is worth trying."""
    cover = _Cover(thetas, limit)
    cover.extend(form.anchor, _TRIAL)
    if cover.is_open and form.coercivity:
        # One coercivity constant may hold for any number of winds, although it is less sharp.
        coercivity = form.coercivity()
        cover.add(coercivity.anchor, coercivity.weakest(cover.remaining))
    cover.extend(form.anchor, limit)
    return cover.anchors()


class _Cover:
    """Anchors, and the points that they have not covered yet.

    Args:
        thetas: The points (n, q) to cover, the most important first.
        limit: How many anchors may be tried.
    """

    def __init__(self, thetas: np.ndarray, limit: int) -> None:
        self.remaining, self._total, self._tries = thetas, len(thetas), limit
        self._rows: list[tuple] = []
        self._gains: list[int] = []  # how many points each anchor has covered

    @property
    def is_open(self) -> bool:
        """Whether there are points left, and tries."""
        return bool(len(self.remaining) and self._tries)

    def extend(self, anchor: Callable[[np.ndarray], Anchor], count: int) -> None:
        """Put up to `count` anchors, each at the first point that is not yet covered."""
        for _ in progress(range(count), "Stability"):
            if not self.is_open or self._is_hopeless():
                break
            self.add(anchor, self.remaining[0])

    def add(self, anchor: Callable[[np.ndarray], Anchor], point: np.ndarray) -> None:
        """Try an anchor at any thetas."""
        self._tries -= 1
        remaining = self.remaining = self.remaining[(self.remaining != point).any(axis=1)]
        if (found := anchor(point)) is None:
            return
        self._rows.append((point, found[0], *found[1].T))
        newest = Anchors(*(np.array([x]) for x in self._rows[-1]))
        chunks = np.array_split(remaining, remaining.size // _CHUNK + 1)
        self.remaining = np.concatenate([_left_out(newest, chunk) for chunk in chunks])
        self._gains.append(len(remaining) - len(self.remaining))

    def anchors(self) -> Anchors:
        """Those that were found."""
        points, values, lower, upper = ([row[i] for row in self._rows] for i in range(4))
        shape = len(self._rows), self.remaining.shape[1]
        return Anchors(
            np.reshape(points, shape), np.array(values), *np.reshape([lower, upper], (2, *shape))
        )

    def _is_hopeless(self) -> bool:
        """Whether much would stay uncovered even if each try gained as much as the recent ones."""
        if (count := len(self._gains)) < _TRIAL // 4:
            return False
        # The mean of a few gains is uncertain, so it gets the benefit of the doubt.
        pace = float(np.mean(self._gains[count // 2 :])) * (1 + (_TRIAL / 2 / count) ** 2)
        return len(self.remaining) - pace * self._tries > _HOPELESS * self._total


def _left_out(anchors: Anchors, thetas: np.ndarray) -> np.ndarray:
    """Those of the thetas (n, q) that the anchors do not cover."""
    bounds, first = anchors.candidates(thetas)
    best = np.arange(len(bounds)), bounds.argmax(axis=1)
    return thetas[bounds[best] <= _KEPT * first[best]]


class _Equation:
    """Anchors of the inf-sup constant of one equation."""

    def __init__(self, truth: Truth) -> None:
        self._unknowns, self._terms = truth.unknowns, truth.operator.terms
        self._prover = _states_prover(truth)
        self._spectra = cache(lambda: np.array(list(share(self._prover.spectrum, self._terms))))
        self._solver = self._unknowns.solver_for(self._terms)
        self.coercivity = lambda: _Coercivity(truth)

    def anchor(self, thetas: np.ndarray) -> Anchor:
        matrix, unknowns = combine(thetas, self._terms), self._unknowns
        estimate = inf_sup_constant(matrix, unknowns.inner_product, unknowns, ROUGH)
        if not estimate:
            return None
        if np.isinf(estimate):  # no unknown is free, so any constant holds
            return 1.0, np.zeros((len(thetas), 2))
        # The coercivity constant is cheaper, and serves where it is not much smaller.
        if alpha := _first_coercive(self._prover, matrix, estimate * np.array([0.9, 0.6])):
            return alpha, self._spectra()
        if not (beta := self._prover.least_singular_value(matrix, estimate)):
            return None
        try:
            inverse = self._unknowns.factorize(self._terms, thetas, self._solver)
            slopes = list(
                share(lambda a: self._prover.relative_spectrum(a, matrix, inverse), self._terms)
            )
        except SolverError:
            return None
        return beta, beta * np.array(slopes)


class _Coercivity:
    """Anchors of the coercivity constant of the states' form, and the norms of its terms."""

    def __init__(self, truth: Truth) -> None:
        self._terms, self._prover = truth.operator.terms, _states_prover(truth)
        self._spectra = np.array(list(share(self._prover.spectrum, self._terms)))
        self.norms = np.array([self._prover.norm(a, truth.unknowns.riesz) for a in self._terms])
        self.coercivity = lambda: self

    def weakest(self, thetas: np.ndarray) -> np.ndarray:
        """The point of the box around thetas (n, q) whose anchor loses the least within that box.

        A positive term is at its lowest there, and an indefinite one between its ends.
        """
        negative, positive = np.maximum(self._spectra * [-1, 1], 0).T
        width = negative + positive
        place = np.divide(negative, width, out=np.zeros_like(width), where=width > 0)
        return thetas.min(axis=0) + place * np.ptp(thetas, axis=0)

    def anchor(self, thetas: np.ndarray) -> Anchor:
        trials = np.abs(thetas) @ self.norms * 0.5 ** np.arange(1, 30)
        alpha = _first_coercive(self._prover, combine(thetas, self._terms), trials)
        return (alpha, self._spectra) if alpha else None


class _Divergence:
    """Anchors of Brezzi's inf-sup constant, which moves by no more than the norm of a change."""

    coercivity = None

    def __init__(self, truth: Truth) -> None:
        self._unknowns, self._terms = truth.unknowns, truth.operator.terms
        self._u = _states_prover(truth)
        pressures = np.flatnonzero(self._unknowns.is_multiplier & ~self._unknowns.fixed)
        self._p = Prover(self._unknowns.inner_product, pressures)
        self._norms = [self._u.norm(a, self._unknowns.riesz, self._p) for a in self._terms]

    def anchor(self, thetas: np.ndarray) -> Anchor:
        matrix, unknowns = combine(thetas, self._terms), self._unknowns
        estimate = inf_sup_constant(matrix, unknowns.inner_product, unknowns, ROUGH)
        beta = self._u.least_singular_value(
            matrix, estimate, self._p, unknowns.nullspace is not None
        )
        return (beta, np.outer(self._norms, [-1, 1])) if beta else None


def _states_prover(truth: Truth) -> Prover:
    unknowns = truth.unknowns
    return Prover(unknowns.inner_product, np.flatnonzero(~unknowns.fixed & ~unknowns.is_multiplier))


def _first_coercive(prover: Prover, matrix: Any, trials: Sequence[float] | np.ndarray) -> float:
    """The largest of some descending constants that the matrix is coercive with; 0 if none."""
    if not prover.is_coercive(matrix, trials[-1]):
        return 0.0
    return next((t for t in trials[:-1] if prover.is_coercive(matrix, t)), trials[-1])
