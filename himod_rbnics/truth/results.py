"""What users get from a truth: solutions with their fields and outputs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from himod_rbnics.errors import warn
from himod_rbnics.linalg.threads import one_thread
from himod_rbnics.linalg.unknowns import Unknowns
from himod_rbnics.progress import progress
from himod_rbnics.solutions.solution import Solution
from himod_rbnics.solutions.transient import Transient
from himod_rbnics.spaces.memory import require_memory
from himod_rbnics.stepping.schemes import Schedule
from himod_rbnics.truth.solving import Step, steps
from himod_rbnics.truth.truth import Truth


def solve(truth: Truth, point: np.ndarray) -> Solution | Transient:
    """The solution at one parameter."""
    if truth.checks.peclet:
        truth.checks.peclet(point, truth.schedule)
    found, parameters = steps(truth, point), truth.formulation.parameters
    if truth.schedule:
        with one_thread():
            return _record(truth, truth.schedule, point, found)
    (step,), layout = found, truth.space.layout
    u = step.solution
    if truth.checks.resolution:
        truth.checks.resolution.sample(point, u)
    outputs = truth.outputs({} if truth.outputs.are_fixed else parameters.values(point), u)
    return Solution(lambda: layout(u, parameters.values(point)), parameters.named(point), outputs)


def _record(truth: Truth, schedule: Schedule, point: np.ndarray, run: Iterable[Step]) -> Transient:
    """The outputs of every step, and the fields of those that are to be kept."""
    times, parameters, count = schedule.scheme.times, truth.parameters, len(schedule.kept)
    require_memory(8 * truth.unknowns.size * count, f"Keeping {count:,} steps")
    if schedule.period:
        cycle = round(schedule.period / schedule.scheme.step)
        run = _until_repeated(iter(run), truth.unknowns, cycle, schedule.tolerance)
    if truth.checks.resolution:
        run = truth.checks.resolution.follow(point, run, lambda step: step.solution)
    outputs, kept = {name: np.empty(len(times)) for name in truth.formulation.outputs}, {}
    for k, (t, u, _) in enumerate(progress(run, "Time steps", len(times))):
        for name, value in truth.outputs(parameters.values(point, t), u).items():
            outputs[name][k] = value
        if k in schedule.kept:
            kept[k] = u
    kept[k], layout, values = u, truth.space.layout, parameters.values(point)
    return Transient(
        times[: k + 1],
        np.array(list(kept)),
        lambda step: layout(kept[step], values),
        parameters.named(point),
        {name: curve[: k + 1] for name, curve in outputs.items()},
    )


def _until_repeated(
    run: Iterator[Step], unknowns: Unknowns, cycle: int, tolerance: float
) -> Iterator[Step]:
    """The steps up to the end of the first cycle that ends where it began."""

    def norm(vector: np.ndarray) -> float:
        states = vector * ~unknowns.is_multiplier
        return float(np.sqrt(states @ (unknowns.inner_product @ states)))

    # A cycle may end at rest, so its change is measured against its peak.
    yield (previous := next(run))
    peak, change = 0.0, 0.0
    for k, step in enumerate(run, 1):
        yield step
        peak = max(peak, norm(step.solution))
        if k % cycle == 0:
            change = norm(step.solution - previous.solution) / (peak or 1)
            if change <= tolerance and k > cycle:
                return
            previous, peak = step, 0.0
    if change > tolerance:
        warn(f"The cycle does not repeat yet: the last one changed by {change:.1e}. Raise end.")
