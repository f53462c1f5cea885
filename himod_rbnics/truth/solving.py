"""Truth solves of problems that are unsteady, nonlinear or both."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import ufl
from scipy import sparse
from ufl.corealg.traversal import traverse_unique_terminals

from himod_rbnics.algebra.calculus import substitute
from himod_rbnics.algebra.expressions import ONE, PARAMETER, TIME, constant, symbols
from himod_rbnics.algebra.programs import Values
from himod_rbnics.errors import FormError, SolverError, warn
from himod_rbnics.forms.charts import PullBack
from himod_rbnics.forms.foreign import adopt
from himod_rbnics.forms.terminals import Known, domain
from himod_rbnics.forms.terms import Form
from himod_rbnics.linalg.affine import Affine, Remainder
from himod_rbnics.linalg.solver import Inverse, singular
from himod_rbnics.problems.unsteady import Unsteady
from himod_rbnics.progress import progress
from himod_rbnics.reference.maps import Map
from himod_rbnics.solutions.transient import Transient
from himod_rbnics.spaces.discretization import require_memory
from himod_rbnics.stepping.newton import Newton
from himod_rbnics.stepping.schemes import Scheme
from himod_rbnics.truth.continuation import Equation, factorize
from himod_rbnics.truth.truth import Truth


class Dynamics:
    """A truth with the further terms of M du/dt + A u + N(u) = f.

    Args:
        truth: The linear steady part.
        nonlinear: The form N, if there is one.
        mass: Makes the form M.
        initial: Makes the initial value as UFL, or None for zero.
    """

    def __init__(
        self,
        truth: Truth,
        nonlinear: Form | None,
        mass: Callable[[], Form],
        initial: Callable[[], Any],
    ) -> None:
        self.truth, self.nonlinear = truth, nonlinear
        self._make_mass, self._make_initial = mass, initial

    def solve(self, point: np.ndarray) -> np.ndarray:
        """The steady solution."""
        assert self.nonlinear
        if self.truth.ignores_constants([self.truth.formulation.operator, self.nonlinear]):
            raise singular()
        start = self._initial_vector(point)
        return _Stages(self, point, 0.0).solve(0.0, start, start)

    def march(self, point: np.ndarray, scheme: Scheme) -> Iterator[np.ndarray]:
        """The solution at each time of a scheme."""
        stages = _Stages(self, point, scheme.rate)
        return scheme.march(
            self._initial_vector(point), stages.solve, self.truth.unknowns.is_pressure
        )

    def stages(self, point: np.ndarray, scheme: Scheme) -> Iterator[tuple[float, np.ndarray]]:
        """The time and the solution of each implicit equation. BDF2's first step has two."""
        solver, solved = _Stages(self, point, scheme.rate), []

        def stage(t: float, history: np.ndarray, guess: np.ndarray) -> np.ndarray:
            solved.append((t, solver.solve(t, history, guess)))
            return solved[-1][1]

        for _ in scheme.march(self._initial_vector(point), stage, self.truth.unknowns.is_pressure):
            yield from solved
            solved.clear()

    def evolve(self, point: np.ndarray, settings: Unsteady) -> Transient:
        """The solution in time, with its outputs and the steps that are to be kept."""
        truth, scheme = self.truth, settings._scheme
        times, wanted = scheme.times, settings._kept(scheme.times)
        require_memory(8 * truth.unknowns.size * len(wanted), f"Keeping {len(wanted):,} steps")
        steps, kept = self.march(point, scheme), {}
        if settings.period:
            steps = self._until_repeated(steps, settings)
        outputs = np.empty((len(truth.formulation.outputs), len(times)))
        for vector, k in zip(steps, progress(range(len(times)), "Time steps"), strict=False):
            outputs[:, k] = list(truth.outputs(vector, truth.values(point, times[k])).values())
            if k in wanted:
                kept[k] = vector
        kept[k], values = vector, truth.values(point)
        return Transient(
            times[: k + 1],
            np.array(list(kept)),
            lambda step: truth.space.layout(kept[step], values),
            truth.parameters.named(point),
            dict(zip(truth.formulation.outputs, outputs[:, : k + 1], strict=True)),
        )

    @cached_property
    def mass_form(self) -> Form:
        """The form that multiplies du/dt."""
        return self._make_mass()

    @cached_property
    def mass(self) -> Affine:
        """Its matrix, as solves use it."""
        truth = self.truth
        return self.separated_mass if truth.space.precomputes else truth.parametrize(self.mass_form)

    @cached_property
    def separated_mass(self) -> Affine:
        """Its affine decomposition."""
        return self.truth.separate(self.mass_form)

    @cached_property
    def initial(self) -> Affine:
        """The L2 projection of the initial value. On HiMod it is that of the nominal shape."""
        truth, value = self.truth, self._make_initial()
        if value is None:
            return Affine("The initial value", (), ())
        mapping, u = truth.formulation.map, truth.formulation.variables[0]
        dx, nominal = ufl.dx(domain(mapping.dimension)), truth.values(truth.parameters.center)
        mass = truth.space.compile(Form((ufl.inner(u.trial, u.test) * dx).integrals(), 2, ""))
        primal = ~truth.unknowns.is_pressure

        def projection(values: Values) -> Inverse:
            solver = truth.unknowns.solver([mass(values, None)], np.flatnonzero(primal), ~primal)
            return solver.factorize(np.ones(1))

        def load(function: Any) -> Form:
            return Form((ufl.inner(function, u.test) * dx).integrals(), 1, "The initial value")

        if mapping.parameters and not truth.space.precomputes:  # the mesh itself moves
            moving = truth.parametrize(load(value))
            whole = Remainder(ONE, lambda values: projection(values)(moving(values)), ())
            return Affine(moving.name, (), (), (whole,))
        if mapping.parameters:
            volume = PullBack(mapping).measure(None)
            (frozen,) = substitute([volume], {leaf: constant(x) for leaf, x in nominal.items()})
            value = value * Known(mapping.dimension, [frozen / volume])
        return truth.separate(load(value)).map(projection(nominal))

    @cached_property
    def residual(self) -> Callable[[Values, np.ndarray], np.ndarray]:
        """The assembly of N(u)."""
        assert self.nonlinear
        return self.truth.space.compile(self.nonlinear)

    @cached_property
    def jacobian(self) -> Callable[[Values, np.ndarray], sparse.csr_array]:
        """The assembly of its derivative."""
        assert self.nonlinear
        u = self.truth.formulation.variables[0]
        integrals = [
            integral.reconstruct(ufl.derivative(integral.integrand(), u.state, u.trial))
            for integral in self.nonlinear.integrals
        ]
        return self.truth.space.compile(Form(tuple(integrals), 2, self.nonlinear.name))

    def _initial_vector(self, point: np.ndarray) -> np.ndarray:
        return self.initial(self.truth.values(point)) + np.zeros(self.truth.unknowns.size)

    def _until_repeated(
        self, steps: Iterator[np.ndarray], settings: Unsteady
    ) -> Iterator[np.ndarray]:
        """The steps up to the end of the first cycle that ends where it began."""
        assert settings.period
        unknowns, cycle = self.truth.unknowns, round(settings.period / settings._scheme.step)

        def norm(vector: np.ndarray) -> float:
            primal = vector * ~unknowns.is_pressure
            return float(np.sqrt(primal @ (unknowns.inner_product @ primal)))

        # A cycle may end at rest, so its change is measured against its peak.
        yield (previous := next(steps))
        peak, change = 0.0, 0.0
        for k, vector in enumerate(steps, 1):
            yield vector
            peak = max(peak, norm(vector))
            if k % cycle == 0:
                change = norm(vector - previous) / (peak or 1)
                if change <= settings.tolerance and k > cycle:
                    return
                previous, peak = vector, 0.0
        if change > settings.tolerance:
            warn(f"The cycle does not repeat yet: the last one changed by {change:.1e}. Raise end.")


class _Stages:
    """Solves rate M (u - history) + A u + N(u) = f at one parameter, and keeps what it can."""

    def __init__(self, dynamics: Dynamics, point: np.ndarray, rate: float) -> None:
        self._dynamics, self._point, self._rate = dynamics, point, rate
        self._truth, self._unknowns = dynamics.truth, dynamics.truth.unknowns
        self._truth.check_shape(point)
        forms = [self._truth.formulation.operator, *([dynamics.mass_form] if rate else [])]
        self._varies = any(map(reads_time, forms))
        self._newton = Newton(self._unknowns.is_pressure)
        self._matrices: tuple[Any, Any] | None = None
        self._inverse: Inverse | None = None

    def solve(self, t: float, history: np.ndarray, guess: np.ndarray) -> np.ndarray:
        dynamics, system = self._dynamics, self._truth.system
        values = self._truth.values(self._point, t)
        self._truth.check_mass(self._point, t)
        if self._matrices is None or self._varies:
            zero = sparse.csr_array((len(guess), len(guess)))  # a form with no terms is a number
            inertia = zero + self._rate * dynamics.mass(values) if self._rate else zero
            self._matrices = inertia, inertia + system.operator(values)
            self._inverse = None
        inertia, matrix = self._matrices
        load = system.load(values) + inertia @ history
        boundary = system.boundary(values) + np.zeros(len(guess))
        try:
            if dynamics.nonlinear:
                terms = partial(dynamics.residual, values), partial(dynamics.jacobian, values)
                equation = Equation(self._unknowns, matrix, load, boundary, *terms)
                return equation.solve(self._newton, guess, is_close=bool(self._rate))
            self._inverse = self._inverse or factorize(self._unknowns, matrix)
            solution = boundary + self._inverse(load - matrix @ boundary)
            if not np.isfinite(solution).all():
                raise SolverError("The solution is NaN or infinite.")
        except SolverError as error:
            named = self._truth.parameters.named(self._point) | ({"t": t} if self._rate else {})
            where = ", ".join(f"{name}={value:.6g}" for name, value in named.items())
            raise SolverError(f"{error} This was at {where}." if where else str(error)) from None
        return solution


def reads_time(form: Form) -> bool:
    """Whether a form depends on t."""
    leaves = {leaf for i in form.integrals for leaf in traverse_unique_terminals(i.integrand())}
    return TIME in symbols([t for leaf in leaves for t in getattr(leaf, "trees", ())], PARAMETER)


def read_initial(value: Any, shape: tuple[int, ...], mapping: Map) -> Any:
    """What `initial_value` returned, as UFL of the solution's shape; None for zero."""
    if value is None or (np.isscalar(value) and value == 0):
        return None
    try:
        expr = (
            ufl.as_vector(list(value))
            if isinstance(value, tuple | list | np.ndarray)
            else ufl.as_ufl(value)
        )
    except (TypeError, ValueError):
        expr = None
    if expr is None or expr.ufl_shape != shape:
        raise FormError(
            f"initial_value() must be UFL or numbers of shape {shape}, not {value!s:.80}."
        )
    return adopt(expr, mapping)
