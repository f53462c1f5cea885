"""What all problems in RBniCS's vocabulary share."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import ufl

from himod_rbnics.algebra.expressions import Expr
from himod_rbnics.errors import ArgumentError, FormError, ParameterError
from himod_rbnics.forms.formulation import Formulation
from himod_rbnics.forms.terms import Form
from himod_rbnics.forms.tracing import Numbers, trace_python
from himod_rbnics.parameters import ParameterSpace
from himod_rbnics.problems.problem import Problem
from himod_rbnics.problems.reading import read_form
from himod_rbnics.rbnics.products import check_inner_product
from himod_rbnics.rbnics.terms import Expansion
from himod_rbnics.solutions.solution import Solution
from himod_rbnics.spaces.discretization import Discretization
from himod_rbnics.truth.truth import Truth

OUTPUT = "s"


class AffineProblem(Problem):
    """A problem given as sums of `compute_theta(term)` times `assemble_operator(term)`.

    Args:
        V: A `HiMod` or a `FullOrder`, in place of RBniCS's function space.
        **kwargs: Left to the constructors of subclasses, as in RBniCS.

    Attributes:
        u: The trial function.
        v: The test function.
        mu: The current parameter, a tuple.
    """

    _accepts = Problem._accepts - {"time"}
    _operator_terms: ClassVar[tuple[str, ...]]
    _load_terms: ClassVar[tuple[str, ...]]
    _output_term: ClassVar[str] = "s"
    #: What follows "inner_product" and "dirichlet_bc" in the terms of each variable.
    _suffixes: ClassVar[tuple[str, ...]]
    #: Whether RBniCS divides the residual by the root of the stability factor.
    _estimates_with_root: ClassVar[bool] = False

    def __init__(self, V: Discretization, **kwargs: Any) -> None:
        super().__init__(V)
        self.V = V
        self.u, self.v = self._variables[0].trial, self._variables[0].test
        self.mu: Any = tuple(ParameterSpace.from_ranges(self.parameters).lower.tolist())
        self._solution: Solution | None = None

    def name(self) -> str:
        """The name of the problem, and the default folder of `export_solution`."""
        return type(self).__name__

    def compute_theta(self, term: str) -> Any:
        """The thetas of a term at `self.mu`, in plain Python. An unknown term raises ValueError."""
        raise FormError(f"{type(self).__name__} has to define compute_theta(self, term).")

    def assemble_operator(self, term: str) -> Any:
        """The UFL forms of a term, one for each theta. An unknown term raises ValueError."""
        raise FormError(f"{type(self).__name__} has to define assemble_operator(self, term).")

    def get_stability_factor_lower_bound(self) -> Any:
        """A lower bound of the stability factor at `self.mu`, in plain Python; 1 by default."""
        return 1.0

    @property
    def mu_range(self) -> list[tuple[float, float]]:
        """The range of each parameter."""
        return list(self._parameters.ranges.values())

    def set_mu_range(self, mu_range: Any) -> None:
        """Set the ranges: a list of pairs, or a mapping that also names the parameters.

        The names are otherwise those of the class's `parameters`, or mu_0, mu_1 and so on.
        """
        if not isinstance(mu_range, Mapping):
            if not np.iterable(mu_range):
                raise ParameterError(f"Expected ranges such as [(1, 10)], not {mu_range!r}.")
            pairs, names = list(mu_range), list(self.parameters)
            if len(names) != len(pairs):
                names = [f"mu_{index}" for index in range(len(pairs))]
            mu_range = dict(zip(names, pairs, strict=True))
        space = ParameterSpace.from_ranges(mu_range)
        self.parameters, self._solution = space.ranges, None
        for name in set(vars(self)) - {"_variables"}:
            if isinstance(getattr(type(self), name, None), cached_property):
                del vars(self)[name]
        self.set_mu(space.lower.tolist())

    def set_mu(self, mu: Any) -> None:
        """Set the current parameter."""
        if not isinstance(mu, Numbers):
            if not self.parameters and np.size(() if mu is None else mu):
                raise ParameterError("Call set_mu_range() before a parameter is set.")
            mu = tuple(self._parameters.parse_point(mu).tolist())
        self.mu = mu

    def solve(self, mu: Any = None, *options: Any) -> Solution:
        """The truth solution at the current parameter, or at `mu`, which then becomes current."""
        if mu is not None:
            self.set_mu(mu)
        self._solution = solution = super().solve(self.mu, *options)
        return solution

    def stability_factor(self, mu: Any = None) -> float:
        """The inf-sup constant in the problem's inner product, by default at the current `mu`."""
        return super().stability_factor(self.mu if mu is None else mu)

    def compute_output(self) -> Any:
        """The output at the current parameter, or NotImplemented if there is none."""
        return self._current_solution().outputs.get(OUTPUT, NotImplemented)

    def export_solution(
        self,
        folder: str | os.PathLike[str] | None = None,
        filename: str | None = None,
        solution: Solution | None = None,
        component: str | None = None,
        suffix: int | None = None,
    ) -> Any:
        """Write a solution for ParaView, by default the current one to `<name>/solution.xdmf`."""
        solution = self._current_solution() if solution is None else solution
        path = Path(self.name() if folder is None else folder, filename or "solution")
        extension = path.suffix if path.suffix in (".xdmf", ".vtu", ".vtk") else ".xdmf"
        stem = path.name.removesuffix(extension) + ("" if suffix is None else f"_{suffix}")
        part = self._component(solution, component)
        path.parent.mkdir(parents=True, exist_ok=True)
        return part.export(path.with_name(stem + extension))

    @staticmethod
    def _component(solution: Solution, component: str | None) -> Solution:
        names = dict(zip("up", solution._fields, strict=False))
        if component is not None and component not in names:
            raise ArgumentError(f"Unknown component {component!r}: use {' or '.join(names)}.")
        return solution if component is None else solution._part(names[component])

    def _current_solution(self) -> Solution:
        if self._solution is None or tuple(self._solution.mu.values()) != tuple(self.mu):
            return self.solve()
        return self._solution

    @contextmanager
    def _at(self, mu: Numbers) -> Iterator[None]:
        # Through set_mu, since a subclass may derive attributes of its own there.
        current = self.mu
        try:
            self.set_mu(mu)
            yield
        finally:
            self.set_mu(Numbers(self._parameters.names, current))
            self.mu = current

    @cached_property
    def _stability(self) -> Expr:
        if type(self).stability_lower_bound is not Problem.stability_lower_bound:
            return super()._stability

        def bound(mu: Numbers) -> list[Any]:
            with self._at(mu):
                return [self.get_stability_factor_lower_bound()]

        name = f"{type(self).__name__}.get_stability_factor_lower_bound()"
        tree, *others = trace_python(bound, self._parameters, name)
        if others or (tree.op == "constant" and not 0 < tree.data < np.inf):
            raise FormError(f"{name} must be one positive number, not {tree}.")
        return tree

    @cached_property
    def _truth(self) -> Truth:
        truth = Truth(self.discretization, self._formulate())
        self._check_terms(truth)
        return truth

    def _check_terms(self, truth: Truth) -> None:
        """Refuse what shows only once the terms are assembled."""
        if self._has_inner_product:
            check_inner_product(truth)

    @property
    def _has_inner_product(self) -> bool:
        return any(Expansion(self).operators(f"inner_product{end}") for end in self._suffixes)

    def _read_operator(self) -> Form:
        return self._sum(self._operator_terms, 2, required=True)

    def _formulate(self) -> Formulation:
        for method in ("bilinear_form", "linear_form", "dirichlet"):
            if not getattr(type(self), method).__module__.startswith("himod_rbnics.problems"):
                raise FormError(f"{method}() has no place beside assemble_operator(): use a term.")
        try:
            formulation = super()._formulate()
        except FormError as error:
            if self.parameters or not isinstance(error.__cause__, IndexError):
                raise
            raise ParameterError("Call set_mu_range() before the first solve.") from error
        expansion, main = Expansion(self), self._variables[0]
        return replace(
            formulation,
            load=self._sum(self._load_terms, 1),
            dirichlet=expansion.dirichlet(f"dirichlet_bc{self._suffixes[0]}", len(main.components)),
            outputs=self._output() | formulation.outputs,
            inner_product=self._inner_product(),
        )

    def _sum(self, terms: tuple[str, ...], arity: int, required: bool = False) -> Form:
        forms = [Expansion(self).form(term, arity, required=required) for term in terms]
        name = f"The term {' + '.join(terms)} of {type(self).__name__}"
        return Form(sum((form.integrals for form in forms), ()), arity, name)

    def _output(self) -> dict[str, Form]:
        form = Expansion(self).form(self._output_term, 1)
        states = {variable.test: variable.state for variable in self._variables}
        integrals = tuple(i.reconstruct(ufl.replace(i.integrand(), states)) for i in form.integrals)
        return {OUTPUT: Form(integrals, 0, form.name)} if integrals else {}

    def _inner_product(self) -> Form:
        """The user's, and for a variable without one, H1 or for a pressure L2."""
        integrals: tuple[Any, ...] = ()
        for index, (variable, suffix) in enumerate(
            zip(self._variables, self._suffixes, strict=True)
        ):
            form = Expansion(self).single(f"inner_product{suffix}")
            if form is None:
                u, v = variable.trial, variable.test
                slopes = 0 if index else ufl.inner(ufl.grad(u), ufl.grad(v))
                form = read_form((ufl.inner(u, v) + slopes) * self.dx, 2, "", self._map)
            integrals += form.integrals
        return Form(integrals, 2, f"The inner product of {type(self).__name__}")
