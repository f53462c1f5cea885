"""The base of all problem classes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import ufl

from himod_rbnics.discretization import Discretization
from himod_rbnics.errors import ArgumentError, FormError, ParameterError
from himod_rbnics.fields.expressions import XI, Expr
from himod_rbnics.fields.solution import Solution
from himod_rbnics.forms.foreign import along_fiber
from himod_rbnics.forms.formulation import Formulation, Variable, variables
from himod_rbnics.forms.terminals import BoundaryMeasure, Known, Parameters, call_user, domain
from himod_rbnics.forms.terms import Form
from himod_rbnics.forms.tracing import trace_function
from himod_rbnics.linalg.threads import one_thread
from himod_rbnics.online.parts import Parts
from himod_rbnics.parameters import ParameterSpace
from himod_rbnics.problems.fingerprint import require_same_problem
from himod_rbnics.problems.operators import Operators
from himod_rbnics.problems.options import Option, options_of
from himod_rbnics.problems.reading import read_dirichlet, read_form, read_outputs
from himod_rbnics.problems.truth import Truth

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

    def __init__(self, discretization: Discretization) -> None:
        if not isinstance(discretization, Discretization):
            raise ArgumentError(
                f"A problem takes hm.HiMod(...) or hm.FullOrder(...), not {discretization!r}."
            )
        self.discretization = discretization
        self._map = mapping = discretization.geometry._map
        mesh = domain(mapping.dimension)
        self.x, self.n = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh)
        self.dx, self.ds = ufl.dx(mesh), BoundaryMeasure(mapping)
        self.s = (
            self.x[0] if mapping.is_straight else Known(mapping.dimension, [mapping.length * XI])
        )
        self.h = Known(mapping.dimension, [discretization._cell_length])

    def linear_form(self, v: Any, mu: Any) -> Any:
        """The load, as a UFL form in the test function. It is zero by default."""
        return None

    def dirichlet(self, mu: Any) -> Mapping[str, Any]:
        """Dirichlet data by boundary: numbers or UFL, and None for a component that stays free."""
        return {}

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

    def solve(self, mu: Any = None) -> Solution:
        """The truth solution at one parameter, given by name or in the order of `parameters`."""
        point = self._parameters.parse_point(mu)
        with one_thread():
            return self._truth.solve(point)

    def stability_factor(self, mu: Any = None) -> float:
        """The inf-sup constant of the discrete problem in the H1 norm; for flow, Brezzi's."""
        point = self._parameters.parse_point(mu)
        with one_thread():
            return self._truth.stability_factor(point)

    def operators(self) -> Operators:
        """The affine decomposition, as scipy and PETSc matrices with their thetas."""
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
        self, *options: Option, training: Any = 100, sampling: str = "uniform", seed: int = 0
    ) -> ReducedModel:
        """Build the reduced model that the decorators of the class select.

        Args:
            *options: Decorator objects that override those of the class.
            training: The number of training points, or the points themselves.
            sampling: How a number of points is drawn: see `sample`.
            seed: The seed of that draw.
        """
        from himod_rbnics.reduction.offline import reduce_problem

        points = self._parameters.draw(training, sampling, seed)
        with one_thread():
            return reduce_problem(self, options_of(type(self), options), points)

    def __repr__(self) -> str:
        ranges = [f"{n} in [{a:g}, {b:g}]" for n, (a, b) in self._parameters.ranges.items()]
        parts = [f"{type(self).__name__} on {self.discretization!r}", ", ".join(ranges)]
        parts.append(", ".join(map(repr, options_of(type(self)).values())))
        return f"<{'; '.join(filter(None, parts))}>"

    def _attach(self, parts: Parts) -> Any:
        """The layout of fields for a model, if this is the problem that it was built for."""
        require_same_problem(self._truth, parts.parameters, parts.vectors, parts.fingerprint)
        return self._truth.space.layout

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        """The value shape of each variable, by name."""
        raise ArgumentError("Subclass hm.EllipticProblem or hm.StokesProblem.")

    def _operator(self) -> Form:
        """The whole bilinear form."""
        raise NotImplementedError

    @cached_property
    def _parameters(self) -> ParameterSpace:
        space = ParameterSpace.from_ranges(self.parameters)
        for name in set(self._map.parameters) - set(space.names):
            raise ParameterError(
                f"The geometry uses the unknown parameter {name!r}. "
                f"The parameters are: {', '.join(space.names) or 'none'}."
            )
        return space

    @cached_property
    def _variables(self) -> tuple[Variable, ...]:
        return variables(self._map.dimension, self._shapes())

    @cached_property
    def _mu(self) -> Parameters:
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
            operator=self._operator(),
            load=self._read(self.linear_form, 1, main.test),
            dirichlet=read_dirichlet(self._call(self.dirichlet), len(main.components), self._map),
            outputs=read_outputs(
                self._call(outputs, *[v.state for v in self._variables]), self._map
            ),
            inner_product=read_form(product * self.dx, 2, "The inner product", self._map),
        )

    def _call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        name = f"{type(self).__name__}.{method.__name__}()"
        return call_user(method, name, *arguments, self._mu)

    def _read(self, method: Callable[..., Any], arity: int, *arguments: Any) -> Form:
        name = f"{type(self).__name__}.{method.__name__}()"
        return read_form(self._call(method, *arguments), arity, name, self._map)
