"""Outputs that are functions of other outputs and of their statistics in time.

This one stage follows the plain outputs, of a truth and of a reduced model alike. In time, a curve
has a last axis for the times, and a number has none.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from himod_rbnics.algebra.calculus import differentiate, substitute
from himod_rbnics.algebra.expressions import PARAMETER, STATE, TIME, Expr, symbol, symbols
from himod_rbnics.algebra.programs import Program, Values

STATISTICS = ("mean", "max", "min")
_OUTPUT = "output."


def output_symbol(name: str) -> Expr:
    """What stands for the plain output of that name."""
    return symbol(_OUTPUT + name, STATE)


def statistic_symbol(index: int) -> Expr:
    """What stands for that entry of `Derived.statistics`."""
    return symbol(f"statistic.{index}", STATE)


def outputs_in(trees: Sequence[Expr]) -> list[str]:
    """The names of the outputs whose symbols some trees have."""
    names = (leaf.data.name for leaf in symbols(trees, STATE))
    return [name.removeprefix(_OUTPUT) for name in names if name.startswith(_OUTPUT)]


def labelled(name: str, unit: str | None) -> str:
    """The heading of a column or of an axis."""
    return f"{name} [{unit}]" if unit else name


@dataclass(frozen=True, eq=False)
class Derived:
    """What follows from the plain outputs of a problem.

    Attributes:
        formulas: By name, trees in the plain outputs, the statistics, the parameters and the time.
        statistics: Pairs of one of the `STATISTICS` and such a tree, which uses earlier ones only.
        units: Those of the plain and the derived outputs that have one, by name.
    """

    formulas: dict[str, Expr] = field(default_factory=dict)
    statistics: tuple[tuple[str, Expr], ...] = ()
    units: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not all(kind in STATISTICS for kind, _ in self.statistics):
            raise ValueError("it has an unknown statistic")
        if not all(unit.isprintable() for unit in self.units.values()):
            raise ValueError("a unit is not one line of text")

    def __call__(
        self,
        plain: Mapping[str, Any],
        values: Values,
        times: np.ndarray | None = None,
        cycle: int | None = None,
    ) -> dict[str, Any]:
        """The value of each formula: a number (*batch), or in time maybe a curve (*batch, times).

        Args:
            plain: The plain outputs (*batch), or in time (*batch, times).
            values: The parameters (*batch). In time, they may have a last axis of length 1 too.
            times: None for a steady solution, of which any statistic is the value itself.
            cycle: If the statistics are to cover the last steps only, their number.
        """
        if not self.formulas:
            return {}
        known, shape = self._known(plain, values, times, cycle)
        return self._shaped(self._formulas(known), shape, times)

    def gradients(
        self,
        plain: Mapping[str, Any],
        slopes: Mapping[str, np.ndarray],
        values: Values,
        parameters: Sequence[Expr],
        times: np.ndarray | None = None,
    ) -> dict[str, np.ndarray]:
        """The derivatives of the formulas, from the `slopes` of the plain outputs.

        Both have one more axis than the values, at the end, for these `parameters`. The derivative
        of a maximum or a minimum is that at the time where it is taken.
        """
        known, shape = self._known(plain, values, times, None)
        inner = {leaf: np.moveaxis(slopes[name], -1, 0) for name, leaf in self._inputs}
        directions = np.eye(len(parameters)).reshape((len(parameters),) * 2 + (1,) * len(shape))
        inner |= dict(zip(parameters, directions, strict=True))

        def chain(tree: Expr) -> np.ndarray:
            leaves, partials = self._partials[tree]
            total = np.zeros((len(parameters), *shape))
            with np.errstate(all="ignore"):
                for leaf, partial in zip(leaves, partials(known), strict=True):
                    total += partial * inner[leaf]
            return total

        for index, (kind, tree) in enumerate(self.statistics):
            slope = chain(tree)
            if times is not None and kind == "mean":
                slope = _statistic(kind, slope, times)
            elif times is not None:
                curve = np.broadcast_to(self._arguments[index](known)[0], shape)
                instant = (np.argmax if kind == "max" else np.argmin)(curve, axis=-1)
                slope = np.take_along_axis(slope, instant[None, ..., None], axis=-1)
            inner[statistic_symbol(index)] = slope
        found = self._shaped(map(chain, self.formulas.values()), (len(parameters), *shape), times)
        return {name: np.moveaxis(slope, 0, -1) for name, slope in found.items()}

    def steady(self, name: str) -> Expr:
        """A formula in the plain outputs and the parameters alone, as a steady solution has it."""
        arguments: dict[Expr, Expr] = {}
        for index, (_, tree) in enumerate(self.statistics):
            (arguments[statistic_symbol(index)],) = substitute([tree], arguments)
        return substitute([self.formulas[name]], arguments)[0]

    @property
    def trees(self) -> list[Expr]:
        """The formulas, and what the statistics are taken of."""
        return [*self.formulas.values(), *(tree for _, tree in self.statistics)]

    def _known(
        self, plain: Mapping[str, Any], values: Values, times: np.ndarray | None, cycle: int | None
    ) -> tuple[dict[Expr, Any], tuple[int, ...]]:
        """The value of every symbol, and the shape that those broadcast to."""
        known = dict(values)
        for name, leaf in self._inputs:
            known[leaf] = np.float64(plain[name])  # so that a division by 0 does not raise
        shape = np.shape(next(iter(plain.values())))
        if times is not None:
            known |= {
                k: np.expand_dims(x, -1) for k, x in values.items() if np.ndim(x) < len(shape)
            }
            known[TIME] = times
        last = slice(-cycle - 1 if cycle else 0, None)
        for index, (kind, _) in enumerate(self.statistics):
            (value,) = self._arguments[index](known)
            if times is not None:
                value = _statistic(kind, np.broadcast_to(value, shape)[..., last], times[last])
            known[statistic_symbol(index)] = value
        return known, shape

    def _shaped(self, found: Any, shape: tuple[int, ...], times: np.ndarray | None) -> dict:
        """Values of the formulas by name, each in an array of its own, or as a float."""
        if not shape:
            return dict(zip(self.formulas, map(float, found), strict=True))
        results = {}
        for name, value in zip(self.formulas, found, strict=True):
            value = np.broadcast_to(value, shape)
            if times is not None and name not in self._curves:
                value = value[..., 0]
            results[name] = value.copy() if value.ndim else float(value)
        return results

    @cached_property
    def _inputs(self) -> list[tuple[str, Expr]]:
        return [(name, output_symbol(name)) for name in outputs_in(self.trees)]

    @cached_property
    def _curves(self) -> set[str]:
        """The names of the formulas that vary in time."""
        return {
            name
            for name, tree in self.formulas.items()
            if outputs_in([tree]) or TIME in symbols([tree], PARAMETER)
        }

    @cached_property
    def _formulas(self) -> Program:
        return Program(self.formulas.values())

    @cached_property
    def _arguments(self) -> list[Program]:
        return [Program([tree]) for _, tree in self.statistics]

    @cached_property
    def _partials(self) -> dict[Expr, tuple[list[Expr], Program]]:
        """For each tree, the symbols in it but for the time, and its derivatives by those."""
        found = {}
        for tree in self.trees:
            leaves = [leaf for leaf in symbols([tree], STATE | PARAMETER) if leaf is not TIME]
            found[tree] = leaves, Program(differentiate(tree, leaf) for leaf in leaves)
        return found


#: That of a problem whose outputs are all plain, with no units.
NOTHING_DERIVED = Derived()


def _statistic(kind: str, curves: np.ndarray, times: np.ndarray) -> np.ndarray:
    """That (..., 1) of curves (..., times). A mean is taken by the trapezoidal rule."""
    if kind != "mean":
        return (np.max if kind == "max" else np.min)(curves, axis=-1, keepdims=True)
    halves = np.diff(times) / (2 * (times[-1] - times[0]))
    with np.errstate(all="ignore"):
        return curves @ (np.append(halves, 0) + np.append(0, halves))[:, None]
