"""Outputs with a unit, and those that are functions of other outputs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import ufl

from himod_rbnics.algebra.calculus import substitute
from himod_rbnics.algebra.derived import (
    STATISTICS,
    Derived,
    output_symbol,
    outputs_in,
    statistic_symbol,
)
from himod_rbnics.algebra.expressions import PARAMETER, STATE, Expr, symbols
from himod_rbnics.errors import ArgumentError, FormError
from himod_rbnics.forms.formulation import Formulation
from himod_rbnics.forms.terminals import Uniform, call_user

_LONGEST_UNIT = 40


@dataclass(frozen=True)
class Output:
    """A value of the dict that `outputs` returns: a form, or a function of the other outputs.

    The function gets one argument, say `out`. Then `out.name` or `out["name"]` is another output,
    and `out.mean(x)`, `out.max(x)` and `out.min(x)` are the statistics of an expression over the
    last cycle. It returns scalar UFL, in which `mu` and `self.t` may stand too.

    Attributes:
        value: That form or function.
        unit: A label for tables and plots. Nothing is converted.
    """

    value: Any
    _: KW_ONLY
    unit: str = ""

    def __post_init__(self) -> None:
        unit = self.unit
        if not (isinstance(unit, str) and unit.isprintable() and len(unit) <= _LONGEST_UNIT):
            raise ArgumentError(
                f"A unit is one line of at most {_LONGEST_UNIT} characters, not {unit!r:.80}."
            )


def read_outputs(
    found: Mapping[str, Any], dimension: int, as_tree: Callable[[Any], Expr]
) -> tuple[dict[str, Any], Derived]:
    """What should be forms among a user's outputs, and all else that those say.

    Args:
        found: What `outputs` has returned.
        dimension: That of the domain.
        as_tree: Interprets scalar UFL.
    """
    given = {name: x if isinstance(x, Output) else Output(x) for name, x in found.items()}
    functions = {name: x.value for name, x in given.items() if _is_function(x.value)}
    tracer = _Tracer(functions, dimension, as_tree)
    formulas = {name: tracer.formula(name) for name in functions}
    units = {name: output.unit.strip() for name, output in given.items() if output.unit.strip()}
    forms = {name: output.value for name, output in given.items() if name not in functions}
    return forms, Derived(formulas, tuple(tracer.statistics), units)


def check_outputs(formulation: Formulation) -> Formulation:
    """The same, unless its derived outputs do not fit the plain ones, which are complete by now."""
    derived, plain = formulation.derived, formulation.outputs
    for name in derived.formulas.keys() & plain.keys():
        raise FormError(f"This problem has the output {name!r} already. Choose another name.")
    for name in outputs_in(derived.trees):
        if name not in plain:
            known = ", ".join([*plain, *derived.formulas])
            raise FormError(
                f"A function in outputs() uses the unknown output {name!r}. "
                f"The outputs are: {known:.400}."
            )
    if derived.formulas and not plain:
        raise FormError("A function in outputs() needs other outputs, and none is a form.")
    return formulation


def _is_function(value: Any) -> bool:
    return callable(value) and not isinstance(value, ufl.Form | ufl.core.expr.Expr)


class _Tracer:
    """Calls each function once, on symbols. Another derived output is put in as its tree."""

    def __init__(
        self, functions: Mapping[str, Any], dimension: int, as_tree: Callable[[Any], Expr]
    ) -> None:
        self._functions, self._dimension, self._as_tree = functions, dimension, as_tree
        self._formulas: dict[str, Expr] = {}
        self._open: list[str] = []  # the functions that are running, each called by the one before
        self._leaves: set[Expr] = set()
        self.statistics: list[tuple[str, Expr]] = []

    def formula(self, name: str) -> Expr:
        if name in self._open:
            circle = " -> ".join(map(repr, [*self._open[self._open.index(name) :], name]))
            raise FormError(f"Outputs depend on each other in a circle: {circle}.")
        if name not in self._formulas:
            self._open.append(name)
            value = call_user(self._functions[name], f"The output {name!r}", _Others(self))
            self._formulas[name] = self._tree(value)
            self._open.pop()
        return self._formulas[name]

    def output(self, name: str) -> Uniform:
        if not isinstance(name, str):
            raise FormError(f"Outputs are taken by name, unlike {name!r:.80}.")
        return self._wrapped(output_symbol(name))

    def statistic(self, kind: str, value: Any) -> Uniform:
        entry = kind, self._tree(self.output(value) if isinstance(value, str) else value)
        if entry not in self.statistics:
            self.statistics.append(entry)
        return self._wrapped(statistic_symbol(self.statistics.index(entry)))

    def _wrapped(self, leaf: Expr) -> Uniform:
        self._leaves.add(leaf)
        return Uniform(self._dimension, leaf)

    def _tree(self, value: Any) -> Expr:
        is_number = isinstance(value, int | float) or getattr(value, "ufl_shape", None) == ()
        if is_number:
            tree = self._as_tree(ufl.as_ufl(value))
            if not tree.kinds & ~(PARAMETER | STATE) and self._leaves >= {*symbols([tree], STATE)}:
                inner = [name for name in outputs_in([tree]) if name in self._functions]
                return substitute([tree], {output_symbol(n): self.formula(n) for n in inner})[0]
        raise FormError(
            f"The function of the output {self._open[-1]!r} must give a number, or scalar UFL in "
            f"other outputs, mu and self.t, not {value!s:.80}. An integral is an output of its own."
        )


class _Others:
    """The argument of an output's function."""

    def __init__(self, tracer: _Tracer) -> None:
        self._tracer = tracer

    def __getitem__(self, name: str) -> Uniform:
        return self._tracer.output(name)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return partial(self._tracer.statistic, name) if name in STATISTICS else self[name]
