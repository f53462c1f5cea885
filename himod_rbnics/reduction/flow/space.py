"""The projection of a flow on a reduced space. online/flow/system.py describes the result."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from himod_rbnics.algebra.expressions import ZERO, Expr
from himod_rbnics.forms.terms import Terms
from himod_rbnics.linalg.affine import Affine
from himod_rbnics.online.flow.kinds import Kind
from himod_rbnics.online.flow.system import FlowSystem
from himod_rbnics.online.flow.terms import Equations, LaggedTensor, QuadratureOutput
from himod_rbnics.online.system import Output, Stack, State
from himod_rbnics.reduction.flow.given import Sum
from himod_rbnics.reduction.flow.runs import first_vectors, with_best_steps
from himod_rbnics.reduction.flow.snapshots import FlowSnapshots
from himod_rbnics.reduction.hyperreduction import Hyperreduction
from himod_rbnics.reduction.nested import NestedSpace
from himod_rbnics.reduction.residuals import SketchedResidual
from himod_rbnics.reduction.snapshots import Snapshot

_TOLERANCE = 1e-4  # of an empirical quadrature, at least


class FlowSpace(NestedSpace):
    """The test functions are the vectors themselves, but for a pressure that has dropped out.

    Each mode p of that is tested with the y of K^T y = X p, for the matrix K of a stage. That y is
    blind to any error of the velocity that K alone would feel.

    Args:
        snapshots: The source of the vectors.
        tolerance: That of an empirical quadrature.
        sketch: The number of random functions that measure the residual.
    """

    snapshots: FlowSnapshots

    def __init__(self, snapshots: FlowSnapshots, tolerance: float, sketch: int) -> None:
        super().__init__(snapshots)
        self._tolerance, self._sketch, self._unknowns = tolerance, sketch, snapshots.truth.unknowns
        self._nonlinear = Hyperreduction(snapshots, max(tolerance, _TOLERANCE))
        self._projected: dict[int, Equations] = {}

    def emptied(self) -> Self:
        return type(self)(self.snapshots, self._tolerance, self._sketch)

    def grow(self, snapshots: Mapping[str, Sequence[Snapshot]]) -> bool:
        """A small mode has magnified the round-off of its divergence, which is taken out first."""
        source, name = self.snapshots, self.snapshots.names[0]
        if source.is_solenoidal:
            own = [Snapshot(source.without_divergence(x), noise) for x, noise in snapshots[name]]
            snapshots = {**snapshots, name: own}
        return super().grow(snapshots)

    def system(self) -> FlowSystem:
        snapshots, vectors, kinds = self.snapshots, self.vectors, self._kinds()
        everything, schedule = np.arange(len(kinds)), snapshots.truth.schedule
        mass, operator, load, nonlinear = self._equations().take(everything, everything)
        splitting = snapshots.truth.formulation.flow.splitting
        system = FlowSystem(
            operator=operator,
            load=load,
            lifting=(),
            dimensions=len(snapshots.liftings) + np.array(self.dimensions),
            is_multiplier=kinds == Kind.PRESSURE,
            is_stable=np.ones(len(self.dimensions), dtype=bool),
            mass=mass,
            scheme=snapshots.truth.scheme,
            nonlinear=nonlinear,  # type: ignore[arg-type]
            starts=None if schedule else self._nonlinear.starts(vectors, 0),
            kinds=kinds,
            is_solenoidal=snapshots.is_solenoidal,
            initial=first_vectors(snapshots, vectors),
            period=float(schedule.period) if schedule and schedule.period else None,
            tolerance=float(schedule.tolerance) if schedule else 0.0,
            is_lagged=bool(schedule and (schedule.is_lagged or not splitting)),
        )
        return with_best_steps(system, snapshots, vectors)

    def residual(self) -> FlowResidual:
        count = len(self.snapshots.liftings) + len(self.basis)
        rows = count + np.arange(self._sketch)
        return FlowResidual(self._equations().take(rows, np.arange(count)))

    def outputs(self, outputs: Mapping[str, Sequence[Affine]]) -> dict[str, Output]:
        found, rests = super().outputs(outputs), self.snapshots.truth.outputs.rests()
        return {name: self._with_rest(output, rests[name]) for name, output in found.items()}

    def _with_rest(self, output: Output, rest: Terms) -> Output:
        rules = tuple(self._nonlinear.quadratures(self.vectors, None, rest))
        parts = output.constant, output.linear, output.quadratic
        return QuadratureOutput(*parts, rules) if rules else output

    def _kinds(self) -> np.ndarray:
        is_pressure = self.basis[:, self._unknowns.is_multiplier].any(axis=1)
        return np.append(self.snapshots.kinds, np.where(is_pressure, Kind.PRESSURE, Kind.VELOCITY))

    def _equations(self) -> Equations:
        """One row for each coordinate, and then those of the sketch."""
        if len(self.basis) not in self._projected:
            self._projected = {len(self.basis): self._project()}
        return self._projected[len(self.basis)]

    def _project(self) -> Equations:
        snapshots, vectors, kinds = self.snapshots, self.vectors, self._kinds()
        terms, (tests, scale) = snapshots.terms, self._tests(vectors, kinds)
        shape, columns = (len(tests), len(vectors)), np.ascontiguousarray(vectors.T)

        def stack(affine: Affine, given: Sum, arity: int) -> Stack:
            sums: dict[Expr, Any] = defaultdict(lambda: np.zeros(shape[:arity]))
            for theta, term in zip(affine.thetas, affine.terms, strict=True):
                sums[theta] += tests @ (term @ columns if arity == 2 else term)
            for theta, term in given:
                sums[theta][*map(slice, term.shape)] += scale * term
            sums.pop(ZERO, None)
            return Stack(tuple(sums), np.reshape(list(sums.values()), (len(sums), *shape[:arity])))

        affine = terms.mass, terms.operator, terms.load
        mass, operator, load = map(stack, affine, snapshots.given.rows(), (2, 2, 1))
        if snapshots.is_solenoidal:  # the pressure does no work on these, but for round-off
            operator.terms[:, *np.ix_(kinds != Kind.PRESSURE, kinds == Kind.PRESSURE)] = 0
        nonlinear: list[Any] = list(self._nonlinear.quadratures(vectors, tests))
        if terms.quadratic:
            has_row, has_column = (
                x[:, snapshots.is_velocity].any(axis=1) for x in (tests, vectors)
            )
            products = self._nonlinear.products(vectors[has_column], tests[has_row])
            tensor = Stack(tuple(terms.quadratic), products)
            nonlinear.insert(0, LaggedTensor(tensor, has_row, has_column))
        return Equations(mass, operator, load, tuple(nonlinear))

    def _tests(self, vectors: np.ndarray, kinds: np.ndarray) -> tuple[np.ndarray, float]:
        """The test functions, and the size of the velocities' equations, which all rows get."""
        snapshots, tests = self.snapshots, vectors * (kinds != Kind.GIVEN)[:, None]
        is_scaled = np.isin(kinds, (Kind.LUMPED, Kind.CAPACITOR))
        if snapshots.is_solenoidal:
            is_scaled |= (is_pressure := kinds == Kind.PRESSURE)
            tests[is_pressure] = self._adjoints(vectors[is_pressure])
        entries = np.abs(tests @ (snapshots.matrix @ vectors.T))
        scale = entries[np.ix_(*[kinds == Kind.VELOCITY] * 2)].max(initial=0) or 1.0
        tests[is_scaled] *= scale / entries[is_scaled].max(axis=1, keepdims=True, initial=0)
        return np.vstack([tests, self._sketch_tests]), scale

    def _adjoints(self, vectors: np.ndarray) -> np.ndarray:
        """The y with K^T y = X v."""
        product, inverse = self._unknowns.inner_product, self.snapshots.inverse
        return np.reshape([inverse(product @ vector, True) for vector in vectors], vectors.shape)

    @cached_property
    def _sketch_tests(self) -> np.ndarray:
        """Functions y for which the sum of (y . r)^2 is about the square of K^-1 r in H1."""
        if not self._sketch:
            return np.zeros((0, self._unknowns.size))
        noise = SketchedResidual(self._unknowns, self._sketch).functions[:, : self._sketch]
        return self._adjoints(noise.T * self.snapshots.is_velocity)


@dataclass(frozen=True, eq=False)
class FlowResidual:
    """The residual, as the change of velocity that it would cause in one linear stage."""

    equations: Equations

    def norms(self, state: State) -> np.ndarray:
        """The norms (*batch, 2), of which that of the constraint is part of the first."""
        residual = np.sum(self.equations.parts(state.stages or state), axis=0)
        return np.linalg.norm(residual, axis=-1, keepdims=True) * [1, 0]

    def magnitude(self, state: State) -> np.ndarray:
        """The sum (*batch, 1) of the norms of the terms."""
        parts = self.equations.parts(state.stages or state)
        return np.linalg.norm(parts, axis=-1, keepdims=True).sum(axis=0)

    def estimate(self, state: State) -> np.ndarray:
        """What guides a greedy search."""
        return state.peak(self.norms(state))
