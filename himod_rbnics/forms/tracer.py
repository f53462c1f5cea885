"""Numbers that record the arithmetic that plain Python does with them."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from himod_rbnics.algebra.expressions import ONE, OPERATIONS, ZERO, Expr, apply, as_expr

_COMPARISONS = ("less", "less_equal", "equal", "not_equal", "greater", "greater_equal")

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
    "reciprocal": lambda a: a**-1,
    "float_power": operator.pow,
    "conjugate": lambda a: a,
    "radians": lambda a: a * (np.pi / 180),
    "deg2rad": lambda a: a * (np.pi / 180),
    "log10": lambda a: apply("log", a) / np.log(10),
    "log2": lambda a: apply("log", a) / np.log(2),
    "hypot": lambda a, b: (a**2 + b**2) ** 0.5,
    "greater": lambda a, b: apply("less", b, a),
    "greater_equal": lambda a, b: apply("less_equal", b, a),
    "not_equal": lambda a, b: _is_false(apply("equal", a, b)),
    "logical_not": lambda a: _is_false(a),
    **dict.fromkeys(
        ("logical_and", "bitwise_and"), lambda a, b: _is_false(_is_false(a) + _is_false(b))
    ),
    **dict.fromkeys(
        ("logical_or", "bitwise_or"), lambda a, b: _is_false(_is_false(a) * _is_false(b))
    ),
}


class Interruption(BaseException):
    """Ends a run on symbols."""


class Run:
    """One run on symbols. It remembers why it stopped, since a bare `except` may resume it."""

    def __init__(self, taken: dict[Expr, bool]) -> None:
        self.taken = taken
        self.stop: Expr | str | None = None

    def interrupt(self, cause: Expr | str) -> NoReturn:
        """Stop at a new comparison, or for a reason that prevents a recording."""
        self.stop = self.stop or cause
        raise Interruption


class Tracer(np.lib.mixins.NDArrayOperatorsMixin):
    """A number that records what is done to it. Python's operators arrive as numpy's ufuncs.

    Attributes:
        tree: The simplified tree.
        literal: The same in the user's order of operations. Comparisons use it, since other
            rounding would send a point that lies on a threshold into the other branch.
    """

    def __init__(self, tree: Expr, literal: Expr, run: Run) -> None:
        self.tree, self.literal, self._run = tree, literal, run

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return float  # for isinstance and numpy.isscalar

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name = ufunc.__name__
        is_in_place = list(options) == ["out"] and isinstance(options["out"][0], Tracer)
        if method != "__call__" or name not in _UFUNCS or (options and not is_in_place):
            self._run.interrupt(f"this use of numpy.{name} cannot be recorded")

        def record(*args: Any) -> Tracer:
            trees, literals = zip(*map(trees_of, args), strict=True)
            if name.startswith("bitwise") and not all(map(_is_condition, trees)):
                self._run.interrupt("& and | can be recorded between comparisons only")
            if name == "subtract":
                literal = Expr("add", (literals[0], Expr("multiply", (-ONE, literals[1]))))
            else:
                literal = Expr(name, literals) if name in OPERATIONS else _UFUNCS[name](*literals)
            tree = _UFUNCS[name](*(literals if name in _COMPARISONS else trees))
            return Tracer(tree, literal, self._run)

        boxed = [np.array(value, dtype=object) for value in inputs]
        return np.frompyfunc(record, len(inputs), 1)(*boxed)

    def __getattr__(self, name: str) -> Any:
        # numpy applies a function to an array of objects by calling their method of that name.
        if name in _UFUNCS:
            return lambda *others: getattr(np, name)(self, *others)
        if hasattr(float, name):
            self._run.interrupt(f"{name} cannot be recorded")
        raise AttributeError(name)

    def __bool__(self) -> bool:
        if self.tree not in self._run.taken:
            self._run.interrupt(self.tree)
        return self._run.taken[self.tree]

    def _refuse(self, *args: Any) -> NoReturn:
        self._run.interrupt(
            "it needs the value of a parameter, as `math`, `float` and `print` do; "
            "use numpy in place of math"
        )

    __float__ = __int__ = __index__ = __complex__ = __round__ = __trunc__ = _refuse
    __hash__ = __repr__ = __format__ = _refuse


def trees_of(value: Any) -> tuple[Expr, Expr]:
    """The simplified and the literal tree of a tracer or a number."""
    return (value.tree, value.literal) if isinstance(value, Tracer) else (as_expr(value),) * 2


def _is_false(tree: Expr) -> Expr:
    return apply("equal", tree, ZERO)


def _is_condition(tree: Expr) -> bool:
    return tree.op in _COMPARISONS or tree in (ONE, ZERO)
