"""The greedy algorithm: Algorithms 1 and 2 of the paper."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from himod_rbnics.online.estimator import Residual
from himod_rbnics.online.model import map_states
from himod_rbnics.online.system import State
from himod_rbnics.progress import progress
from himod_rbnics.reduction.space import ReducedSpace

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
    chosen: list[int] = []
    maxima: list[float] = []
    for _ in progress(itertools.count() if n_max is None else range(n_max + 1), "Greedy"):
        estimates, improvable = _survey(space, training, estimator, chosen)
        maxima.append(estimates.max())
        converged = maxima[-1] <= max(threshold, tolerance * maxima[0]) or not improvable.any()
        if converged or len(space) == n_max:
            break
        worst = int(np.argmax(np.where(improvable, estimates, 0)))
        snapshots = space.snapshots(training[worst])
        if not space.add_level({name: [snapshot] for name, snapshot in snapshots.items()}):
            break
        chosen.append(worst)
    return {"points": training[chosen], "estimates": np.array(maxima)}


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
        relative = residual.norms(state).sum(axis=-1) / (residual.magnitude(state) + 1e-300)
        return [estimate(state).sum(axis=-1), relative]

    parameters = space.snapshots.system.parameters
    estimates, relative = map_states(measure, parameters, space.system(), training, len(space))
    # The chosen points are reproduced, so their residuals show the level of round-off.
    return estimates, relative > 4 * relative[chosen].max(initial=1e-15)
