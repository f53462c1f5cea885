"""A vessel's flow on finer and finer spaces, until two of them agree."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from himod_rbnics.cases.vessel import model
from himod_rbnics.cases.vessel.model import CYCLES, LEVELS, Vessel
from himod_rbnics.cases.vessel.solves import (
    Solved,
    drop_distance,
    energy_distance,
    flow_distance,
    mean_of,
    profile_distance,
    shear_distance,
    solve_level,
)
from himod_rbnics.errors import SolverError
from himod_rbnics.fields.modal import ModalField
from himod_rbnics.solutions.solution import main_field

_DOUBLINGS = 6  # of the time steps, at most
_IN_TIME = 0.6  # the share of the tolerance that they may take
# An estimate within this factor of the tolerance is worth only this share of the default time.
_NEARLY, _PATIENCE = 1.5, 0.1


class Level(NamedTuple):
    """One solve: its size, its largest pressure drop (the mean in time), and the time it took."""

    number: int
    modes: int
    cells: int
    steps: int
    drop: float
    seconds: float


@dataclass(frozen=True, eq=False)
class Converged(Solved):
    """The flow on the last level.

    Attributes:
        errors: Indicators of the relative errors: of the "pressure drop", of the "wall shear
            stress", and with several outlets of their "flow rates" and of the "pressures along
            the branches".
        is_converged: Whether the first meets the tolerance.
        levels: All that were solved.
    """

    errors: dict[str, float]
    is_converged: bool
    levels: list[Level]


def converge(
    vessel: Vessel, *, tolerance: float = 0.02, seconds: float | None = None, first: int = 0
) -> Converged:
    """Refine until the drop meets a tolerance, or the next level would pass the time limit.

    Args:
        vessel: The problem.
        tolerance: The relative error of the pressure drop.
        seconds: The limit. Two levels are solved in any case. By default it is the vessel's, and a
            tenth of that once the tolerance is nearly met.
        first: The coarsest level.

    Raises:
        SolverError: No two levels have a laminar flow.
    """
    ladder = _Ladder(vessel, tolerance, seconds or vessel.seconds)
    in_time = ladder.choose_steps(first) if vessel.waveform else 0.0
    error, failure = np.inf, None
    for level in range(first + len(ladder.last), LEVELS):
        start = time.perf_counter()
        try:
            ladder.solve(level)
        except SolverError as reason:
            if time.perf_counter() - start > ladder.longest:
                if len(ladder.last) < 2:
                    raise _no_flow(vessel, reason, ladder.longest) from None
                print(f"Level {level}: no steady flow within the time limit", flush=True)
                break
            # One level may have too few modes to settle.
            if failure or not vessel.density or vessel.waveform:
                raise _no_flow(vessel, reason) from None
            print(f"Level {level}: no steady flow", flush=True)
            failure = reason
            continue
        if len(ladder.last) < 2:
            ladder.announce(level)
            continue
        in_space = _space_error(*ladder.last)
        # The three have little to do with each other.
        error = math.hypot(in_space, in_time, ladder.last[1].drift)
        ladder.announce(level, error)
        # More modes mend neither the time steps nor a cycle that does not repeat.
        if error <= tolerance or in_space < error / 4:
            break
        is_nearly_met = seconds is None and error < _NEARLY * tolerance
        if not ladder.has_time_for(ladder.growth, _PATIENCE if is_nearly_met else 1):
            break
    if len(ladder.last) < 2:
        raise _no_flow(vessel, failure)
    coarse, fine = ladder.last
    shear = math.hypot(shear_distance(coarse, fine), in_time)
    errors = {"pressure drop": error, "wall shear stress": shear}
    if len(vessel.ends) > 2:
        errors["flow rates"] = flow_distance(coarse, fine)
        errors["pressures along the branches"] = profile_distance(coarse, fine)
    return Converged(vessel, fine.flow, fine.drift, errors, error <= tolerance, ladder.levels)


def _space_error(coarse: Solved, fine: Solved) -> float:
    # Errors of both signs may cancel in the drop, but not in the energy of the difference. On real
    # vessels, the error of the finer drop is about a quarter of that energy or less.
    return max(drop_distance(coarse, fine), energy_distance(coarse, fine) / 4)


class _Ladder:
    """The solves so far.

    Attributes:
        last: The last two.
        levels: A record of each.
    """

    def __init__(self, vessel: Vessel, tolerance: float, seconds: float) -> None:
        self._vessel, self._tolerance, self._seconds = vessel, tolerance, seconds
        self._start, self._steps, self._cycles = time.perf_counter(), 0, vessel.cycles
        self.last: list[Solved] = []
        self.levels: list[Level] = []

    def choose_steps(self, level: int) -> float:
        """Double the time steps of one level until their error is small enough, and give that.

        That error hardly depends on the space, so it is found where solves are cheap. The same
        holds for the number of cycles that the pressures need to repeat.
        """
        self._steps = 2 * model.FRAMES * (1 + level)
        self.solve(level)
        while self._cycles < CYCLES and self.last[-1].drift > _IN_TIME * self._tolerance:
            # With twice the cycles, this solve, one of twice the steps and the next level follow.
            if not self.has_time_for(2 * (3 + 2 * self._vessel.growth[1])):
                break
            self._cycles = min(2 * self._cycles, CYCLES)
            self.solve(level)
        for _ in range(_DOUBLINGS):
            self._steps *= 2
            self.solve(level)
            error = drop_distance(*self.last) / 3  # BDF2 is of second order
            self.announce(level, error, "error of the time steps")
            # The next level has to fit in as well, with twice the steps.
            if error <= _IN_TIME * self._tolerance or not self.has_time_for(
                2 + 2 * self._vessel.growth[1]
            ):
                break
        del self.last[0], self.levels[:-1]
        return error

    def solve(self, level: int) -> None:
        """Add one solve."""
        space, start = self._vessel.discretization(level), time.perf_counter()
        solved = solve_level(
            self._vessel, space, self._steps, self._cycles, self._tolerance, self.longest
        )
        velocity = main_field(solved.peak)
        assert isinstance(velocity, ModalField)
        sizes = level, len(velocity.components[0].modes), space.cells, self._steps
        drop = float(mean_of(solved.drops).max())
        self.levels.append(Level(*sizes, drop, time.perf_counter() - start))
        self.last = [*self.last[-1:], solved]

    def announce(self, level: int, error: float | None = None, name: str = "error") -> None:
        """Print the last solve."""
        _, modes, cells, steps, drop, seconds = self.levels[-1]
        in_time = f", {steps} steps a cycle" if steps else ""
        estimate = "" if error is None else f", estimated {name} {100 * error:.2g}%"
        sizes = f"{modes} modes, {cells} cells{in_time}"
        which = "largest drop" if len(self._vessel.ends) > 2 else "drop"
        print(f"Level {level}: {sizes}: {which} {drop:.5g}{estimate} ({seconds:.1f} s)", flush=True)

    @property
    def longest(self) -> float:
        """The seconds that a steady flow has to settle. The second level must, and has more."""
        usual = self._vessel.patience * max(self._seconds, self._vessel.seconds)
        return usual * (self._vessel.growth[1] if len(self.last) == 1 else 1)

    @property
    def growth(self) -> float:
        """By how much the next level will probably outlast the last."""
        return float(
            np.clip(self.levels[-1].seconds / self.levels[-2].seconds, *self._vessel.growth)
        )

    def has_time_for(self, factor: float, share: float = 1.0) -> bool:
        """Whether a share of the limit leaves a multiple of the last solve's time."""
        spent = time.perf_counter() - self._start
        return spent + factor * self.levels[-1].seconds < share * self._seconds


def _no_flow(vessel: Vessel, reason: SolverError | None, seconds: float = 0.0) -> SolverError:
    if not vessel.density or vessel.waveform:
        return SolverError(str(reason))
    within, remedy = (
        (f" in {seconds:g} s", "a longer --time-limit") if seconds else ("", "--refine")
    )
    return SolverError(
        f"No steady laminar flow was found{within}: at this Reynolds number it probably keeps "
        f"oscillating. Check the units; try {remedy} or a lower flow rate; or solve it in time, "
        "with --waveform or with hm.VesselFlow under hm.Unsteady."
    )
