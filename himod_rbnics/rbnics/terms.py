"""The answers of `compute_theta` and `assemble_operator`, as forms and Dirichlet data."""

from __future__ import annotations

import dis
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from himod_rbnics.algebra.expressions import ONE, ZERO, Expr
from himod_rbnics.errors import Error, FormError
from himod_rbnics.forms.charts import PullBack
from himod_rbnics.forms.formulation import Dirichlet
from himod_rbnics.forms.terminals import Uniform, call_user
from himod_rbnics.forms.terms import Form, tabulate
from himod_rbnics.forms.tracing import Numbers, trace_python
from himod_rbnics.problems.reading import read_dirichlet, read_form

if TYPE_CHECKING:
    from himod_rbnics.rbnics.problem import AffineProblem


class Expansion:
    """Asks a problem for its terms. What it leaves undefined is None."""

    def __init__(self, problem: AffineProblem) -> None:
        self._problem, self._map = problem, problem._map

    def form(self, term: str, arity: int, *, required: bool = False) -> Form:
        """The sum of a term's thetas times its operators, which is empty if it is undefined."""
        operators, thetas = self.operators(term), self._thetas(term)
        name = self._name("assemble_operator", term)
        if required and not operators:
            raise FormError(f"{name} has to return a tuple of forms.")
        integrals = [
            integral.reconstruct(Uniform(self._map.dimension, theta) * integral.integrand())
            for theta, operator in self._pair(term, thetas, operators)
            for integral in read_form(operator, arity, name, self._map).integrals
        ]
        return Form(tuple(integrals), arity, name)

    def single(self, term: str) -> Form | None:
        """A bilinear term that has one form and no theta, as an inner product has."""
        if (operators := self.operators(term)) is None:
            return None
        name = self._name("assemble_operator", term)
        if len(operators) != 1:
            raise FormError(f"{name} has to return one form, not {len(operators)}.")
        return read_form(operators[0], 2, name, self._map)

    def dirichlet(self, term: str, components: int) -> Dirichlet:
        """The sum of a term's thetas times its data. Data that are all zero need no thetas."""
        entries = [self._read_data(term, entry, components) for entry in self.operators(term) or ()]
        thetas = self._thetas(term)
        if thetas is None and all(tree is ZERO for data in entries for tree in data.values()):
            thetas = (ONE,) * len(entries)
        total: Dirichlet = {}
        for theta, data in self._pair(term, thetas, entries):
            for key, tree in data.items():
                total[key] = total.get(key, ZERO) + theta * tree
        return total

    def operators(self, term: str) -> tuple[Any, ...] | None:
        """What `assemble_operator` returns. A parameter that it reads is a symbol."""
        problem, name = self._problem, self._name("assemble_operator", term)
        current, problem.mu = problem.mu, problem._mu_symbols
        try:
            answer = call_user(_ask, name, problem.assemble_operator, term)
        finally:
            problem.mu = current
        if answer is None:
            return None
        return tuple(answer) if isinstance(answer, tuple | list) else (answer,)

    def are_equal(self, first: Form, second: Form) -> bool:
        """Whether two forms have the same coefficients."""
        chart = PullBack(self._map)
        return tabulate(first, self._map, chart) == tabulate(second, self._map, chart)

    def _thetas(self, term: str) -> tuple[Expr, ...] | None:
        problem, space = self._problem, self._problem._parameters

        def thetas(mu: Numbers) -> Any:
            with problem._at(mu):
                answer = _ask(problem.compute_theta, term)
            return () if answer is None else answer

        return trace_python(thetas, space, self._name("compute_theta", term)) or None

    def _pair(self, term: str, thetas: Any, operators: Any) -> list[tuple[Expr, Any]]:
        thetas, operators = thetas or (), operators or ()
        if len(thetas) != len(operators):
            raise FormError(
                f"{self._name('compute_theta', term)} gives {len(thetas)} theta(s), but "
                f"assemble_operator gives {len(operators)} operator(s). Each needs one theta."
            )
        return list(zip(thetas, operators, strict=True))

    def _read_data(self, term: str, entry: Any, components: int) -> Dirichlet:
        conditions = entry if isinstance(entry, tuple | list) else [entry]
        if not all(isinstance(condition, Mapping) for condition in conditions):
            raise FormError(
                f"{self._name('assemble_operator', term)} has to return mappings such as "
                f'({{"inlet": 0}},) in place of DirichletBC objects, not {entry!r:.80}.'
            )
        parts = [read_dirichlet(condition, components, self._map) for condition in conditions]
        return {key: tree for part in parts for key, tree in part.items()}

    def _name(self, method: str, term: str) -> str:
        return f'{type(self._problem).__name__}.{method}("{term}")'


def _ask(method: Callable[[str], Any], term: str) -> Any:
    """A method's answer, or None if it raises ValueError to say that it has no such term.

    A ValueError from UFL, numpy, `math` or an unpacking is a failure. To take it for a missing
    term would drop a load or a boundary condition without a word.
    """
    try:
        return method(term)
    except ValueError as error:
        origin: Any = error.__traceback__
        while origin.tb_next:
            origin = origin.tb_next
        instruction = dis.opname[origin.tb_frame.f_code.co_code[origin.tb_lasti]]
        package = origin.tb_frame.f_globals.get("__name__", "").partition(".")[0]
        in_library = isinstance(error, Error) or package in ("ufl", "numpy", "scipy", "dolfinx")
        if in_library or instruction != "RAISE_VARARGS":
            raise
        return None
