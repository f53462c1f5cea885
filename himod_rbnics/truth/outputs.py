"""The outputs of a truth: their values, and the parts that a reduction projects."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from himod_rbnics.algebra.programs import Values
from himod_rbnics.errors import ReductionError
from himod_rbnics.forms.terms import Form, has_jumps, polarize
from himod_rbnics.linalg.affine import Affine
from himod_rbnics.linalg.threads import one_thread
from himod_rbnics.spaces.space import Space
from himod_rbnics.truth.assembly import separate_form


class Outputs:
    """The functionals of a problem, by name."""

    def __init__(self, forms: Mapping[str, Form], space: Space) -> None:
        self._outputs = {name: _Output(form, space) for name, form in forms.items()}

    def __call__(self, values: Values, u: np.ndarray) -> dict[str, float]:
        """The value of each."""
        return {name: float(output(values, u)) for name, output in self._outputs.items()}

    def parts(self) -> dict[str, list[Affine]]:
        """The c, l and Q of each, as c + l . u + u . Q u.

        Raises:
            ReductionError: An output is not of that kind.
        """
        return {name: output.parts() for name, output in self._outputs.items()}


class _Output:
    def __init__(self, form: Form, space: Space) -> None:
        self._form, self._space = form, space
        terms = space.tabulate(form)
        self._tables = polarize(terms)
        tables = self._tables if space.is_pulled_back and terms else None
        # Multiplying a square out would lose half the digits of a small one, so it is integrated
        # whole. But the quadrature of a jump is inexact, and a model's bounds are for the parts.
        self._follows_parts = bool(tables and has_jumps(terms.values()))
        self._whole = space.compile(form, terms) if not tables or tables[2] else None
        self._parts = self._separate() if self._whole is None or self._follows_parts else None

    def __call__(self, values: Values, u: np.ndarray) -> float:
        if self._whole is None:
            constant, linear, _ = self.parts()
            offset, slope = constant(values), linear(values)
            return offset if isinstance(slope, float) else offset + u.dot(slope)
        with one_thread():
            value = self._whole(values, u)
            if not self._follows_parts:
                return value
            offset, slope, square = (part(values) for part in self.parts())
            pieces = np.array([offset, (slope * u).sum(), u @ (square @ u)])
        return value if abs(value - pieces.sum()) <= 1e-10 * abs(pieces).sum() else pieces.sum()

    def parts(self) -> list[Affine]:
        self._parts = self._parts or self._separate()
        return self._parts

    def _separate(self) -> list[Affine]:
        if self._tables is None:
            raise ReductionError(
                f"{self._form.name} is not linear or quadratic in the solution, so a reduced model "
                "cannot compute it. Remove it, or compute it from a reconstructed solution."
            )
        return [
            separate_form(self._space, self._form._replace(arity=arity), table)
            for arity, table in enumerate(self._tables)
        ]
