"""The greedy algorithm: Algorithms 1 and 2 of the paper, and POD-greedy in time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from himod_rbnics.errors import SolverError
from himod_rbnics.online.batches import Unsolved, map_states
from himod_rbnics.online.compiled import residual_norms
from himod_rbnics.online.estimator import Indicator, Residual
from himod_rbnics.online.system import ReducedSystem, State
from himod_rbnics.parallel import share, team_size
from himod_rbnics.parameters import ParameterSpace
from himod_rbnics.progress import progress
from himod_rbnics.reduction.pod import IncrementalSVD, energy_size
from himod_rbnics.reduction.snapshots import Snapshot, warn_of_failures
from himod_rbnics.reduction.space import ReducedSpace

_LEFT_OUT = 1e-2  # the share of a trajectory's error energy that a greedy step leaves

#: Makes, from the present residual, the function that gives the parts (..., 2) of an estimate.
Estimator = Callable[[Residual], Callable[[State], np.ndarray]]


def greedy(
    space: ReducedSpace,
    training: np.ndarray,
    estimator: Estimator,
    n_max: int | None,
    tolerance: float,
    threshold: float,
) -> dict[str, np.ndarray]:
    """Fill a space with the snapshots at which the estimate is largest, and return the history.

    Args:
        space: The space to extend.
        training: The points (n, parameters) to choose from.
        estimator: Makes the error estimator from the present residual.
        n_max: The size to stop at.
        tolerance: The largest estimate to stop at, relative to the first one.
        threshold: The same, absolute.
    """
    enrich = _add_trajectory if space.snapshots.truth.scheme else _add_snapshot
    chosen: list[int] = []
    maxima: list[float] = []
    failures: list[SolverError] = []
    for _ in progress(itertools.count(), "Greedy", None if n_max is None else n_max + 1):
        estimates, improvable = _survey(space, training, estimator, chosen)
        maxima.append(estimates.max())
        first = maxima[0] if math.isfinite(maxima[0]) else 0
        converged = maxima[-1] <= max(threshold, tolerance * first)
        if converged or not improvable.any() or len(space) == n_max:
            break
        worst = int(np.argmax(np.where(improvable, estimates, 0)))
        try:
            if not enrich(space, training[worst], None if n_max is None else n_max - len(space)):
                break
            chosen.append(worst)
        except SolverError as error:  # the search goes on without this point
            if not space.snapshots.truth.nonlinear or len(training) == 1:
                raise
            failures.append(error)
            training, chosen = np.delete(training, worst, 0), [k - (k > worst) for k in chosen]
            maxima.pop()
    if failures:
        warn_of_failures(failures)
    return {"points": training[chosen], "estimates": np.array(maxima)}


def _add_snapshot(space: ReducedSpace, point: np.ndarray, room: int | None) -> bool:
    """Add the steady truth at one parameter, unless it holds nothing new."""
    return space.grow({name: [part] for name, part in space.snapshots(point).items()})


def _add_trajectory(space: ReducedSpace, point: np.ndarray, room: int | None) -> bool:
    """The POD-greedy step: add up to `room` leading modes of a run's projection errors."""
    snapshots, basis = space.snapshots, space.basis
    unknowns, parameters = snapshots.truth.unknowns, snapshots.truth.parameters
    errors = {name: IncrementalSVD(unknowns.inner_product, room) for name in unknowns.blocks}
    for stage in snapshots.series(point):
        for name, compression in errors.items():
            vector, noise = stage[name]
            projection = (basis @ (unknowns.inner_product @ vector)) @ basis
            compression.add(Snapshot(vector - projection, noise))
    found = {name: compression.decompose() for name, compression in errors.items()}
    count = max(energy_size(eigenvalues, _LEFT_OUT) for eigenvalues, _ in found.values())
    modes = {name: rows[:count][:room] for name, (_, rows) in found.items()}
    for name, multiplier in snapshots.supremized.items():
        modes[name] = snapshots.supremizers(modes[multiplier], parameters.values(point))
    return space.add_modes(modes)


def _survey(
    space: ReducedSpace,
    training: np.ndarray,
    estimator: Estimator,
    chosen: list[int],
) -> tuple[np.ndarray, np.ndarray]:
    """The estimate at each point, and whether its residual is more than round-off."""
    residual = space.residual()
    estimate = estimator(residual)

    def measure(state: State) -> list[np.ndarray]:
        norm, size = (
            state.peak(f(state)).sum(axis=-1) for f in (residual.norms, residual.magnitude)
        )
        return [estimate(state).sum(axis=-1), norm / (size + 1e-300)]

    def search(points: np.ndarray) -> list[np.ndarray]:
        if type(estimate) is Indicator and (
            found := _compiled(parameters, system, estimate, points)
        ):
            return found
        try:
            return map_states(measure, parameters, system, points, len(space))
        except Unsolved as error:  # a space can be too small to have a solution at some point
            return [np.where((points == error.point).all(axis=1), np.inf, 0)] * 2

    parameters, system = space.snapshots.truth.parameters, space.system()
    step = -(-len(training) // team_size())
    shares = [training[start : start + step] for start in range(0, len(training), step)]
    estimates, relative = np.concatenate(list(share(search, shares)), axis=1)
    # A steady model reproduces the chosen points, whose residuals thus show the round-off.
    known = relative[[] if space.snapshots.truth.scheme else chosen]
    return estimates, relative > 4 * known[np.isfinite(known)].max(initial=1e-15)


def _compiled(
    parameters: ParameterSpace, system: ReducedSystem, indicator: Indicator, points: np.ndarray
) -> list[np.ndarray] | None:
    """The estimates and the relative residuals, if the online kernel solves at all the points."""
    found = residual_norms(parameters, system, indicator.residual, points)
    if found is None:
        return None
    norm, magnitude = found
    return [norm / indicator.factor(parameters.values(points)), norm / (magnitude + 1e-300)]
