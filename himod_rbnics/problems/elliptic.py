"""Linear problems for one scalar or vector field."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from himod_rbnics.algebra.expressions import TIME
from himod_rbnics.algebra.programs import Values
from himod_rbnics.errors import FormError, whole_number
from himod_rbnics.forms.charts import PullBack
from himod_rbnics.forms.formulation import Formulation
from himod_rbnics.forms.terms import Form, tabulate
from himod_rbnics.problems.problem import Problem
from himod_rbnics.problems.upwinding import Upwinding, peclet_watch


class EllipticProblem(Problem):
    """Find u with the Dirichlet data such that bilinear_form(u, v) = linear_form(v) for all v.

    Attributes:
        components: The number of components of u; 1 makes it a scalar.
    """

    components: int = 1
    _accepts = Problem._accepts | {"supg"}

    def bilinear_form(self, u: Any, v: Any, mu: Any) -> Any:
        """The UFL form in the trial and the test function. Every subclass defines it."""
        raise FormError(f"{type(self).__name__} has to define bilinear_form(self, u, v, mu).")

    def outputs(self, u: Any, mu: Any) -> Mapping[str, Any]:
        """UFL functionals of the solution, by name. To be reduced, at most quadratic ones."""
        return {}

    def _variable_shapes(self) -> dict[str, tuple[int, ...]]:
        count = whole_number(self.components, "components", 1, FormError)
        return {"u": () if count == 1 else (count,)}

    def _read_operator(self) -> Form:
        (u,) = self._variables
        return self._read_method(self.bilinear_form, 2, u.trial, u.test)

    def _formulate(self) -> Formulation:
        plain = super()._formulate()
        return replace(
            plain,
            operator=self._add_upwinding(plain.operator),
            load=self._add_upwinding(plain.load),
        )

    def _read_mass(self) -> Form:
        return self._add_upwinding(super()._read_mass())

    def _watch(self, points: np.ndarray, settings: Mapping[str, Any]) -> None:
        if self._peclet_check:
            # Points and times get axes of their own, before those of the positions.
            values = self._parameters.values(points if points.ndim == 1 else points[None, None])
            if "time" in settings:
                values[TIME] = np.linspace(0, settings["time"].end, 12).reshape(-1, 1, 1, 1)
            self._peclet_check(values)

    @cached_property
    def _add_upwinding(self) -> Callable[[Form], Form]:
        if "supg" not in self._settings:
            return lambda form: form
        if self.components != 1:
            raise FormError("SUPG() is not supported for a vector unknown.")
        return Upwinding(
            self._read_operator(), self._variables[0], self.h, self.discretization.degree
        )

    @cached_property
    def _peclet_check(self) -> Callable[[Values], None] | None:
        if self.components != 1 or "supg" in self._settings or self._dynamics.nonlinear:
            return None
        truth = self._truth
        terms = truth.tabulate(truth.formulation.operator)
        if not truth.space.precomputes:  # a full mesh has its terms in physical coordinates
            terms = tabulate(truth.formulation.operator, self._map, PullBack(self._map))
        return peclet_watch(terms, self.discretization, self._parameters)
