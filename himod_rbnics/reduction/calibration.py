"""The indicators of a nonlinear or unsteady model, calibrated on truths that it has not seen."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from himod_rbnics.errors import FormError, GeometryError, ParameterError, SolverError, warn
from himod_rbnics.online.estimator import Comparison
from himod_rbnics.online.output_errors import OutputErrors, largest_value, worst_difference
from himod_rbnics.online.shrinking import largest_solutions, solve_shrinking
from himod_rbnics.online.system import Output, ReducedSystem, State
from himod_rbnics.parallel import share
from himod_rbnics.reduction.space import ReducedSpace
from himod_rbnics.truth.truth import Truth

_STEADY, _UNSTEADY, _PERIODIC = 8, 3, 2  # held-out solves
_SEED = 2**31 - 1  # so that they are not among a user's points
# Of a normal error, half the deviation is the constant that is most often within a factor 5.
_SHARE = 0.5


class Joined(NamedTuple):
    """A steady solution that a space has taken in, and the size that the space had before."""

    point: np.ndarray
    solution: np.ndarray
    size: int


class _Trial(NamedTuple):
    """What a held-out truth shows.

    Attributes:
        ratios: For each field, the error over the last gain.
        outputs: For each output: its size, the error of the whole system, the g of the sizes that
            have not seen the truth, and what the others have changed.
    """

    ratios: np.ndarray
    outputs: dict[str, list[float]]


def join_held_out(space: ReducedSpace) -> list[Joined]:
    """Add held-out solutions of a steady truth to a space, as sizes beyond the model's.

    Each then tests the sizes before it, and makes those after it a better reference.
    """
    snapshots, joined = space.snapshots, []
    for point, solution in _hold_out(snapshots.truth, lambda p: (p, *snapshots.solutions(p))):
        joined.append(Joined(point, solution[1], len(space)))
        space.grow({name: [part] for name, part in snapshots.learn(point, solution[1]).items()})
    return joined


def calibrate(
    space: ReducedSpace,
    system: ReducedSystem,
    outputs: dict[str, Output],
    joined: Sequence[Joined] | None = None,
) -> tuple[Comparison, OutputErrors | None]:
    """The indicators of the fields and of the outputs, for a model of any size of a system.

    Args:
        space: Its `vectors` are those of the system.
        system: The model's, with any further sizes.
        outputs: The plain outputs of that whole system.
        joined: The result of `join_held_out`. Without it, the held-out truths are solved here.
    """
    truth, vectors = space.snapshots.truth, space.vectors[: system.width(system.size)]
    errors = OutputErrors(truth.parameters, system, outputs, truth.formulation.derived, {})

    def solve_and_try(point: np.ndarray) -> _Trial | None:
        solutions = space.snapshots.solutions(point)
        return _try(truth, vectors, errors, point, solutions, system.size)

    def try_joined(one: Joined) -> _Trial | None:
        return _try(truth, vectors, errors, one.point, [(0.0, one.solution)], one.size)

    found = _hold_out(truth, solve_and_try) if joined is None else share(try_joined, joined)
    if not (trials := [trial for trial in found if trial]):
        warn(
            "The truth or the model has failed at each held-out parameter, so estimate_error() is "
            "not calibrated, and has no estimates of outputs. Narrow the ranges to where the "
            "problem has solutions."
        )
        return Comparison(system, np.ones(2)), None
    tables = {name: np.array([t.outputs[name] for t in trials]) for name in trials[0].outputs}
    fits = {name: _fit(table, joined is not None) for name, table in tables.items()}
    comparison = Comparison(system, np.max([trial.ratios for trial in trials], axis=0))
    return comparison, replace(errors, fits=fits) if fits else None


def _hold_out(truth: Truth, function: Callable[[np.ndarray], Any]) -> list[Any]:
    """The results of a function at the held-out points, where the truth has a solution."""

    def attempt(point: np.ndarray) -> Any:
        # The range may reach past a fold, or to a shape, that the training has avoided.
        with suppress(SolverError, GeometryError, ParameterError, FormError):
            return function(point)
        return None

    count = _STEADY if not truth.schedule else _PERIODIC if truth.schedule.period else _UNSTEADY
    points = truth.parameters.sample(count, "latin-hypercube", _SEED)
    if (points == points[0]).all():
        points = points[:1]
    return [result for result in share(attempt, points) if result is not None]


def _try(
    truth: Truth,
    vectors: np.ndarray,
    errors: OutputErrors,
    point: np.ndarray,
    solutions: Iterable[tuple[float, np.ndarray]],
    blind: int,
) -> _Trial | None:
    """Compare a truth with the whole system, and with its last size that is `blind` to it."""
    system, values = errors.system, truth.parameters.values(point)
    solved = next(solve_shrinking(system, values, (), system.size, system.size // 2), None)
    if solved is None:
        return None
    _, size, whole = solved
    unseen, sizes = largest_solutions(system, whole, blind) if blind < size else (whole, size)
    distances, exact = _measure(truth, vectors, point, solutions, [whole, unseen])

    comparison = Comparison(system, np.zeros(2))
    gains = np.concatenate([comparison.last_gain(whole, size), comparison.last_gain(unseen, sizes)])
    ratios = np.divide(distances, gains, out=np.zeros((2, 2)), where=gains > 0).max(axis=0)
    if not errors.outputs:
        return _Trial(ratios, {})
    if system.times is None:
        exact = {name: curve[0] for name, curve in exact.items()}
    exact |= errors.derived(exact, values, system.times)
    best, (before, spreads), outputs = errors.values(whole), errors.compare(whole, blind), {}
    for name, value in exact.items():
        error, change = (worst_difference(best[name], x, ()) for x in (value, before[name]))
        outputs[name] = [x.item() for x in (largest_value(value, ()), error, spreads[name], change)]
    return _Trial(ratios, outputs)


def _measure(
    truth: Truth,
    vectors: np.ndarray,
    point: np.ndarray,
    solutions: Iterable[tuple[float, np.ndarray]],
    states: Sequence[State],
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The errors (states, 2) of reduced solutions at their worst step, and the truth's outputs."""
    unknowns, squares, rows = truth.unknowns, np.zeros((len(states), 2)), []
    runs = [np.atleast_2d(state.coordinates[0]) for state in states]
    for (t, solution), *coordinates in zip(solutions, *runs, strict=True):
        gaps = np.array([solution - z @ vectors[: len(z)] for z in coordinates])
        images = (unknowns.inner_product @ gaps.T).T
        squares = np.maximum(squares, np.abs((gaps * images) @ unknowns.roles))
        rows.append(truth.outputs(truth.parameters.values(point, t), solution))
    return np.sqrt(squares), {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _fit(table: np.ndarray, has_joined: bool) -> np.ndarray:
    """The c, the floor and the usual size of an output, from the rows of its trials."""
    table = table[np.isfinite(table).all(axis=1)]
    if not len(table):
        return np.array([0, np.inf, 0])
    (size, error, spread, _), (_, errors, spreads, changes) = np.median(table, axis=0), table.T
    if not spread:
        return np.array([0, error, size])
    if has_joined:  # a truth has removed its error of the basis, and has left the floor
        rms = np.sqrt(np.mean(np.square(errors)))
        factors = changes[spreads > 0] / spreads[spreads > 0]
        return np.array([_SHARE * np.median(factors), _SHARE * rms, size])
    # So few truths cannot tell the two apart, so the floor is taken for half of the usual c g.
    factor = np.median(errors / np.hypot(spreads, spread / 2))
    return np.array([factor, factor * spread / 2, size])
