"""`himod flow --vary`: from a family of vessels to a saved model, and how far that is off."""

from __future__ import annotations

import os
import shlex
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from himod_rbnics.cases.vessel.checks import refuse_mixed_units, warn_of_data, warn_of_transition
from himod_rbnics.cases.vessel.family import Family
from himod_rbnics.cases.vessel.measures import has_ffr, measure
from himod_rbnics.cases.vessel.model import CYCLES, FRAMES
from himod_rbnics.cases.vessel.regime import regime_of, transitions
from himod_rbnics.cases.vessel.setting import describe, percent
from himod_rbnics.cases.vessel.solves import Solved, drop_distance, flow_distance, solve_level
from himod_rbnics.cases.vessel.tree.branches import measure_branches
from himod_rbnics.cases.vessel.tree.model import VesselTree
from himod_rbnics.cases.vessel.units import Units
from himod_rbnics.cases.vessel.varied import VariedFlow
from himod_rbnics.errors import ResolutionWarning, SolverError, warn
from himod_rbnics.online.batches import Unsolved
from himod_rbnics.online.model import ReducedModel, map_solutions, parts_of
from himod_rbnics.online.output_errors import largest_value
from himod_rbnics.online.system import State
from himod_rbnics.options import Option
from himod_rbnics.output.paths import make_folder
from himod_rbnics.output.table import ResultTable
from himod_rbnics.parallel import rank
from himod_rbnics.problems.unsteady import Unsteady
from himod_rbnics.reduction.methods import EIM, PODGalerkin

_STEADY, _PULSE = (25, 30), (45, 10)  # the default size and runs
_REPEATS = 1e-3  # the change of a cycle that counts as none
_INTERPOLATION = 1e-4
_INSIDE, _CORNERS = 20, 12  # the points at which the errors are estimated


class Training(NamedTuple):
    """How a model is made. What is None takes a default that suits the vessel.

    Attributes:
        level: The level of refinement that is its truth.
        size: Its largest size.
        runs: The number of truth solves that it learns from.
        checkpoint: A folder that keeps those.
    """

    level: int | None = None
    size: int | None = None
    runs: int | None = None
    checkpoint: str | None = None


def reduce_flow(
    family: Family,
    training: Training,
    out: str | os.PathLike[str],
    *,
    units: Units,
    tolerance: float,
    is_scaled: bool,
    notes: Sequence[str],
) -> None:
    """Check the data, train and save a model, and say how wrong it is. All ranks call this.

    Args:
        family: The vessels.
        training: The options.
        out: The folder for the files.
        units: The system that the numbers are in.
        tolerance: The relative error of the pressure drops above which it warns.
        is_scaled: Whether the user has given a scale, and so has thought of the file's unit.
        notes: Further lines on the setting.
    """
    given, hardest = family.at({}), family.at(family.hardest)
    regime, worst = regime_of(given, units), regime_of(hardest, units)
    refuse_mixed_units(given, regime, units)
    refuse_mixed_units(hardest, worst, units)
    path = make_folder(out) / "model.npz"
    print(*describe(given, regime, units), *notes, *_describe_ranges(family, units), sep="\n")
    warn_of_data(hardest, worst, units, is_scaled)
    is_tree = isinstance(given, VesselTree)
    if (given.density or units.name) and not is_tree:
        warn_of_transition(transitions(worst), units)

    # The first level of a path has few cells, and the second is cheap.
    level = int(not is_tree) if training.level is None else training.level
    problem = VariedFlow(family, level, units, has_ffr(regime, np.inf, units))
    model = _train(problem, level, training)
    model.save(path)
    if rank():
        return
    print(f"Wrote {path}: a model of size {model.size}.", flush=True)
    _report_outputs(model, problem, path.with_name("outputs.csv"), tolerance)
    print(f"To query it: {_example(family, path)}", flush=True)
    _compare_with_finer(model, family, level + 1, units, tolerance)


def _describe_ranges(family: Family, units: Units) -> list[str]:
    lines = []
    for name, parameter in family.parameters.items():
        (lower, upper), count = parameter.limits, len(parameter.outlets)
        total = f", the total of {count} outlets" if count > 1 else ""
        lines.append(
            f"Parameter {name}: {lower:.6g} to {units.spell(upper, parameter.kind, 6)}{total}"
        )
    return lines


def _steps(level: int) -> int:
    return 2 * FRAMES * (2 + level)


def _train(problem: VariedFlow, level: int, training: Training) -> ReducedModel:
    waveform = problem.vessel.waveform
    size, runs = _PULSE if waveform else _STEADY
    runs = training.runs or runs
    options: list[Option] = [PODGalerkin(training.size or size)]
    truth = f"Truth: level {level}, {problem.discretization!r}"
    if "severity" in problem.parameters:
        options.append(EIM(_INTERPOLATION))
    if waveform:
        period, steps = waveform.period, _steps(level)
        options.append(
            Unsteady(2 * CYCLES * period, period / steps, period=period, tolerance=_REPEATS)
        )
        truth += f", with {steps} steps a cycle"
    print(
        truth, f"Training on {runs} runs, and a few more that test the model.", sep="\n", flush=True
    )
    # No random point comes near the hardest corner, where the flow changes fastest.
    hardest = list(problem.family.hardest.values())
    points = np.vstack([problem.sample(runs - 1, sampling="latin-hypercube"), hardest])
    # The comparison with a finer level says more than this warning.
    with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
        return problem.offline(*options, training=points, checkpoint=training.checkpoint)


def _report_outputs(model: ReducedModel, problem: VariedFlow, path: Path, tolerance: float) -> None:
    """Print and write each output in the middle of the ranges, and its estimated errors."""
    parts, names = parts_of(model), list(problem.kinds)
    if not (errors := parts.output_errors):
        warn("The errors of this model's outputs are unknown. Narrow the ranges, or raise --runs.")
        return
    space, inside = parts.parameters, problem.sample(_INSIDE, sampling="latin-hypercube", seed=1)
    corners = np.where(inside[:_CORNERS] < space.center, space.lower, space.upper)
    points = np.vstack([inside, np.unique(corners, axis=0)])

    def sizes_and_errors(state: State) -> list[np.ndarray]:
        values, (_, batch) = errors.values(state), state.untimed()
        return [largest_value(values[name], batch) for name in names] + errors.each(state, names)

    try:
        found = map_solutions(model, sizes_and_errors, points, None)
    except Unsolved as failure:
        warn(f"{failure} Narrow the ranges, or raise --runs.")
        found = failure.results
    sizes, estimates = np.split(np.array(found), 2)
    outputs = model.solve(space.center).outputs
    values = [largest_value(outputs[k], ()) if np.ndim(outputs[k]) else outputs[k] for k in names]
    columns = {
        "output": names,
        "unit": [model.units.get(name, "") for name in names],
        "value": np.array(values),
        "median_error": np.nanmedian(estimates[:, :_INSIDE], axis=1),
        "largest_error": np.nanmax(estimates, axis=1),
    }
    title = (
        f"The outputs in the middle of the ranges, and their estimated errors: the median at "
        f"{_INSIDE} points, and the largest at those and at {len(points) - _INSIDE} corners."
    )
    if problem.vessel.waveform:
        title += " Of a curve, all three are the largest in time."
    table = ResultTable(title, columns)
    table.save(path)
    print(f"{table}\n")
    print(f"{path} has this table. The errors are indicators of the distance to the truth.")
    print("The error of the truth's own space comes on top.")
    if (error := _drop_errors(names, sizes, estimates)).max() > tolerance:
        warn(
            f"The reduction may put the pressure drop off by {percent(error.max())}, at "
            f"{space.describe(points[error.argmax()])}, and the tolerance is {percent(tolerance)}. "
            "Raise --runs and --size, or narrow the ranges."
        )


def _drop_errors(names: list[str], sizes: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """At each point, the worst error (outputs, points) of a drop, over the largest such drop."""
    kinds = [np.char.startswith(names, kind) for kind in ("drop_", "mean_drop_", "peak_drop_")]
    # The mean of a pulse may be small beside its peak, or even zero.
    least = sizes[np.any(kinds, axis=0)].max(axis=0) / 10
    shares = [errors[k].max(axis=0) / sizes[k].max(axis=0).clip(least) for k in kinds if k.any()]
    return np.nan_to_num(np.max(shares, axis=0))


def _example(family: Family, path: Path) -> str:
    pairs = [f"{name}={value:.6g}" for name, value in family.middle.items()]
    return shlex.join(["himod", "eval", str(path), *pairs])


def _compare_with_finer(
    model: ReducedModel, family: Family, level: int, units: Units, tolerance: float
) -> None:
    """Measure the error of the truth at the hardest point, which the model has been trained on."""
    point, vessel = family.hardest, family.at(family.hardest)
    where = ", ".join(f"{name}={value:.6g}" for name, value in point.items())
    print(f"Comparing with level {level} at {where}.", flush=True)
    space, seconds = vessel.discretization(level), vessel.patience * vessel.seconds
    try:
        reduced = Solved(vessel, model.solve(point), 0.0)
        fine = solve_level(vessel, space, _steps(level), vessel.cycles, _REPEATS, seconds)
    except SolverError as reason:
        warn(
            f"The error of the truth is unknown, and may be large. The comparison failed: {reason}"
        )
        return
    error = drop_distance(reduced, fine)
    found = f"{percent(error)} in the pressure drop"
    if isinstance(vessel, VesselTree):
        found += f", and by {percent(flow_distance(reduced, fine))} in the flow rates"
        regime, measures = regime_of(vessel, units), measure(vessel, fine)
        warn_of_transition(measure_branches(vessel, regime, fine, measures, units).ranges, units)
    print(f"The model differs from it by {found}.")
    if error > tolerance:
        warn(
            f"The model's pressure drop is {percent(error)} from that of a finer space, and the "
            f"tolerance is {percent(tolerance)}. Raise --refine, unless the table's errors are as "
            "large."
        )
