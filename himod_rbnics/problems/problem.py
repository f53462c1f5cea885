"""The base of all problem classes."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import ufl

from himod_rbnics.algebra.expressions import TIME, XI, Expr
from himod_rbnics.errors import ArgumentError, FormError, ParameterError
from himod_rbnics.forms.foreign import along_fiber
from himod_rbnics.forms.formulation import Formulation, Variable, variables
from himod_rbnics.forms.terminals import (
    BoundaryMeasure,
    Known,
    Parameters,
    Uniform,
    call_user,
    domain,
)
from himod_rbnics.forms.terms import Form
from himod_rbnics.forms.tracing import trace_function
from himod_rbnics.linalg.threads import one_thread
from himod_rbnics.online.parts import Parts
from himod_rbnics.options import Option, by_slot, options_of
from himod_rbnics.parallel import require_agreement, share, together, world
from himod_rbnics.parameters import ParameterSpace
from himod_rbnics.problems.distributed import DistributedTruth
from himod_rbnics.problems.operators import Operators
from himod_rbnics.problems.reading import read_dirichlet, read_form, read_outputs
from himod_rbnics.spaces.discretization import Discretization
from himod_rbnics.truth.fingerprint import require_same_problem
from himod_rbnics.truth.solving import Dynamics, read_initial
from himod_rbnics.truth.truth import Truth

if TYPE_CHECKING:
    from himod_rbnics.online.model import ReducedModel


class Problem:
    """A parametrized PDE, written in UFL in physical coordinates.

    The methods that define it are called once, at the first solve, with symbols for `mu`.

    Args:
        discretization: A `HiMod` or a `FullOrder`.

    Attributes:
        parameters: The range (lower, upper) of each parameter, by name.
        x: The physical position.
        s: The coordinate along the fiber.
        n: The outward unit normal.
        h: The length of the cell along the fiber.
        dx: The measure of the domain.
        ds: The measure of the boundary; `ds("inlet")` is that of one part.
    """

    parameters: Mapping[str, tuple[float, float]] = {}
    _options: ClassVar[dict[str, Option]] = {}
    #: The slots that a decorator may fill. Those of the base class can be overridden in a call.
    _accepts: ClassVar[set[str]] = {
        "method",
        "supremizers",
        "certified",
        "interpolation",
        "time",
        "ranks",
    }
    _reads_time = False

    def __init__(self, discretization: Discretization) -> None:
        if not isinstance(discretization, Discretization):
            raise ArgumentError(
                f"A problem takes hm.HiMod(...) or hm.FullOrder(...), not {discretization!r}."
            )
        world()  # under mpiexec, an error on this rank now ends the others too
        self.discretization = discretization
        self._map = mapping = discretization.geometry._map
        mesh = domain(mapping.dimension)
        self.x, self.n = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh)
        self.dx, self.ds = ufl.dx(mesh), BoundaryMeasure(mapping)
        self.s = (
            self.x[0] if mapping.is_straight else Known(mapping.dimension, [mapping.length * XI])
        )
        self.h = Known(mapping.dimension, [discretization._cell_length])

    @cached_property
    def t(self) -> Any:
        """The time, in an `Unsteady` problem."""
        self._reads_time = True
        return Uniform(self._map.dimension, TIME)

    def linear_form(self, v: Any, mu: Any) -> Any:
        """The load, as a UFL form in the test function. It is zero by default."""
        return None

    def dirichlet(self, mu: Any) -> Mapping[str, Any]:
        """Dirichlet data by boundary: numbers or UFL, and None for a component that stays free."""
        return {}

    def mass_form(self, u: Any, v: Any, mu: Any) -> Any:
        """The bilinear form that `Unsteady` applies to du/dt. It is u . v dx by default."""
        return ufl.inner(u, v) * self.dx

    def initial_value(self, mu: Any) -> Any:
        """The solution at t = 0, or the first guess of Newton's method. It is zero by default."""
        return None

    def stability_lower_bound(self, mu: Any) -> Any:
        """The number that the residual is divided by to estimate a reduced model's error.

        It may be written in UFL or in plain Python. If it is a lower bound of `stability_factor`,
        the estimate of a scalar problem is an upper bound of the error. That is not checked, so
        the model still calls it an indicator.
        """
        return 1

    def coefficient(self, function: Any) -> Any:
        """A dolfinx Function on the fiber, as a function on the domain.

        Such a Function can stand in a form as it is, except under a derivative together with
        `self.x`, `u` or `v`: UFL refuses to mix two meshes there.
        """
        return along_fiber(function, self._map)

    def solve(self, mu: Any = None, *options: Option) -> Any:
        """The truth at one parameter: a `Solution`, or for an unsteady problem a `Transient`.

        Args:
            mu: The parameters, by name or in the order of `parameters`.
            *options: `Distributed()`, or an `Unsteady` that overrides that of the class.
        """
        if isinstance(mu, Option):
            mu, options = None, (mu, *options)
        point = self._parameters.parse_point(mu)
        if not options and self._is_compiled:
            self._watch(point, self._settings)
            return self._truth.solve(point)
        settings = self._override(options, ("time", "ranks"))
        with one_thread():
            self._watch(point, settings)
            if "ranks" in settings and world():
                with together():
                    require_agreement("mu", self._parameters.named(point))
                    return self._distributed(settings).solve(point)
            if "time" in settings:
                return self._dynamics.evolve(point, settings["time"])
            if self._dynamics.nonlinear:
                return self._truth.solution(self._dynamics.solve(point), point)
            return self._truth.solve(point)

    def stability_factor(self, mu: Any = None) -> float:
        """The inf-sup constant of the discrete problem in the H1 norm; for flow, Brezzi's."""
        point = self._parameters.parse_point(mu)
        self._require_linear("stability_factor()")
        with one_thread():
            return self._truth.stability_factor(point)

    def operators(self) -> Operators:
        """The affine decomposition, as scipy and PETSc matrices with their thetas."""
        self._require_linear("operators()", steady=True)
        with one_thread():
            return Operators(self._truth.affine_system())

    def sample(self, count: int, *, sampling: str = "uniform", seed: int = 0) -> np.ndarray:
        """Parameter points (count, parameters).

        Args:
            count: The number of points. A grid has the nearest number that it can have.
            sampling: "uniform", "log-uniform", "latin-hypercube" or "grid".
            seed: The same seed gives the same points.
        """
        return self._parameters.sample(count, sampling, seed)

    def offline(
        self,
        *options: Option,
        training: Any = 100,
        sampling: str = "uniform",
        seed: int = 0,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> ReducedModel:
        """Build the reduced model that the decorators of the class select.

        Under `mpiexec`, all ranks have to call this. They share the work, and each gets the model.

        Args:
            *options: Decorator objects that override those of the class.
            training: The number of training points, or the points themselves.
            sampling: How a number of points is drawn: see `sample`.
            seed: The seed of that draw.
            checkpoint: A folder in which every finished truth solve is kept. A run that was
                killed resumes from it.
        """
        from himod_rbnics.reduction.offline import reduce_problem

        with together(), one_thread():
            require_agreement("the parameters", list(self._parameters.ranges.items()))
            (points,) = share(lambda _: self._parameters.draw(training, sampling, seed), [None])
            settings = self._override(options, Problem._accepts - {"ranks"})
            self._watch(points[:100], settings)
            return reduce_problem(self, settings, points, checkpoint)

    def __repr__(self) -> str:
        ranges = [f"{n} in [{a:g}, {b:g}]" for n, (a, b) in self._parameters.ranges.items()]
        parts = [f"{type(self).__name__} on {self.discretization!r}", ", ".join(ranges)]
        parts.append(", ".join(map(repr, options_of(type(self)).values())))
        return f"<{'; '.join(filter(None, parts))}>"

    def _attach(self, parts: Parts) -> Any:
        """The layout of fields for a model, if this is the problem that it was built for."""
        require_same_problem(self._dynamics, self._settings.get("time"), parts)
        return self._truth.space.layout

    def _override(self, options: Sequence[Option], allowed: Collection[str]) -> dict[str, Any]:
        """The options in force for one call, checked against the problem."""
        for slot, option in by_slot(options).items():
            if slot not in allowed or slot not in self._accepts:
                hint = " Decorate the class with it." * (slot in self._accepts - {"ranks"})
                raise ArgumentError(f"{option!r} is not supported in this call.{hint}")
        settings = self._settings | by_slot(options) if options else self._settings
        if self._dynamics and self._reads_time and "time" not in settings:
            raise FormError(f"{type(self).__name__} uses self.t, so it needs @hm.Unsteady(...).")
        return settings

    def _require_linear(self, what: str, steady: bool = False) -> None:
        if self._dynamics.nonlinear or (steady and self._reads_time):
            raise ArgumentError(f"{what} needs a linear problem{' with no self.t' * steady}.")

    def _watch(self, points: np.ndarray, settings: Mapping[str, Any]) -> None:
        """Warn of a discretization that does not suit these parameters."""

    def _distributed(self, settings: Mapping[str, Any]) -> Truth:
        if "time" in settings or self._dynamics.nonlinear or not self._truth.space.precomputes:
            raise ArgumentError("Distributed() is supported for steady linear problems on HiMod.")
        return self._distributed_truth

    @cached_property
    def _is_compiled(self) -> bool:
        """Whether a plain solve is one call of the kernel, so that each step around it counts."""
        if {"time", "ranks"} & self._override((), ()).keys() or self._dynamics.nonlinear:
            return False
        with one_thread():
            return self._truth.is_compiled

    @cached_property
    def _distributed_truth(self) -> Truth:
        return DistributedTruth(self.discretization, self._truth.formulation, world())

    def _read_nonlinear(self) -> Form | None:
        """The part of the residual that is not bilinear."""
        return None

    def _read_mass(self) -> Form:
        u = self._variables[0]
        return self._read_method(self.mass_form, 2, u.trial, u.test)

    def _read_initial(self) -> Any:
        return read_initial(
            self._call_method(self.initial_value), self._variables[0].shape, self._map
        )

    @cached_property
    def _settings(self) -> dict[str, Any]:
        settings = options_of(type(self))
        for slot in settings.keys() - self._accepts:
            raise ArgumentError(f"{settings[slot]!r} is not supported on {type(self).__name__}.")
        return settings

    @cached_property
    def _dynamics(self) -> Dynamics:
        return Dynamics(self._truth, self._read_nonlinear(), self._read_mass, self._read_initial)

    def _variable_shapes(self) -> dict[str, tuple[int, ...]]:
        """The value shape of each variable, by name."""
        raise ArgumentError("Subclass hm.EllipticProblem or hm.StokesProblem.")

    def _read_operator(self) -> Form:
        """The whole bilinear form."""
        raise NotImplementedError

    @cached_property
    def _parameters(self) -> ParameterSpace:
        if not hasattr(self, "discretization"):
            raise ArgumentError(f"{type(self).__name__}.__init__ has to call super().__init__.")
        space = ParameterSpace.from_ranges(self.parameters)
        for name in set(self._map.parameters) - set(space.names):
            raise ParameterError(
                f"The geometry uses the unknown parameter {name!r}. "
                f"The parameters are: {', '.join(space.names) or 'none'}."
            )
        return space

    @cached_property
    def _variables(self) -> tuple[Variable, ...]:
        return variables(self._map.dimension, self._variable_shapes())

    @cached_property
    def _mu_symbols(self) -> Parameters:
        return Parameters(self._map.dimension, self._parameters.names)

    @cached_property
    def _stability(self) -> Expr:
        name = f"{type(self).__name__}.stability_lower_bound()"
        bound = trace_function(self.stability_lower_bound, self._parameters, name)
        if bound.op == "constant" and not 0 < bound.data < np.inf:
            raise FormError(f"{name} must be positive, not {bound}.")
        return bound

    @cached_property
    def _truth(self) -> Truth:
        return Truth(self.discretization, self._formulate())

    def _formulate(self) -> Formulation:
        main, *others = self._variables
        outputs = getattr(self, "outputs", lambda *arguments: None)
        product = ufl.inner(ufl.grad(main.trial), ufl.grad(main.test))
        product += sum(ufl.inner(v.trial, v.test) for v in (main, *others))
        return Formulation(
            map=self._map,
            parameters=self._parameters,
            variables=self._variables,
            operator=self._read_operator(),
            load=self._read_method(self.linear_form, 1, main.test),
            dirichlet=read_dirichlet(
                self._call_method(self.dirichlet), len(main.components), self._map
            ),
            outputs=read_outputs(
                self._call_method(outputs, *[v.state for v in self._variables]), self._map
            ),
            inner_product=read_form(product * self.dx, 2, "The inner product", self._map),
        )

    def _call_method(self, method: Callable[..., Any], *arguments: Any) -> Any:
        name = self._method_name(method)
        return call_user(method, name, *arguments, self._mu_symbols)

    def _read_method(self, method: Callable[..., Any], arity: int, *arguments: Any) -> Form:
        return read_form(
            self._call_method(method, *arguments), arity, self._method_name(method), self._map
        )

    def _method_name(self, method: Callable[..., Any]) -> str:
        if not inspect.isroutine(method):
            raise FormError(
                f"Forms and Dirichlet data must be methods that take mu, not {method!r:.80}."
            )
        return f"{type(self).__name__}.{method.__name__}()"
