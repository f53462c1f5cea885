"""The projection of a stabilized flow: M z' + A z + L(w) z = f, with one row for each coordinate.

Dirichlet data and the profile on the inlet are coordinates too, with equations of their own. If the
shape is fixed, every velocity in the space is free of divergence. The pressure then drops out of
their equations, and its own rows give it afterwards.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from himod_rbnics.algebra.expressions import PARAMETER, TIME, symbols
from himod_rbnics.algebra.programs import Values
from himod_rbnics.online.dynamics import DynamicSystem
from himod_rbnics.online.flow.cycles import repeat_cycles
from himod_rbnics.online.flow.kinds import Kind
from himod_rbnics.online.flow.stepping import Stepping, Weights
from himod_rbnics.online.flow.terms import Equations
from himod_rbnics.online.shrinking import flattened
from himod_rbnics.online.system import Stack, State
from himod_rbnics.stepping.recurrence import Recurrence, last_cycle


@dataclass(frozen=True, eq=False)
class FlowSystem(DynamicSystem):
    """The size 0 has the coordinates that are no fields. There are no `lifting` thetas.

    Attributes:
        kinds: The `Kind` of each coordinate.
        is_solenoidal: Whether the pressure has dropped out.
        initial: Terms (q, 1, coordinates) of the initial value. With a period, those (q, 2,
            coordinates) of a guess at the two steps before a cycle.
        period: If given, the solution is the cycle that repeats.
        tolerance: The change over a cycle, relative to its peak, that counts as repeating.
        is_lagged: Whether the steps are semi-implicit.
    """

    kinds: np.ndarray
    is_solenoidal: bool
    initial: Stack
    period: float | None
    tolerance: float
    is_lagged: bool

    @property
    def times(self) -> np.ndarray | None:
        return self.scheme.times[: len(self.recurrence.steps)] if self.scheme else None

    @property
    def recurrence(self) -> Recurrence:
        scheme = self.scheme
        if not (scheme and self.period):
            return super().recurrence
        return last_cycle(scheme, round(min(self.period, scheme.end) / scheme.step))

    @property
    def footprint(self) -> int:
        if not self.scheme:
            return super().footprint
        return (len(self.recurrence.times) + 8) * len(self.kinds) ** 2 // 8

    def up_to(self, n: int) -> Self:
        count = int(self.dimensions[n])
        initial = self.initial.leading(self.initial.terms.shape[1], count)
        return replace(super().up_to(n), kinds=self.kinds[:count], initial=initial)

    def solve(self, values: Values, batch: tuple[int, ...], n: int) -> State:
        if not self.scheme:
            return super().solve(values, batch, n)
        if n < self.size:
            return self._smaller(n).solve(values, batch, n)
        return _shaped(self._run(flattened(values, batch), math.prod(batch)), batch)

    def stability_factor(self, values: Values, batch: tuple[int, ...], n: int) -> np.ndarray:
        """Brezzi's. With no pressure in the equations of the velocity, it is infinite."""
        if self.is_solenoidal:
            return np.full(batch, np.inf)
        kinds, matrix = self.kinds[: self.dimensions[n]], self.operator(values, batch)
        block = matrix[..., *np.ix_(kinds == Kind.PRESSURE, kinds == Kind.VELOCITY)]
        if block.shape[-2] > block.shape[-1]:
            return np.zeros(batch)
        return np.linalg.svd(block, compute_uv=False).min(axis=-1, initial=np.inf)

    def _run(self, values: Values, count: int) -> State:
        """The solutions for a batch (count,)."""
        stepping, recurrence, active = self._stepping, self.recurrence, self._active
        timed = {leaf: x[:, None] for leaf, x in values.items()} | {TIME: recurrence.times}
        weights = stepping.weights(timed, count)
        vectors = np.zeros((count, recurrence.given + len(recurrence.times), len(active)))
        vectors[:, : recurrence.given] = self.initial(values, (count,))[..., active]
        advance = stepping.prepare(values, weights)
        if self.period:
            repeat_cycles(stepping, weights, advance, vectors, self.tolerance)
        else:
            advance(vectors, np.arange(count))
        whole = np.zeros((*vectors.shape[:2], len(self.kinds)))
        whole[..., active] = vectors
        return self._state(timed, weights, whole)

    def _state(self, timed: Values, weights: Weights, vectors: np.ndarray) -> State:
        """That of all vectors of a run, which get their pressures here if they lack them."""
        recurrence = self.recurrence
        z, (histories, winds) = vectors[:, recurrence.given :], recurrence.inputs(vectors)
        inertia = weights.mass, self._stepping.scheme.rate * (z - histories)
        stages = State(timed, weights.operator, weights.load, z, inertia=inertia)
        stages = stages._replace(winds=winds if self.is_lagged else None)
        if self.is_solenoidal:
            z[..., self.is_multiplier] = self._pressures(stages)
        ends = recurrence.steps - recurrence.given
        thetas = weights.operator[:, ends.clip(0)], weights.load[:, ends.clip(0)]
        times = np.where(ends < 0, 0, recurrence.times[ends])
        return State({**timed, TIME: times}, *thetas, vectors[:, recurrence.steps], stages)

    def _pressures(self, stages: State) -> np.ndarray:
        """Those that balance the stages, whose own are zero."""
        rest, weights = np.sum(self._passive.parts(stages), axis=0), stages.operator_weights
        if self._stepping.varies:
            return -np.linalg.solve(self._pushing.combine(weights), rest[..., None])[..., 0]
        return -rest @ np.linalg.inv(self._pushing.combine(weights[:, 0])).swapaxes(1, 2)

    def _smaller(self, n: int) -> FlowSystem:
        if n not in self._sizes:
            if len(self._sizes) > 4:
                self._sizes.clear()
            self._sizes[n] = self.up_to(n)
        return self._sizes[n]

    @cached_property
    def _sizes(self) -> dict[int, FlowSystem]:
        return {}

    @cached_property
    def _equations(self) -> Equations:
        nonlinear: Any = self.nonlinear
        return Equations(self.mass, self.operator, self.load, nonlinear)

    @cached_property
    def _active(self) -> np.ndarray:
        """The coordinates that are marched."""
        return np.flatnonzero(~(self.is_multiplier & self.is_solenoidal))

    @cached_property
    def _stepping(self) -> Stepping:
        assert self.scheme
        active = self._active
        return Stepping(
            self._equations.take(active, active),
            self.scheme,
            self.recurrence,
            self.kinds[active],
            self.is_lagged,
            varies=TIME in symbols(self.mass.thetas + self.operator.thetas, PARAMETER),
        )

    @cached_property
    def _passive(self) -> Equations:
        """The rows of the pressure."""
        return self._equations.take(np.flatnonzero(self.is_multiplier), np.arange(len(self.kinds)))

    @cached_property
    def _pushing(self) -> Stack:
        """The pressure's own terms in them."""
        operator = self._passive.operator
        return Stack(operator.thetas, operator.terms.compress(self.is_multiplier, axis=2))


def _shaped(state: State, batch: tuple[int, ...]) -> State:
    """A state of a flat batch, for one of any shape."""

    def shaped(x: Any) -> Any:
        return None if x is None else x.reshape((*batch, *x.shape[1:]))

    return State(
        {leaf: x if leaf is TIME else shaped(x) for leaf, x in state.values.items()},
        shaped(state.operator_weights),
        shaped(state.load_weights),
        shaped(state.coordinates),
        stages=state.stages and _shaped(state.stages, batch),
        inertia=state.inertia and (shaped(state.inertia[0]), shaped(state.inertia[1])),
        winds=shaped(state.winds),
    )
