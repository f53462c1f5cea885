"""Linear problems for one scalar or vector field."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from himod_rbnics.errors import FormError, whole_number
from himod_rbnics.forms.terms import Form
from himod_rbnics.problems.problem import Problem


class EllipticProblem(Problem):
    """Find u with the Dirichlet data such that bilinear_form(u, v) = linear_form(v) for all v.

    Attributes:
        components: The number of components of u; 1 makes it a scalar.
    """

    components: int = 1

    def bilinear_form(self, u: Any, v: Any, mu: Any) -> Any:
        """The UFL form in the trial and the test function. Every subclass defines it."""
        raise FormError(f"{type(self).__name__} has to define bilinear_form(self, u, v, mu).")

    def outputs(self, u: Any, mu: Any) -> Mapping[str, Any]:
        """UFL functionals of the solution, by name. To be reduced, at most quadratic ones."""
        return {}

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        count = whole_number(self.components, "components", 1, FormError)
        return {"u": () if count == 1 else (count,)}

    def _operator(self) -> Form:
        (u,) = self._variables
        return self._read(self.bilinear_form, 2, u.trial, u.test)
