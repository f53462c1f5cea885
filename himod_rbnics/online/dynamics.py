"""Reduced systems that are unsteady, nonlinear or both."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from himod_rbnics.algebra.expressions import TIME
from himod_rbnics.algebra.programs import Values
from himod_rbnics.online.nonlinear import Quadrature, Tensor
from himod_rbnics.online.shrinking import flattened, taken
from himod_rbnics.online.starts import Starts
from himod_rbnics.online.steady import solve_steady
from himod_rbnics.online.system import (
    ReducedSystem,
    Stack,
    State,
    resized,
    times_vectors,
    varies_in_time,
)
from himod_rbnics.stepping.newton import Map, Newton
from himod_rbnics.stepping.recurrence import Recurrence, from_start
from himod_rbnics.stepping.schemes import Scheme

#: The solution of the stage with an index, from its history and a guess.
_Advance = Callable[[int, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class DynamicSystem(ReducedSystem):
    """The projection of M dz/dt + A z + N(z) = f.

    In time, the initial value is among the liftings, with thetas that vanish after t = 0.

    Attributes:
        mass: Terms like the operator's.
        scheme: None for a steady problem.
        nonlinear: The terms of N.
        starts: None unless the problem is steady.
    """

    mass: Stack
    scheme: Scheme | None
    nonlinear: tuple[Tensor | Quadrature, ...]
    starts: Starts | None

    @property
    def times(self) -> np.ndarray | None:
        return self.scheme.times if self.scheme else None

    @property
    def recurrence(self) -> Recurrence:
        """The stages of an unsteady system."""
        assert self.scheme
        return from_start(self.scheme)

    @property
    def footprint(self) -> int:
        # A batch shares the cost of Python in each step, which is worth eight times the memory.
        steps = 0 if self.times is None else len(self.times)
        tables = [t.trials.size if isinstance(t, Quadrature) else 0 for t in self.nonlinear]
        return ((steps + 8) * super().footprint + sum(tables)) // 8

    def up_to(self, n: int) -> Self:
        count, starts = self.dimensions[n], self.starts
        return replace(
            super().up_to(n),
            mass=self.mass.leading(count, self.width(n)),
            nonlinear=self.leading(self.width(n)),
            starts=starts and replace(starts, coefficients=starts.coefficients[:, :count]),
        )

    def solve(self, values: Values, batch: tuple[int, ...], n: int) -> State:
        """The solution of size n. A steady one is NaN at the points where none is found.

        Raises:
            NoConvergence: A step in time has failed.
        """
        if self.scheme:
            return self._march(self.scheme, values, batch, self.dimensions[n])
        weights = self.operator.weights(values, batch), self.load.weights(values, batch)
        operator, load = (w.reshape(math.prod(batch), w.shape[-1]) for w in weights)
        matrix, load = self.operator.combine(operator), self.load.combine(load)
        z = self._settle(flattened(values, batch), matrix, load, self.dimensions[n])
        return State(values, *weights, z.reshape(*batch, z.shape[-1]))

    def solve_near(self, state: State, n: int) -> State:
        """In a steady problem this is one step of Newton's method, which cannot fail."""
        if self.scheme:
            return super().solve_near(state, n)
        z = resized(state.coordinates, self.width(n))
        matrix = self.operator.combine(state.operator_weights)
        load = self.load.combine(state.load_weights)
        residual, linearize = _Solver(self, z.shape[-1]).equation(state.values, matrix, load)
        return state._replace(coordinates=z - linearize(z)(residual(z)))

    def leading(self, size: int) -> tuple[Tensor | Quadrature, ...]:
        """The nonlinear terms in the first `size` coordinates. Recent ones are kept."""
        count, known = size - len(self.lifting), self._truncated
        if count == len(self.is_multiplier):
            return self.nonlinear
        terms = known.get(size) or tuple(term.leading(count, size) for term in self.nonlinear)
        if len(known) > 1 and size not in known:
            known.clear()
        known[size] = terms
        return terms

    @cached_property
    def _truncated(self) -> dict[int, tuple[Tensor | Quadrature, ...]]:
        return {}

    def _settle(
        self, values: Values, matrix: np.ndarray, load: np.ndarray, count: int
    ) -> np.ndarray:
        assert self.starts
        liftings = self.lifting_weights(values, (len(load),))
        starts, reach = self.starts(values, liftings, self.is_multiplier[:count])
        solver = _Solver(self, starts.shape[-1])

        def residual(rows: np.ndarray, z: np.ndarray) -> np.ndarray:
            return solver.residual(taken(values, rows), matrix[rows], load[rows], z)

        def jacobian(rows: np.ndarray, z: np.ndarray) -> np.ndarray:
            return solver.jacobian(taken(values, rows), matrix[rows], z)

        return solve_steady(residual, jacobian, starts, solver.is_multiplier, reach)

    def _march(self, scheme: Scheme, values: Values, batch: tuple[int, ...], count: int) -> State:
        times, lifts = np.append(0.0, scheme.stage_times), len(self.lifting)
        timed = {leaf: np.asarray(value)[..., None] for leaf, value in values.items()}
        timed[TIME], shape = times, (*batch, len(times))
        operator, mass, load = (
            s.weights(timed, shape) for s in (self.operator, self.mass, self.load)
        )
        liftings, loads = self.lifting_weights(timed, shape), self.load.leading(count).combine(load)
        operators, masses = (s.leading(count, lifts + count) for s in (self.operator, self.mass))
        solve, varies = _Solver(self, lifts + count), any(map(varies_in_time, (operator, mass)))

        def matrices(k: int) -> tuple[np.ndarray, np.ndarray]:
            inertia = scheme.rate * masses.combine(mass[..., k, :])
            return inertia, inertia + operators.combine(operator[..., k, :])

        fixed = None if varies else matrices(1)

        def solve_stage(k: int, history: np.ndarray, guess: np.ndarray) -> np.ndarray:
            inertia, matrix = fixed or matrices(k)
            guess = np.concatenate([liftings[..., k, :], guess[..., lifts:]], axis=-1)
            load = loads[..., k, :] + times_vectors(inertia, history)
            return solve({**values, TIME: times[k]}, matrix, load, guess)

        advance: _Advance = solve_stage
        if fixed and not self.nonlinear:
            advance = _propagator(*fixed, loads, liftings)
        zs: list[np.ndarray] = []
        histories: list[np.ndarray] = []

        def stage(t: float, history: np.ndarray, guess: np.ndarray) -> np.ndarray:
            histories.append(history)
            zs.append(advance(len(histories), history, guess))
            return zs[-1]

        initial = np.concatenate([liftings[..., 0, :], np.zeros((*batch, count))], axis=-1)
        steps = _in_time(list(scheme.march(initial, stage, solve.is_multiplier)))
        z = _in_time(zs)
        at_stages = State(
            timed | {TIME: times[1:]},
            operator[..., 1:, :],
            load[..., 1:, :],
            z,
            inertia=(mass[..., 1:, :], scheme.rate * (z - _in_time(histories))),
        )
        ends = np.searchsorted(times, scheme.times)
        weights = operator[..., ends, :], load[..., ends, :]
        return State(timed | {TIME: times[ends]}, *weights, steps, stages=at_stages)


class _Solver:
    """Solves matrix z + N(z) = load for the coefficients in z, and keeps its last inverse."""

    def __init__(self, system: DynamicSystem, size: int) -> None:
        self._terms, self._lifts, self._size = system.leading(size), len(system.lifting), size
        self.is_multiplier = np.append(np.zeros(self._lifts, bool), system.is_multiplier)[:size]
        self._newton, self._rows = Newton(self.is_multiplier), slice(size - self._lifts)

    def __call__(
        self, values: Values, matrix: np.ndarray, load: np.ndarray, guess: np.ndarray
    ) -> np.ndarray:
        residual, linearize = self.equation(values, matrix, load)
        if self._terms:
            return self._newton(residual, linearize, guess)
        return guess - linearize(guess)(residual(guess))

    def equation(
        self, values: Values, matrix: np.ndarray, load: np.ndarray
    ) -> tuple[Map, Callable[[np.ndarray], Map]]:
        """The residual, and the inverse of its Jacobian, as functions of z."""

        def linearize(z: np.ndarray) -> Map:
            inverse = np.linalg.inv(self.jacobian(values, matrix, z)[..., self._lifts :])
            fixed = np.zeros((*inverse.shape[:-2], self._lifts, inverse.shape[-1]))
            return partial(times_vectors, np.concatenate([fixed, inverse], axis=-2))

        return partial(self.residual, values, matrix, load), linearize

    def residual(
        self, values: Values, matrix: np.ndarray, load: np.ndarray, z: np.ndarray
    ) -> np.ndarray:
        """matrix z + N(z) - load."""
        linear = times_vectors(matrix[..., self._rows, : self._size], z) - load[..., self._rows]
        return sum((term.value(values, z) for term in self._terms), linear)

    def jacobian(self, values: Values, matrix: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Its derivative by all coordinates."""
        linear = matrix[..., self._rows, : self._size]
        return sum((term.jacobian(values, z) for term in self._terms), linear)


def _propagator(
    inertia: np.ndarray, matrix: np.ndarray, loads: np.ndarray, liftings: np.ndarray
) -> _Advance:
    """The stages z_k = P history + c_k of a linear system whose matrices do not vary."""
    lifts = liftings.shape[-1]
    loads = loads.swapaxes(-1, -2) - matrix[..., :lifts] @ liftings.swapaxes(-1, -2)
    inverse = np.linalg.inv(matrix[..., lifts:])
    offsets = np.concatenate([liftings, (inverse @ loads).swapaxes(-1, -2)], axis=-1)
    offsets = np.ascontiguousarray(np.moveaxis(offsets, -2, 0))
    held = np.zeros((*matrix.shape[:-2], lifts, matrix.shape[-1]))
    propagator = np.concatenate([held, inverse @ inertia], axis=-2)
    return lambda k, history, guess: times_vectors(propagator, history) + offsets[k]


def _in_time(vectors: list[np.ndarray]) -> np.ndarray:
    """The vectors of each time, as (*batch, times, coordinates)."""
    return np.ascontiguousarray(np.moveaxis(np.array(vectors), 0, -2))
