"""Truth solves of problems that are unsteady, nonlinear or both."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import ufl
from scipy import sparse
from ufl.corealg.traversal import traverse_unique_terminals

from himod_rbnics.discretization import require_memory
from himod_rbnics.errors import FormError, SolverError, warn
from himod_rbnics.fields.calculus import substitute
from himod_rbnics.fields.expressions import PARAMETER, TIME, constant, symbols
from himod_rbnics.fields.maps import Map
from himod_rbnics.fields.programs import Values
from himod_rbnics.fields.transient import Transient
from himod_rbnics.forms.charts import PullBack
from himod_rbnics.forms.foreign import adopt
from himod_rbnics.forms.terminals import Known, domain
from himod_rbnics.forms.terms import Form
from himod_rbnics.iteration.newton import Newton, NoConvergence
from himod_rbnics.iteration.stepping import Scheme
from himod_rbnics.linalg.affine import Affine
from himod_rbnics.linalg.solver import Inverse
from himod_rbnics.problems.truth import Truth
from himod_rbnics.problems.unsteady import Unsteady
from himod_rbnics.progress import progress

_SMALLEST_STRIDE = 1e-3  # of a continuation
_MAX_STRIDES = 100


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
        start = self._initial_vector(point)
        return _Stages(self, point, 0.0).solve(0.0, start, start)

    def march(self, point: np.ndarray, scheme: Scheme) -> Iterator[np.ndarray]:
        """The solution at each time of a scheme."""
        stages = _Stages(self, point, scheme.rate)
        return scheme.march(
            self._initial_vector(point), stages.solve, self.truth.unknowns.is_pressure
        )

    def evolve(self, point: np.ndarray, settings: Unsteady) -> Transient:
        """The solution in time, with its outputs and the steps that are to be kept."""
        truth, scheme = self.truth, settings._scheme
        times, wanted = scheme.times, settings._kept(scheme.times)
        require_memory(8 * truth.unknowns.size * len(wanted), f"Keeping {len(wanted):,} steps")
        cycle = round((settings.period or 0) / scheme.step)
        outputs = np.empty((len(truth.formulation.outputs), len(times)))
        kept, previous, change = {}, None, np.inf
        steps = zip(
            progress(range(len(times)), "Time steps"), self.march(point, scheme), strict=True
        )
        for k, vector in steps:
            outputs[:, k] = list(truth.outputs(vector, truth.values(point, times[k])).values())
            if k in wanted:
                kept[k] = vector
            if cycle and k % cycle == 0:
                change = np.inf if previous is None else self._change(previous, vector)
                previous = vector
                if change <= settings.tolerance and k > cycle:
                    break
        if cycle and change > settings.tolerance:
            warn(f"The cycle does not repeat yet at t={times[k]:g}: it changed by {change:.1e}.")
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
        """The L2 projection of the initial value, on the nominal shape."""
        truth, value = self.truth, self._make_initial()
        if value is None:
            return Affine("The initial value", (), ())
        mapping, u = truth.formulation.map, truth.formulation.variables[0]
        dx, nominal = ufl.dx(domain(mapping.dimension)), truth.values(truth.parameters.center)
        mass = truth.space.compile(Form((ufl.inner(u.trial, u.test) * dx).integrals(), 2, ""))
        primal = ~truth.unknowns.is_pressure
        solver = truth.unknowns.solver([mass(nominal, None)], np.flatnonzero(primal), ~primal)
        if mapping.parameters:
            volume = PullBack(mapping).measure(None)
            (frozen,) = substitute([volume], {leaf: constant(x) for leaf, x in nominal.items()})
            value = value * Known(mapping.dimension, [frozen / volume])
        load = Form((ufl.inner(value, u.test) * dx).integrals(), 1, "The initial value")
        return truth.separate(load).map(solver.factorize(np.ones(1)))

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

    def _change(self, old: np.ndarray, new: np.ndarray) -> float:
        unknowns = self.truth.unknowns
        vectors = np.array([new - old, new]) * ~unknowns.is_pressure
        change, size = np.einsum("ij,ji->i", vectors, unknowns.inner_product @ vectors.T)
        return float(np.sqrt(change / (size + 1e-300)))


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
        system, values = self._truth.system, self._truth.values(self._point, t)
        self._truth.check_mass(self._point, t)
        if self._matrices is None or self._varies:
            zero = sparse.csr_array((len(guess), len(guess)))  # a form with no terms is a number
            inertia = zero + self._rate * self._dynamics.mass(values) if self._rate else zero
            self._matrices = inertia, inertia + system.operator(values)
            self._inverse = None
        inertia, matrix = self._matrices
        load = system.load(values) + inertia @ history
        boundary = system.boundary(values) + np.zeros(len(guess))
        try:
            if self._dynamics.nonlinear:
                return self._continue(values, matrix, load, boundary, guess)
            self._inverse = self._inverse or self._factorize(matrix)
            solution = boundary + self._inverse(load - matrix @ boundary)
            if not np.isfinite(solution).all():
                raise SolverError("The solution is NaN or infinite.")
        except SolverError as error:
            named = self._truth.parameters.named(self._point) | ({"t": t} if self._rate else {})
            where = ", ".join(f"{name}={value:.6g}" for name, value in named.items())
            raise SolverError(f"{error} This was at {where}." if where else str(error)) from None
        return solution

    def _continue(
        self, values: Values, matrix: Any, load: np.ndarray, boundary: np.ndarray, start: np.ndarray
    ) -> np.ndarray:
        """Newton's method; if it fails, in strides from `start`, which solves a shifted problem.

        From rest, the stride s scales the load and the Dirichlet data: the Reynolds number.
        """
        dynamics, unknowns = self._dynamics, self._unknowns

        def linearize(u: np.ndarray) -> Inverse:
            return self._factorize(matrix + dynamics.jacobian(values, u))

        def residual(u: np.ndarray, shift: Any = 0.0) -> np.ndarray:
            return unknowns.project(matrix @ u + dynamics.residual(values, u) - load) - shift

        u, done, stride, first = start, 0.0, 1.0, None
        for _ in range(_MAX_STRIDES):
            share = min(1.0, done + stride)
            shift = (1 - share) * residual(start) if share < 1 else 0.0
            jump = np.where(unknowns.fixed, start + share * (boundary - start) - u, 0)
            try:
                guess = u + jump
                if not self._rate or first:  # carry the new Dirichlet data inside, linearly
                    tangent = matrix + dynamics.jacobian(values, u)
                    guess = guess - self._predict(tangent, jump)
                u = self._newton(partial(residual, shift=shift), linearize, guess)
            except SolverError as error:
                first, stride = first or error, stride / 4
                if stride < _SMALLEST_STRIDE:
                    break
            else:
                if share == 1:
                    return u
                done, stride = share, 2 * stride
        hint = "" if isinstance(first, NoConvergence) else " (This is Newton's linearization.)"
        raise SolverError(
            f"{first}{hint} A continuation reached {done:.1%} of the data. There may be no "
            "solution, or it needs a finer discretization or a better initial_value()."
        )

    def _predict(self, tangent: Any, jump: np.ndarray) -> Any:
        try:
            return self._factorize(tangent)(tangent @ jump) if jump.any() else 0.0
        except SolverError:  # as for a diffusivity that vanishes with u
            return self._unknowns.riesz(self._unknowns.inner_product @ jump)

    def _factorize(self, matrix: Any) -> Inverse:
        return self._unknowns.prepare((sparse.csr_array(matrix),))(np.ones(1))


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
