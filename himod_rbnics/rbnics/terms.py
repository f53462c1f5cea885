"""The answers of `compute_theta` and `assemble_operator`, as forms and Dirichlet data."""

from __future__ import annotations

import linecache
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from himod_rbnics.algebra.expressions import ONE, ZERO, Expr
from himod_rbnics.errors import Error, FormError
from himod_rbnics.forms.charts import PullBack
from himod_rbnics.forms.formulation import Dirichlet, Variable
from himod_rbnics.forms.terminals import Uniform, call_user
from himod_rbnics.forms.terms import Form, tabulate
from himod_rbnics.forms.tracing import Numbers, trace_python
from himod_rbnics.problems.reading import Reader


class Expansion:
    """Asks a problem in RBniCS's vocabulary for its terms. What it leaves undefined is None."""

    def __init__(self, problem: Any, read: Reader) -> None:
        self._problem, self._read = problem, read

    def form(self, term: str, arity: int, *, required: bool = False) -> Form:
        """The sum of a term's thetas times its operators, which is empty if it is undefined."""
        operators, thetas = self.operators(term), self._thetas(term)
        name = self._name("assemble_operator", term)
        if required and not operators:
            raise FormError(f"{name} has to return a tuple of forms.")
        integrals = [
            integral.reconstruct(Uniform(self._read.domain.dimension, theta) * integral.integrand())
            for theta, operator in self._pair(term, thetas, operators)
            for integral in self._read.as_form(operator, arity, name).integrals
        ]
        return Form(tuple(integrals), arity, name)

    def single(self, term: str) -> Form | None:
        """A bilinear term that has one form and no theta, as an inner product has."""
        if (operators := self.operators(term)) is None:
            return None
        name = self._name("assemble_operator", term)
        if len(operators) != 1:
            raise FormError(f"{name} has to return one form, not {len(operators)}.")
        return self._read.as_form(operators[0], 2, name)

    def dirichlet(self, term: str, variable: Variable) -> Dirichlet:
        """The sum of a term's thetas times its data. Data that are all zero need no thetas."""
        entries = [self._read_data(term, entry, variable) for entry in self.operators(term) or ()]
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
        current, problem.mu = problem.mu, self._read.mu
        try:
            answer = call_user(_ask, name, problem.assemble_operator, term)
        finally:
            problem.mu = current
        if answer is None:
            return None
        return tuple(answer) if isinstance(answer, tuple | list) else (answer,)

    def are_equal(self, first: Form, second: Form) -> bool:
        """Whether two forms have the same coefficients."""
        domain, chart = self._read.domain, PullBack(self._read.domain.map)
        return tabulate(first, domain, chart) == tabulate(second, domain, chart)

    def _thetas(self, term: str) -> tuple[Expr, ...] | None:
        problem, space = self._problem, self._read.parameters

        def thetas(mu: Numbers) -> Any:
            with at_parameter(problem, mu, space.names):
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

    def _read_data(self, term: str, entry: Any, variable: Variable) -> Dirichlet:
        conditions = entry if isinstance(entry, tuple | list) else [entry]
        if not all(isinstance(condition, Mapping) for condition in conditions):
            raise FormError(
                f"{self._name('assemble_operator', term)} has to return mappings such as "
                f'({{"inlet": 0}},) in place of DirichletBC objects, not {entry!r:.80}.'
            )
        parts = [self._read.as_dirichlet(condition, variable) for condition in conditions]
        return {key: tree for part in parts for key, tree in part.items()}

    def _name(self, method: str, term: str) -> str:
        return f'{self._read.name}.{method}("{term}")'


@contextmanager
def at_parameter(problem: Any, mu: Numbers, names: Sequence[str]) -> Iterator[None]:
    """A block in which a problem has another current parameter.

    It is set through `set_mu`, since a subclass may derive attributes of its own there.
    """
    current = problem.mu
    try:
        problem.set_mu(mu)
        yield
    finally:
        problem.set_mu(Numbers(names, current))
        problem.mu = current


def _ask(method: Callable[[str], Any], term: str) -> Any:
    """A method's answer, or None if it raises ValueError to say that it has no such term.

    A ValueError from UFL, numpy, `math` or an unpacking is a failure. To take it for a missing
    term would drop a load or a boundary condition without a word.
    """
    try:
        return method(term)
    except ValueError as error:
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        in_library = isinstance(error, Error) or package in ("ufl", "numpy", "scipy", "dolfinx")
        if in_library or not _is_raised_on_purpose(error, method):
            raise
        return None


def _is_raised_on_purpose(error: ValueError, method: Callable[[str], Any]) -> bool:
    """Whether a `raise` statement made an error, and not a builtin that failed."""
    origin = _origin(error)
    if line := linecache.getline(origin.filename, origin.lineno or 0):
        return line.encode()[origin.colno :].startswith(b"raise")
    # Code that was typed at a prompt has no source. There the error has to be the one that the
    # method has for all unknown terms.
    try:
        method("no such term")
    except ValueError as unknown:
        return _origin(unknown).lineno == origin.lineno
    return False


def _origin(error: BaseException) -> traceback.FrameSummary:
    return traceback.extract_tb(error.__traceback__)[-1]
