"""A steady flow, reached in pseudo-time and finished by Newton's method."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from himod_rbnics.errors import SolverError
from himod_rbnics.linalg.solver import Inverse
from himod_rbnics.linalg.updates import Updates
from himod_rbnics.progress import progress
from himod_rbnics.stepping.newton import Newton
from himod_rbnics.truth.anderson import accelerate, length_of
from himod_rbnics.truth.continuation import Equation

_LAGGED_STEPS = 15
_STEPS, _WORK = (40, 300), 1.5e6  # in pseudo-time: the least and the most, and steps x unknowns
_STALLS = 4  # lagged steps whose iterations gain little, before the Jacobian is worth its cost
_ITERATIONS = 60  # with one set of lagged factors, at most
# Changes, relative to the flow, below which
_NEAR = 0.15  # the lagged steps are accelerated,
_CLOSE = 0.03  # Newton's method is tried,
_SETTLED = 1e-3  # the steps in pseudo-time become infinite,
_ROUND_OFF = 1e-8  # and a linearization misses nothing but round-off.
# What a linearized step misses, over its length: at most, as a goal, and for Newton's method.
_TOLERATED, _AIMED_AT, _SMALL = 0.7, 0.3, 0.25


@dataclass(frozen=True, eq=False)
class Settling:
    """The equation of a steady flow, with the mass matrix M that gives it a pseudo-time.

    Attributes:
        tolerance: The correction, relative to the flow, at which accelerated iterations stop.
        seconds: The time after which no further step in pseudo-time is begun.
    """

    equation: Equation
    mass: sparse.csr_array
    tolerance: float
    seconds: float

    def solve(self, guess: np.ndarray) -> np.ndarray:
        """The steady flow.

        If `_approach` does not find it, it is left to linearized steps of implicit Euler,
        (M / dt + J(u)) du = -r(u). They grow while that linearization holds, and are repeated with
        a shorter dt where it does not.

        Raises:
            SolverError: The flow does not settle.
        """
        deadline = time.perf_counter() + self.seconds
        equation, (u, is_solved) = self.equation, self._approach(guess)
        if is_solved:
            return u
        residual, rate, slope = equation.residual(u), 0.0, None
        steps = int(np.clip(_WORK / len(u), *_STEPS))
        for _ in progress(iter(range(steps)), "Pseudo-time steps"):
            if time.perf_counter() > deadline:
                raise SolverError(f"The flow has not settled in {self.seconds:g} s.")
            slope = equation.jacobian(u) if slope is None else slope
            inverse = self._updates.invert([1, rate], slope)
            step = inverse(residual)
            following = equation.residual(u - step)
            change = self._norm(step) / self._norm(u)
            missed = self._norm(inverse(following - rate * (self.mass @ step))) / self._norm(step)
            if change < _ROUND_OFF or self._is_at_rest(u, step):
                missed = change = 0.0
            if not missed < _TOLERATED:
                rate = 4 * rate or 3 * self._acceleration(u, residual)
            else:
                u, residual, slope = u - step, following, None
                if not rate and missed < _SMALL and change < _CLOSE:
                    # A Jacobian costs as much as twenty iterations, so a slow one is kept.
                    newton = Newton(equation.unknowns.is_multiplier, slow=0.4)
                    newton.inverse = inverse
                    with suppress(SolverError):
                        return newton(equation.residual, self._linearize, u)
                is_settled = missed < _SMALL and change < _SETTLED
                rate *= 0.0 if is_settled else np.clip(np.sqrt(missed / _AIMED_AT), 0.1, 2)
            del inverse  # so that the next one takes its memory
        raise SolverError(
            f"The flow does not settle in {steps} steps of pseudo-time. It probably has no steady "
            "state at this Reynolds number: solve it with hm.Unsteady(...). If it should have one, "
            "check the units, and raise modes."
        )

    def _approach(self, u: np.ndarray) -> tuple[np.ndarray, bool]:
        """Semi-implicit steps of infinite length, and whether they have solved the equation.

        They cannot gain energy, and cost a small part of a Jacobian. Once they are near, their
        factors drive accelerated iterations, which mostly finish the job.
        """
        equation, stalls = self.equation, 0
        for _ in progress(iter(range(_LAGGED_STEPS)), "Semi-implicit steps"):
            data = equation.load, equation.dirichlet
            new, inverse = self._updates.solve([1, 0], equation.lagged(u), *data)
            change, u = self._norm(new - u) / self._norm(new), new
            if change < _NEAR:
                u, length = accelerate(equation, inverse, self.mass, u, self.tolerance, _ITERATIONS)
                stalls += length > change / 3
                if length <= self.tolerance or stalls == _STALLS:
                    return u, length <= self.tolerance
            del inverse  # so that the next one takes its memory
        return u, False

    def _linearize(self, u: np.ndarray) -> Inverse:
        return self._updates.invert([1, 0], self.equation.jacobian(u))

    def _acceleration(self, u: np.ndarray, residual: np.ndarray) -> float:
        """|u'| / |u|, if the residual alone moved the flow."""
        is_moving = (self.mass.diagonal() > 0) & ~self.equation.unknowns.fixed
        return float(
            np.linalg.norm(residual[is_moving]) / np.linalg.norm((self.mass @ u)[is_moving])
        )

    def _is_at_rest(self, u: np.ndarray, step: np.ndarray) -> bool:
        """Whether a step is round-off beside a pressure that bears the whole load."""
        return bool(np.abs(step).max() <= 1e-13 * np.abs(u).max())

    def _norm(self, u: np.ndarray) -> float:
        return length_of(u, self.mass) + 1e-150

    @cached_property
    def _updates(self) -> Updates:
        return Updates(self.equation.unknowns, [self.equation.matrix, self.mass])
