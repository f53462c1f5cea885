"""The indicator of a model with an empirical quadrature, calibrated on unseen parameters."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from himod_rbnics.errors import SolverError
from himod_rbnics.online.estimator import Comparison
from himod_rbnics.online.system import ReducedSystem
from himod_rbnics.parallel import share
from himod_rbnics.reduction.exploration import explore
from himod_rbnics.reduction.space import ReducedSpace
from himod_rbnics.truth.solving import steps

_UNSEEN = 6  # parameters at which the model is compared with the truth


def calibrate(space: ReducedSpace, system: ReducedSystem) -> Comparison:
    """The indicator whose ratios are the largest that are measured against the truth."""
    truth, vectors = space.snapshots.truth, space.vectors
    unknowns, comparison = truth.unknowns, Comparison(system, np.zeros(2))

    def ratios(point: np.ndarray) -> np.ndarray:
        state, largest = system.solve(truth.parameters.values(point), (), system.size), np.zeros(2)
        if not np.isfinite(state.coordinates).all():
            raise SolverError('no solution')
        for z, step in zip(np.atleast_2d(state.coordinates), steps(truth, point), strict=True):
            error = step.solution - z @ vectors
            squares = np.abs(error * (unknowns.inner_product @ error) @ unknowns.roles)
            largest = np.maximum(largest, squares)
        gain = comparison.last_gain(state)
        return np.divide(np.sqrt(largest), gain, out=np.zeros(2), where=gain > 0)

    def attempt(point: np.ndarray) -> np.ndarray | None:
        with suppress(SolverError):  # the range may reach past a fold that the training avoided
            return ratios(point)
        return None

    points = explore(truth.parameters, _UNSEEN, seed=1)[:_UNSEEN]
    found = [row for row in share(attempt, points) if row is not None]
    return Comparison(system, np.max(found or [ratios(points[0])], axis=0))
