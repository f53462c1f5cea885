"""Linear problems for one scalar or vector field."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from himod_rbnics.errors import FormError, whole_number
from himod_rbnics.forms.formulation import FieldSpec, Formulation, Variable, create_variables
from himod_rbnics.problems.problem import COMMON_SLOTS, Problem
from himod_rbnics.problems.reading import Reader
from himod_rbnics.problems.upwinding import upwinded


class EllipticProblem(Problem):
    """Find u with the Dirichlet data such that bilinear_form(u, v) = linear_form(v) for all v.

    Attributes:
        components: The number of components of u; 1 makes it a scalar.
    """

    components: int = 1
    _accepts = COMMON_SLOTS | {"supg"}

    def bilinear_form(self, u: Any, v: Any, mu: Any) -> Any:
        """The UFL form in the trial and the test function. Every subclass defines it."""
        raise FormError(f"{type(self).__name__} has to define bilinear_form(self, u, v, mu).")

    def outputs(self, u: Any, mu: Any) -> Mapping[str, Any]:
        """UFL functionals of the solution, by name. To be reduced, at most quadratic ones."""
        return {}

    def _formulate(self, read: Reader) -> Formulation:
        u = single_variable(self.components, read.domain.dimension)
        operator = read.form(self.bilinear_form, 2, u.trial, u.test)
        u = read.with_data(u, self.linear_form, self.dirichlet)
        formulation = read.formulation([u], operator, self.outputs)
        return upwinded(formulation, read.h, read.degree) if "supg" in read.options else formulation


def single_variable(components: Any, dimension: int) -> Variable:
    """The field u, with a user's number of components."""
    count = whole_number(components, "components", 1, FormError)
    (u,) = create_variables([FieldSpec("u", () if count == 1 else (count,))], dimension)
    return u
