"""The stages of a reduced flow, for a batch of parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from himod_rbnics.algebra.expressions import TIME
from himod_rbnics.algebra.programs import Values
from himod_rbnics.online.flow.compiled import CompiledSteps, compile_steps
from himod_rbnics.online.flow.kinds import Kind
from himod_rbnics.online.flow.terms import Equations
from himod_rbnics.online.shrinking import taken
from himod_rbnics.online.system import times_vectors
from himod_rbnics.stepping.newton import Map, Newton
from himod_rbnics.stepping.recurrence import Recurrence
from himod_rbnics.stepping.schemes import Scheme

#: Fills in the stages of vectors (b, all, coordinates), for the chosen points of the batch.
Advance = Callable[[np.ndarray, np.ndarray], None]


class Weights(NamedTuple):
    """The thetas (b, stages, q) of a batch."""

    mass: np.ndarray
    operator: np.ndarray
    load: np.ndarray


@dataclass(frozen=True, eq=False)
class Stepping:
    """Square equations with their time scheme.

    A semi-implicit stage is one linear system. Its convection is skew-symmetric in any basis, so
    it gains no energy, and has no iteration that could fail.

    Attributes:
        kinds: The `Kind` of each coordinate.
        varies: Whether the mass or the operator depends on time.
    """

    equations: Equations
    scheme: Scheme
    recurrence: Recurrence
    kinds: np.ndarray
    is_lagged: bool
    varies: bool

    def weights(self, timed: Values, count: int) -> Weights:
        """The thetas at each stage. Those of matrices that do not vary are found once."""
        equations, shape = self.equations, (count, len(self.recurrence.times))
        mass, operator = (
            np.broadcast_to(
                x.weights(timed, shape if self.varies else (count, 1)), (*shape, len(x.thetas))
            )
            for x in (equations.mass, equations.operator)
        )
        return Weights(mass, operator, equations.load.weights(timed, shape))

    def prepare(self, values: Values, weights: Weights) -> Advance:
        """What takes the stages at the parameters (b,)."""
        loads = self.equations.load.combine(weights.load)
        if self._compiled:
            return self._compiled.prepare(values, *self.matrices(weights, 0), loads)
        return partial(self._advance, values, weights, loads)

    def matrices(self, weights: Weights, stage: int) -> tuple[np.ndarray, np.ndarray]:
        """The rate M and the rate M + A of each point."""
        inertia = self.scheme.rate * self.equations.mass.combine(weights.mass[:, stage])
        return inertia, inertia + self.equations.operator.combine(weights.operator[:, stage])

    def __getstate__(self) -> dict[str, Any]:
        """The attributes without the kernel, which holds pointers and is made again."""
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    @cached_property
    def _compiled(self) -> CompiledSteps | None:
        if self.varies or not self.is_lagged:
            return None
        return compile_steps(self.equations, self.recurrence, self.kinds)

    @np.errstate(all="ignore")  # what overflows is found in the result
    def _advance(
        self,
        values: Values,
        weights: Weights,
        loads: np.ndarray,
        vectors: np.ndarray,
        chosen: np.ndarray,
    ) -> None:
        recurrence, own, terms = self.recurrence, vectors[chosen], self.equations.nonlinear
        values = taken(values, chosen)
        weights, newton = (
            Weights(*(x[chosen] for x in weights)),
            Newton(self.kinds == Kind.PRESSURE),
        )
        for k, t in enumerate(recurrence.times.tolist()):
            if self.varies or not k:
                inertia, matrix = self.matrices(weights, k)
            now, (history, wind) = {**values, TIME: t}, recurrence.inputs(own, k)
            load = loads[chosen, k] + times_vectors(inertia, history)
            if self.is_lagged or not terms:
                total = sum((term.matrix(now, wind) for term in terms), matrix)
                z = np.linalg.solve(total, load[..., None])[..., 0]
            else:
                residual = partial(self._residual, now, matrix, load)
                z = newton(residual, partial(self._linearize, now, matrix), wind)
            own[:, recurrence.given + k] = z
        vectors[chosen] = own

    def _residual(
        self, values: Values, matrix: np.ndarray, load: np.ndarray, z: np.ndarray
    ) -> np.ndarray:
        linear = times_vectors(matrix, z) - load
        return sum((term.value(values, z) for term in self.equations.nonlinear), linear)

    def _linearize(self, values: Values, matrix: np.ndarray, z: np.ndarray) -> Map:
        total = sum((term.jacobian(values, z) for term in self.equations.nonlinear), matrix)
        return partial(times_vectors, np.linalg.inv(total))
