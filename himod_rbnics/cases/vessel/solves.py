"""One solve of a vessel's flow, and how far it lies from another."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from himod_rbnics.cases.vessel import model
from himod_rbnics.cases.vessel.model import Vessel
from himod_rbnics.errors import CycleWarning, ResolutionWarning
from himod_rbnics.output.probe import Probe
from himod_rbnics.output.sampling import sample, wall_rule
from himod_rbnics.problems.unsteady import Unsteady
from himod_rbnics.progress import progress
from himod_rbnics.solutions.solution import Solution, fields_of, main_field, wall_of
from himod_rbnics.solutions.transient import Transient, averaged_stresses
from himod_rbnics.solutions.wall import WallAverages, WallPoints

# Kept steps for each frame. A pulse's mean drop is small beside its swing, and fewer would miss it.
_SAMPLES = 4


@dataclass(frozen=True, eq=False)
class Solved:
    """The flow on one level.

    Attributes:
        flow: A `Solution`, or a `Transient` of the last cycle.
        drift: By what share the drops or the pressures differ from those of the cycle before.
    """

    vessel: Vessel
    flow: Any
    drift: float

    def at_ends(self, kind: str) -> np.ndarray:
        """The "flow" or the "pressure" (end, time), from the inlet on. A cycle repeats t = 0."""
        return _at_ends(self.vessel, self.flow, kind)

    @property
    def drops(self) -> np.ndarray:
        """The pressure drops (outlet, time)."""
        return _drops(self.vessel, self.flow)

    @property
    def steps(self) -> list[Solution]:
        """The steady flow, or the kept steps of a pulse, at even times of its cycle."""
        return list(self.flow)[1:] if self.vessel.waveform else [self.flow]

    @property
    def frames(self) -> np.ndarray:
        """The steps of a pulse that are exported. Their times are the same on every level."""
        return np.arange(0, len(self.flow), (len(self.flow) - 1) // model.FRAMES)

    @property
    def peak_step(self) -> int:
        """The one of those with the largest flow rate."""
        rates = np.abs(self.vessel.rates(np.linspace(0, 1, model.FRAMES + 1)))
        return int(self.frames[rates.argmax()])

    @property
    def peak(self) -> Solution:
        """The steady flow, or a pulse at that step."""
        return self.flow[self.peak_step] if self.vessel.waveform else self.flow

    def pressures(self, xi: np.ndarray) -> np.ndarray:
        """The means (n,) of the pressure over sections, and over the kept steps of a pulse."""
        shape, resolution = self.vessel.shape, main_field(self.peak).resolution
        eta, weights = shape.map.section.exact_rule(np.array(resolution.degrees_across))
        probe = Probe(shape, xi[:, None], eta)
        sums = [probe(fields_of(step)["pressure"])[..., 0] @ weights for step in self.steps]
        return np.mean(sums, axis=0) / weights.sum()

    def shear(self, xi: np.ndarray, eta: np.ndarray, step: int | None = None) -> np.ndarray:
        """The wall shear stress (n, y, 3) at xi (n,) and eta (y, 2); of a pulse, at one step."""
        solution = self.flow if step is None else self.flow[step]
        return WallPoints(self.vessel.shape, xi[:, None], eta).shear(wall_of(solution))

    def averages(self, xi: np.ndarray, eta: np.ndarray) -> WallAverages:
        """Its means over every step of the cycle."""
        is_pulse = isinstance(self.flow, Transient)
        stresses = averaged_stresses(self.flow) if is_pulse else [wall_of(self.flow)]
        points = WallPoints(self.vessel.shape, xi[:, None], eta)
        return WallAverages.over(progress(stresses, "Wall shear stress"), points)


def solve_level(
    vessel: Vessel, space: Any, steps: int, cycles: int, tolerance: float, seconds: float
) -> Solved:
    """The last of at most so many cycles, or the steady flow if it settles in so many seconds."""
    problem = vessel.problem(space, seconds)
    # The levels and the cycles are compared here, which says more than these warnings.
    with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
        warnings.simplefilter("ignore", CycleWarning)
        if not vessel.waveform:
            return Solved(vessel, problem.solve(), 0.0)
        period, keep = vessel.waveform.period, max(1, steps // (_SAMPLES * model.FRAMES))
        run = problem.solve(
            Unsteady(cycles * period, period / steps, keep=keep, period=period, tolerance=tolerance)
        )
    cycle = run[-steps - 1 :]
    cycle.times = np.linspace(0, period, steps + 1)

    def drift(curves: np.ndarray) -> float:
        last, before = curves[:, -steps - 1 :], curves[:, -2 * steps - 1 : -steps]
        # The first steps of a run hold the jolt of its start.
        return relative_change((last - before) * (cycle.times > period / 4), last)

    drifts = drift(_drops(vessel, run)), drift(_at_ends(vessel, run, "pressure"))
    return Solved(vessel, cycle, max(drifts))


def _at_ends(vessel: Vessel, flow: Any, kind: str) -> np.ndarray:
    return np.array([np.atleast_1d(flow.outputs[f"{kind}_{end}"]) for end in vessel.ends])


def _drops(vessel: Vessel, flow: Any) -> np.ndarray:
    pressures = _at_ends(vessel, flow, "pressure")
    return pressures[0] - pressures[1:]


def mean_of(curves: np.ndarray) -> np.ndarray:
    """The means (...) of cycles (..., time) whose ends repeat their starts, or steady values."""
    return curves[..., -max(1, curves.shape[-1] - 1) :].mean(axis=-1)


def drop_distance(coarse: Solved, fine: Solved) -> float:
    """How far the pressure drops of two solves lie apart, relative to the finer ones."""
    other = coarse.drops
    if fine.vessel.waveform:
        other = CubicSpline(coarse.flow.times, other, axis=1)(fine.flow.times)
    return relative_change(other - fine.drops, fine.drops)


def relative_change(change: np.ndarray, drops: np.ndarray) -> float:
    """The size of a change to drops (outlet, time): the largest in the curves, means and extremes.

    Each is that of the worst outlet, beside the largest drop: a single one may be near zero.
    """
    peak, changed = np.abs(drops).max(), drops + change
    extremes = np.abs([f(changed, axis=1) - f(drops, axis=1) for f in (np.min, np.max)]).max()
    # The mean of a pulse may be small beside its peak, or even zero.
    mean = np.abs(mean_of(change)).max() / max(np.abs(mean_of(drops)).max(), peak / 10)
    curves = np.linalg.norm(change, axis=1).max() / np.linalg.norm(drops, axis=1).max()
    return float(max(curves, mean, extremes / peak))


def flow_distance(coarse: Solved, fine: Solved) -> float:
    """The largest change of an outlet's mean flow rate, relative to that outlet's."""
    a, b = (level.at_ends("flow")[1:] for level in (coarse, fine))
    sizes = np.maximum(np.abs(mean_of(b)), np.abs(b).max(axis=1) / 10)
    return float(np.max(np.abs(mean_of(a) - mean_of(b)) / sizes.clip(1e-9 * sizes.max())))


def profile_distance(coarse: Solved, fine: Solved) -> float:
    """The largest change of the mean pressure along the tubes, relative to the largest drop."""
    xi, drops = fine.vessel.inner_stations(), fine.drops
    change = np.abs(coarse.pressures(xi) - fine.pressures(xi)).max()
    return float(change / max(np.abs(mean_of(drops)).max(), np.abs(drops).max() / 10))


def shear_distance(coarse: Solved, fine: Solved) -> float:
    """How far their mean shear stresses lie apart, in L2 over the wall.

    The change of the finer one from the start of its cycle to the end counts too.
    """
    xi = fine.vessel.inner_stations()
    eta, areas = wall_rule(fine.vessel.shape, xi)
    a, b = (level.averages(xi, eta).tawss for level in (coarse, fine))
    squares = (a - b) ** 2
    if fine.vessel.waveform:
        squares += np.square(fine.shear(xi, eta, -1) - fine.shear(xi, eta, 0)).sum(axis=-1)
    return float(np.sqrt(np.sum(areas * squares) / np.sum(areas * b**2)))


def energy_distance(coarse: Solved, fine: Solved) -> float:
    """||grad(u_coarse - u_fine)||^2 / ||grad u_fine||^2 at the peak, away from the ends."""
    field, xi = main_field(fine.peak), fine.vessel.inner_stations()
    eta, weights = field.shape.map.section.exact_rule(2 * np.array(field.resolution.degrees_across))
    weights = weights * field.shape.volume(xi[:, None], eta)
    a, b = (sample(main_field(x.peak), xi, eta, gradient=True)[..., 1:] for x in (coarse, fine))
    difference, total = (np.sum(weights * np.square(g).sum(axis=(2, 3))) for g in (a - b, b))
    return float(difference / total)
