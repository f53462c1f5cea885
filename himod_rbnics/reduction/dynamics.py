"""Snapshots and reduced spaces of problems that are unsteady, nonlinear or both."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from functools import partial

import numpy as np

from himod_rbnics.algebra.expressions import TIME, ZERO, apply
from himod_rbnics.algebra.programs import Program, Values
from himod_rbnics.fields.modal import ModalLayout
from himod_rbnics.forms.terms import Terms
from himod_rbnics.linalg.affine import Affine
from himod_rbnics.online.dynamics import DynamicSystem, Starts
from himod_rbnics.online.estimator import Residual
from himod_rbnics.online.nonlinear import Quadrature, Tensor
from himod_rbnics.online.system import Stack
from himod_rbnics.reduction.empirical_quadrature import train_quadrature
from himod_rbnics.reduction.pod import IncrementalSVD, energy_size
from himod_rbnics.reduction.residuals import SketchedResidual
from himod_rbnics.reduction.snapshots import Snapshot, Snapshots
from himod_rbnics.reduction.space import ReducedSpace
from himod_rbnics.reduction.tensors import project_quadratic, sort_terms
from himod_rbnics.stepping.schemes import Scheme
from himod_rbnics.truth.solving import Dynamics

_NOISE, _NEWTON_NOISE = 1e-11, 1e-9  # of a time step, relative to the solution
_EXAMPLES = 200  # solutions kept to train a quadrature and to start Newton's method from
_LEFT_OUT = 1e-2  # the share of a trajectory's error energy that a greedy step leaves


class DynamicSnapshots(Snapshots):
    """The solutions of a `Dynamics`, whose terms are sorted by how they are reduced.

    Args:
        dynamics: The truth.
        scheme: Its time steps, or None.
        make_affine: Removes the remainders of a term, or refuses them.

    Attributes:
        terms: The nonlinear form. Its constant and linear parts have joined `system`.
        examples: An even random choice of the solutions so far, with their parameters.
    """

    def __init__(
        self, dynamics: Dynamics, scheme: Scheme | None, make_affine: Callable[[Affine], Affine]
    ) -> None:
        truth, form = dynamics.truth, dynamics.nonlinear
        self.dynamics, self.scheme = dynamics, scheme
        self.terms = sort_terms(truth.space.tabulate(form) if form else {})
        exact = truth.separated_system
        if form:
            operator = exact.operator + truth.separate(form._replace(arity=2), self.terms.operator)
            load = replace(exact.load + truth.separate(form, self.terms.load), name=form.name)
            exact = replace(exact, operator=replace(operator, name=form.name), load=load)
        super().__init__(exact, make_affine)
        self.mass = make_affine(dynamics.separated_mass) if scheme else Affine("", (), ())
        if scheme:
            initial, started = make_affine(dynamics.initial), apply("less", ZERO, TIME)
            thetas = [apply("where", started, theta, ZERO) for theta in self.lifting_thetas.exprs]
            thetas += [apply("where", started, ZERO, theta) for theta in initial.thetas]
            self.lifting_thetas = Program(thetas)
            self.liftings = np.vstack([self.liftings, *initial.terms])
        self.examples: list[tuple[Values, np.ndarray]] = []
        self._seen, self._random = 0, np.random.default_rng(0)

    def _solve(self, point: np.ndarray) -> Iterator[tuple[Values, np.ndarray, np.ndarray]]:
        noise = _NEWTON_NOISE if self.dynamics.nonlinear else _NOISE
        dynamics, scheme = self.dynamics, self.scheme
        # A model repeats a run only if its space holds the stages, and not just the steps.
        stages = dynamics.stages(point, scheme) if scheme else [(0.0, dynamics.solve(point))]
        for t, solution in stages:
            yield dynamics.truth.values(point, t), solution, noise * solution

    def solutions(self, point: np.ndarray) -> Iterator[tuple[Values, np.ndarray]]:
        """The truth at one parameter: at each time after the start, or its one solution."""
        values = partial(self.dynamics.truth.values, point)
        if self.scheme is None:
            yield values(), self.dynamics.solve(point)
            return
        steps = zip(self.scheme.times, self.dynamics.march(point, self.scheme), strict=True)
        yield from ((values(t), solution) for t, solution in steps if t > 0)

    def _remember(self, values: Values, solution: np.ndarray) -> None:
        self._seen += 1
        if not self.dynamics.nonlinear:
            return
        if len(self.examples) < _EXAMPLES:
            self.examples.append((values, solution))
        elif (place := self._random.integers(self._seen)) < _EXAMPLES:
            self.examples[place] = values, solution


class DynamicSpace(ReducedSpace):
    """A reduced space with a mass, a quadratic tensor and an empirical quadrature, as needed.

    Args:
        snapshots: The source of its vectors.
        tolerance: That of the quadrature.
    """

    snapshots: DynamicSnapshots

    def __init__(self, snapshots: DynamicSnapshots, tolerance: float) -> None:
        super().__init__(snapshots, snapshots.mass.terms, sketch=bool(snapshots.terms.quadratic))
        self._tolerance, self._space = tolerance, snapshots.dynamics.truth.space
        self.reproduces = snapshots.scheme is None
        self._quadratic = {
            theta: partial(self._space.assembler(table, 2), {})
            for theta, table in snapshots.terms.quadratic.items()
        }
        self._tensored: tuple[int, list[Tensor]] = -1, []

    def emptied(self) -> DynamicSpace:
        return DynamicSpace(self.snapshots, self._tolerance)

    def enrich(self, point: np.ndarray, room: int | None) -> bool:
        """In time, the POD-greedy step: add the leading modes of the projection errors."""
        if self.reproduces:
            return super().enrich(point, room)
        product, basis = self._unknowns.inner_product, self._basis.vectors
        errors = {name: IncrementalSVD(product, room) for name in ("u", "velocity", "pressure")}
        for snapshots in self.snapshots.series(point):
            for name in snapshots.keys() & errors.keys():
                vector, noise = snapshots[name]
                errors[name].add(Snapshot(vector - (basis @ (product @ vector)) @ basis, noise))
        found = {name: errors[name].decompose() for name in errors.keys() & self.snapshots.names}
        count = max(energy_size(eigenvalues, _LEFT_OUT) for eigenvalues, _ in found.values())
        modes = {name: rows[:count][:room] for name, (_, rows) in found.items()}
        if self.snapshots.is_flow:
            modes["supremizers"] = self.snapshots.supremizers(modes["pressure"], point)
        return self.add_modes(modes)

    def system(self) -> DynamicSystem:
        linear, snapshots = super().system(), self.snapshots
        return DynamicSystem(
            **{field.name: getattr(linear, field.name) for field in fields(linear)},
            mass=Stack(snapshots.mass.thetas, self._project()[len(linear.operator.thetas) :]),
            scheme=snapshots.scheme,
            nonlinear=(*self._tensors()[:1], *self._quadratures()),
            starts=None if snapshots.scheme else self._starts(),
        )

    def residual(self) -> Residual:
        return replace(super().residual(), quadratic=next(reversed(self._tensors()), None))

    def coordinates(self, values: Values, solution: np.ndarray) -> np.ndarray:
        """Those of the best approximation of a solution."""
        lifting = self.snapshots.lifting_thetas.stack(values)
        rest = solution - lifting @ self.snapshots.liftings
        return np.append(lifting, self._basis.vectors @ (self._unknowns.inner_product @ rest))

    def _tensors(self) -> list[Tensor]:
        """The quadratic term, tested with the basis and with the functions of the sketch."""
        if self._quadratic and len(self.vectors) and self._tensored[0] != len(self._basis):
            assert isinstance(self._residual, SketchedResidual)
            tests = self._basis.vectors, self._residual.functions.T
            self._tensored = (
                len(self._basis),
                project_quadratic(self._quadratic, tests, self.vectors),
            )
        return self._tensored[1]

    def _quadratures(self) -> Iterator[Quadrature]:
        regions: dict[str | None, Terms] = defaultdict(dict)
        for slot, coefficient in self.snapshots.terms.rest.items():
            regions[slot.boundary][slot] = coefficient
        if not regions or not len(self._basis):
            return
        states = [(values, self.coordinates(values, u)) for values, u in self.snapshots.examples]
        # Newton's iterates and the solutions of smaller sizes lie off the snapshots; so do these.
        random, lifts = np.random.default_rng(0), len(self.snapshots.liftings)
        for values, z in states * max(1, _EXAMPLES // (2 * len(states))):
            noise = np.append(np.zeros(lifts), random.normal(0, 0.1, len(z) - lifts))
            states.append((values, z * (1 + noise)))
        layout, vectors = self._space.layout, self.vectors
        assert isinstance(layout, ModalLayout)
        for terms in regions.values():
            assemble = self._space.assembler(terms, 1)
            rule = train_quadrature(
                terms, assemble, layout, vectors, lifts, states, self._tolerance
            )
            if len(rule.points):
                yield rule

    def _starts(self) -> Starts:
        space, lifts = self._system.parameters, len(self.snapshots.liftings)
        spans = np.where(space.upper > space.lower, space.upper - space.lower, 1).tolist()
        thetas = tuple(leaf / span for leaf, span in zip(space.symbols, spans, strict=True))
        known = self.snapshots.examples or [
            (space.values(space.center), np.zeros(self._unknowns.size))
        ]
        points = np.array([Program(thetas).stack(values) for values, _ in known])
        return Starts(thetas, points, np.array([self.coordinates(*pair)[lifts:] for pair in known]))
