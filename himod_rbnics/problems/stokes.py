"""Incompressible flow without inertia."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import ufl

from himod_rbnics.errors import FormError
from himod_rbnics.forms.terms import Form
from himod_rbnics.problems.problem import Problem


class StokesProblem(Problem):
    """Find u and p with bilinear_form(u, v) - (p, div v) - (q, div u) = linear_form(v).

    If the Dirichlet data fix the normal velocity all round, they must conserve mass, and the
    pressure has a zero mean.
    """

    def bilinear_form(self, u: Any, v: Any, mu: Any) -> Any:
        """The viscous form, such as 2 nu D(u) : D(v) dx. Every subclass defines it."""
        raise FormError(f"{type(self).__name__} has to define bilinear_form(self, u, v, mu).")

    def outputs(self, u: Any, p: Any, mu: Any) -> Mapping[str, Any]:
        """UFL functionals of the solution, by name. To be reduced, at most quadratic ones."""
        return {}

    def _variable_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"velocity": (self._map.dimension,), "pressure": ()}

    def _read_operator(self) -> Form:
        u = self._variables[0]
        viscous = self._read_method(self.bilinear_form, 2, u.trial, u.test)
        return viscous._replace(integrals=viscous.integrals + self._read_constraint().integrals)

    def _read_constraint(self) -> Form:
        u, p = self._variables
        form = -(p.trial * ufl.div(u.test) + p.test * ufl.div(u.trial)) * self.dx
        return Form(form.integrals(), 2, f"{type(self).__name__}.bilinear_form()")
