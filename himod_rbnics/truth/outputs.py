"""The outputs of a truth: their values, and the parts that a reduction projects."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from himod_rbnics.algebra.expressions import STATE, ZERO
from himod_rbnics.algebra.programs import Values
from himod_rbnics.algebra.separation import separate
from himod_rbnics.errors import ReductionError
from himod_rbnics.forms.terms import (
    Form,
    Terms,
    as_part_of,
    decompose,
    has_jumps,
    polarize,
    polynomial_degree,
)
from himod_rbnics.linalg.affine import Affine
from himod_rbnics.linalg.threads import one_thread
from himod_rbnics.spaces.space import Space
from himod_rbnics.truth.assembly import separate_form, unseparated


class Outputs:
    """The functionals of a problem, by name.

    A quadratic one is c + l . u + u . Q u to a model. Multiplying it out would lose half the digits
    of a small square, so a solve integrates it whole, and the parts get the same quadrature rule.
    The two then differ where a jump is smoothed, and where the integral is round-off, as under an
    odd weight. There the parts have the last word.

    Args:
        forms: The functionals.
        space: What assembles them.
        is_certifiable: Whether a model may bound their errors, which makes round-off matter.

    Attributes:
        are_fixed: Whether all are linear, and read neither the parameters nor the time.
    """

    def __init__(
        self, forms: Mapping[str, Form], space: Space, is_certifiable: bool = False
    ) -> None:
        self._outputs = {name: _Output(form, space, is_certifiable) for name, form in forms.items()}
        self.are_fixed = all(output.fixed for output in self._outputs.values())

    def __call__(self, values: Values, u: np.ndarray) -> dict[str, float]:
        """The value of each."""
        return {name: float(output.value(values, u)) for name, output in self._outputs.items()}

    def parts(self, leaves_rest: bool = False) -> dict[str, list[Affine]]:
        """The c, l and Q of each, as c + l . u + u . Q u, which is the value that a solve gives.

        Raises:
            ReductionError: An output is not of that kind, unless its `rests` may be left out.
        """
        return {name: output.parts(leaves_rest) for name, output in self._outputs.items()}

    def rests(self) -> dict[str, Terms]:
        """The terms of each that are not quadratic."""
        return {name: output.split()[1] for name, output in self._outputs.items()}

    def standalone_parts(self) -> dict[str, list[Affine]]:
        """The same, each integrated by a rule of its own, as fingerprints hold them."""
        return {name: output.standalone_parts() for name, output in self._outputs.items()}


class _Output:
    def __init__(self, form: Form, space: Space, is_certifiable: bool) -> None:
        self._form, self._space = form, space
        self._terms = terms = space.tabulate(form)
        self._tables = polarize(terms)
        tables = self._tables if space.is_pulled_back and terms else None
        self._follows_parts = tables is not None and (
            has_jumps(terms.values()) or (is_certifiable and all(map(_is_affine, tables)))
        )
        self._whole = space.compile(form, terms) if not tables or tables[2] else None
        self._parts: list[Affine] | None = None
        if self._whole is None or self._follows_parts:
            self.parts()
        self.fixed: list[Any] | None = None  # c and l, if they are all, and never change
        if self._whole is None and all(part.is_fixed for part in self.parts()):
            self.fixed = [part({}) for part in self.parts()[:2]]

    def value(self, values: Values, u: np.ndarray) -> float:
        if self._whole is None:
            offset, slope = self.fixed or [part(values) for part in self.parts()[:2]]
            return offset if isinstance(slope, float) else offset + u.dot(slope)
        with one_thread():
            value = self._whole(values, u)
            if not self._follows_parts:
                return value
            constant, linear, quadratic = self.parts()
            weights, matrices = quadratic.weights(values), quadratic.parts(values)
            square = weights @ [u @ (matrix @ u) for matrix in matrices]
            pieces = np.array([constant(values), (linear(values) * u).sum(), square])
            excess = abs(value - pieces.sum()) - 1e-10 * abs(pieces).sum()
            if excess > 0:  # u . Q u may cancel within itself, and is round-off then
                excess -= abs(weights) @ [_round_off(matrix, u) for matrix in matrices]
        return pieces.sum() if excess > 0 else value

    def split(self) -> tuple[Terms, Terms]:
        """The terms up to the second degree, and the others."""
        tables: tuple[Terms, Terms] = {}, {}
        for slot, coefficient in self._terms.items():
            for monomial, factor in separate(coefficient, STATE).items():
                table = tables[polynomial_degree(monomial) not in (0, 1, 2)]
                table[slot] = table.get(slot, ZERO) + factor * monomial
        return tables

    def parts(self, leaves_rest: bool = False) -> list[Affine]:
        if leaves_rest and self._tables is None:
            return self._separate(polarize(self.split()[0]) or [])
        if self._parts is None:
            tables = self._polarized()
            if self._shares_rule():
                tables = [as_part_of(self._terms, table) for table in tables]
            self._parts = self._separate(tables)
        return self._parts

    def standalone_parts(self) -> list[Affine]:
        if self._tables is None and (whole := self._whole):
            probe = np.sin(np.argsort(self._space.stored_order))
            return [unseparated("", lambda values: np.nan_to_num(whole(values, probe)))]
        return self._separate(self._polarized()) if self._shares_rule() else self.parts()

    def _shares_rule(self) -> bool:
        """Whether the parts have to be told the whole's rule. On a mesh they have its degree."""
        return self._space.is_pulled_back and self._whole is not None

    def _polarized(self) -> list[Terms]:
        if self._tables is None:
            raise ReductionError(
                f"{self._form.name} is not linear or quadratic in the solution, so a reduced model "
                "cannot compute it. Remove it, or compute it from a reconstructed solution."
            )
        return self._tables

    def _separate(self, tables: list[Terms]) -> list[Affine]:
        return [
            separate_form(self._space, self._form._replace(arity=arity), table)
            for arity, table in enumerate(tables)
        ]


def _round_off(matrix: sparse.csr_array, u: np.ndarray) -> float:
    """What the last digit of its largest entry does to u . Q u."""
    entry, unknown = (np.abs(x).max(initial=0) for x in (matrix.data, u[matrix.indices]))
    return np.finfo(float).eps * entry * unknown**2


def _is_affine(table: Terms) -> bool:
    return not any(group.inseparable for group in decompose(table))
