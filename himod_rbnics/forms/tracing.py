"""Plain Python functions of the parameters, turned into expression trees.

The function runs on symbols that record the arithmetic, and runs again for each outcome of each
comparison, so that `if`, `min` and `max` become `where`. What cannot be recorded, `math.exp` for
one, stays a call to Python: it works in memory, and cannot be saved.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from himod_rbnics.errors import Error, FormError
from himod_rbnics.fields.expressions import ONE, OPERATIONS, PARAMETER, Expr, apply, as_expr
from himod_rbnics.fields.programs import Program
from himod_rbnics.forms.charts import Chart
from himod_rbnics.forms.interpreter import interpret
from himod_rbnics.forms.terminals import Parameters, call_user
from himod_rbnics.parameters import ParameterSpace

_MAX_PATHS = 256  # through the branches of one function
_CHECKS = 32  # points at which a recording is compared with the function

_UFUNCS: dict[str, Callable[..., Expr]] = {
    **{name: lambda *args, name=name: apply(name, *args) for name in OPERATIONS},
    "subtract": operator.sub,
    "divide": operator.truediv,
    "negative": operator.neg,
    "positive": lambda a: a,
    "absolute": lambda a: apply("abs", a),
    "fabs": lambda a: apply("abs", a),
    "sqrt": lambda a: a**0.5,
    "square": lambda a: a**2,
    "log10": lambda a: apply("log", a) / np.log(10),
    "log2": lambda a: apply("log", a) / np.log(2),
    "hypot": lambda a, b: (a**2 + b**2) ** 0.5,
    "greater": lambda a, b: apply("less", b, a),
    "greater_equal": lambda a, b: apply("less_equal", b, a),
    "not_equal": lambda a, b: ONE - apply("equal", a, b),
}


class Numbers(tuple):
    """Parameter values that answer to the same names and indices as the symbolic `mu`."""

    def __new__(cls, names: Sequence[str], values: Any) -> Numbers:
        made = super().__new__(cls, values)
        vars(made).update(zip(names, made, strict=True))
        return made

    def __getitem__(self, key: Any) -> Any:
        return vars(self)[key] if isinstance(key, str) else super().__getitem__(key)


class PythonCall:
    """One value of a function that could not be recorded, as a node's numpy function."""

    def __init__(self, function: Callable[..., float], name: str, reason: str) -> None:
        self._function, self._name, self.reason = np.vectorize(function, [float]), name, reason

    def __call__(self, *parameters: Any) -> Any:
        return self._function(*parameters)[()]

    def __str__(self) -> str:
        return self._name


def trace_function(function: Callable[[Any], Any], space: ParameterSpace, name: str) -> Expr:
    """The tree of a function of `mu` that returns one value, in UFL or in plain Python."""
    try:
        tree = interpret(call_user(function, name, Parameters(1, space.names)), Chart())
    except FormError:
        (tree,) = trace_python(lambda mu: [function(mu)], space, name)
    if tree.kinds & ~PARAMETER:
        raise FormError(f"{name} must depend on the parameters alone.")
    return tree


def trace_python(
    function: Callable[[Any], Sequence[Any]], space: ParameterSpace, name: str
) -> tuple[Expr, ...]:
    """The trees of a plain Python function of `mu` that returns several values."""

    def evaluate(*point: float) -> np.ndarray:
        try:
            return np.array(function(Numbers(space.names, map(float, point))), dtype=float).ravel()
        except Error:
            raise
        except Exception as error:
            where = space.describe(np.array(point))
            raise FormError(f"{name} failed at {where}: {error!r}") from error

    points = space.sample(_CHECKS)
    expected = np.array([evaluate(*point) for point in points])
    try:
        trees = _record(function, space, [])
        found = Program(trees).stack(space.values(points), (len(points),))
        if np.allclose(found, expected, rtol=1e-9, atol=1e-13 * np.abs(expected).max(axis=0)):
            return trees
        reason = "its result on symbols differs from that on numbers"
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
    calls = [
        PythonCall(lambda *point, i=i: evaluate(*point)[i], name, reason)
        for i in range(expected.shape[1])
    ]
    return tuple(apply("call", *space.symbols, data=call) for call in calls)


def _record(
    function: Callable[[Any], Sequence[Any]], space: ParameterSpace, runs: list, taken: Any = None
) -> tuple[Expr, ...]:
    """The function's trees, given the outcomes `taken` of its first comparisons."""
    runs.append(None)
    if len(runs) > 2 * _MAX_PATHS:
        raise ValueError(f"it has more than {_MAX_PATHS} paths through its branches")
    taken = taken or {}
    try:
        values = function(Numbers(space.names, [_Tracer(leaf, taken) for leaf in space.symbols]))
    except _Undecided as branch:
        outcomes = [_record(function, space, runs, taken | {branch.condition: b}) for b in (1, 0)]
        return tuple(
            apply("where", branch.condition, *pair) for pair in zip(*outcomes, strict=True)
        )
    return tuple(map(_tree, np.ravel(np.array(values, dtype=object))))


class _Undecided(BaseException):
    """Ends a run at a new comparison. Users' `except Exception` must not catch it."""

    def __init__(self, condition: Expr) -> None:
        self.condition = condition


class _Tracer(np.lib.mixins.NDArrayOperatorsMixin):
    """A number that records what is done to it. Python's operators arrive as numpy's ufuncs."""

    def __init__(self, tree: Expr, taken: dict[Expr, int]) -> None:
        self.tree, self._taken = tree, taken

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or ufunc.__name__ not in _UFUNCS:
            raise TypeError(f"numpy.{ufunc.__name__} cannot be recorded")

        def record(*args: Any) -> _Tracer:
            return _Tracer(_UFUNCS[ufunc.__name__](*map(_tree, args)), self._taken)

        boxed = [np.array(value, dtype=object) for value in inputs]
        return np.frompyfunc(record, len(inputs), 1)(*boxed)

    def __getattr__(self, name: str) -> Any:
        # numpy applies a function to an array of objects by calling their method of that name.
        if name not in _UFUNCS:
            raise AttributeError(name)
        return lambda *others: getattr(np, name)(self, *others)

    def __bool__(self) -> bool:
        if self.tree not in self._taken:
            raise _Undecided(self.tree)
        return bool(self._taken[self.tree])

    def __float__(self) -> float:
        raise TypeError("it needs a parameter as a float, as `math` does; use numpy in its place")


def _tree(value: Any) -> Expr:
    return value.tree if isinstance(value, _Tracer) else as_expr(value)
