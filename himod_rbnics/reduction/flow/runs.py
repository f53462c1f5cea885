"""What the training runs tell of a reduced flow: its start and its steps."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from himod_rbnics.algebra.expressions import ONE, TIME, multiply
from himod_rbnics.algebra.programs import Program
from himod_rbnics.errors import CycleWarning, SolverError
from himod_rbnics.online.batches import map_states
from himod_rbnics.online.flow.kinds import Kind
from himod_rbnics.online.flow.system import FlowSystem
from himod_rbnics.online.system import Stack
from himod_rbnics.parameters import ParameterSpace
from himod_rbnics.reduction.flow.snapshots import FlowSnapshots
from himod_rbnics.reduction.hyperreduction import best_coordinates

_TERMS = 40  # of a first guess, at most, unless it is linear
_RUNS = 4  # on which two kinds of steps are compared
_SWINGS, _GAIN = 0.02, 2.0


def first_vectors(snapshots: FlowSnapshots, vectors: np.ndarray) -> Stack:
    """The initial value, or a linear fit in the parameters to the ends of the training cycles."""
    truth, count = snapshots.truth, len(vectors)
    if not (truth.schedule and truth.schedule.period):
        thetas, last = snapshots.given.initial, len(snapshots.given.vectors)
        return Stack(thetas, np.eye(count)[last - len(thetas) : last, None])
    runs = {point: run for point, run in snapshots.ends.items() if len(run) == 2}
    if not runs:
        return Stack((), np.zeros((0, 2, count)))
    ends = [[z for _, z in best_coordinates(snapshots, run, vectors)] for run in runs.values()]
    return _polynomial(truth.parameters, np.array(list(runs)), np.array(ends), degree=1)


def with_own_start(system: FlowSystem, parameters: ParameterSpace) -> FlowSystem:
    """A periodic system whose first guess is fitted to its own cycles, which saves one or two."""
    if not (system.period and system.is_lagged and len(parameters)):
        return system
    degree = max(d for d in (1, 2, 3) if d == 1 or math.comb(len(parameters) + d, d) <= _TERMS)
    points = parameters.sample(
        4 * math.comb(len(parameters) + degree, degree), "latin-hypercube", 0
    )
    with warnings.catch_warnings(action="ignore", category=CycleWarning):
        (ends,) = map_states(
            lambda x: [x.coordinates[:, -2:]], parameters, system, points, system.size
        )
    return replace(system, initial=_polynomial(parameters, points, ends, degree))


def _polynomial(space: ParameterSpace, points: np.ndarray, data: np.ndarray, degree: int) -> Stack:
    """The least-squares fit to data (points, ...). What few points cannot tell stays constant."""
    spans = np.where(space.upper > space.lower, space.upper - space.lower, 1) / 2
    scaled = zip(space.symbols, points.mean(axis=0).tolist(), spans.tolist(), strict=True)
    factors = [ONE, *((leaf - middle) / span for leaf, middle, span in scaled)]
    thetas = tuple(map(multiply, combinations_with_replacement(factors, degree)))
    table = Program(thetas).stack(space.values(points), (len(points),))
    terms = np.linalg.lstsq(table, data.reshape(len(points), -1), rcond=0.03)[0]
    return Stack(thetas, terms.reshape(len(thetas), *data.shape[1:]))


def with_best_steps(
    system: FlowSystem, snapshots: FlowSnapshots, vectors: np.ndarray
) -> FlowSystem:
    """The system, with implicit steps if its semi-implicit ones are far from the training runs.

    An extrapolated wind swings in a jet, and the truth then improves its own.
    """
    if not (system.is_lagged and system.nonlinear and snapshots.ends):
        return system
    lagged = _error(system, snapshots, vectors)
    implicit = replace(system, is_lagged=False)
    return (
        implicit
        if lagged > _SWINGS and lagged > _GAIN * _error(implicit, snapshots, vectors)
        else system
    )


def _error(system: FlowSystem, snapshots: FlowSnapshots, vectors: np.ndarray) -> float:
    """The distance of the velocities from the best ones in the space, relative to the flow."""
    assert system.scheme
    space, points = snapshots.truth.parameters, list(snapshots.ends)
    points = points[:: -(-len(points) // _RUNS)]
    try:
        with warnings.catch_warnings(action="ignore", category=CycleWarning):
            state = system.solve(space.values(np.array(points)), (len(points),), system.size)
    except (SolverError, np.linalg.LinAlgError):
        return np.inf
    missed, size, is_flow = 0.0, 1e-300, system.kinds <= Kind.GIVEN
    for values, z in best_coordinates(snapshots, snapshots.examples, vectors):
        point = tuple(float(values[leaf]) for leaf in space.symbols)
        step = values[TIME] % (system.period or np.inf) / system.scheme.step
        if point in points and np.isclose(step, round(step)):
            error = state.coordinates[points.index(point), round(step)] - z
            missed += np.square(error[system.kinds == Kind.VELOCITY]).sum()
            size += np.square(z[is_flow]).sum()
    return float(np.nan_to_num(np.sqrt(missed / size), nan=np.inf))
