"""Problems that Newton's method solves."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import ufl

from himod_rbnics.errors import ArgumentError, FormError
from himod_rbnics.forms.terms import Form
from himod_rbnics.options import Option
from himod_rbnics.problems.elliptic import EllipticProblem
from himod_rbnics.problems.reading import read_form
from himod_rbnics.problems.stokes import StokesProblem


class NonlinearProblem(EllipticProblem):
    """Find u with the Dirichlet data such that residual(u, v) = 0 for all v.

    Newton's method starts from `initial_value`. A `bilinear_form` is added to the residual, and a
    `linear_form` subtracted, if the class has them.
    """

    _accepts = EllipticProblem._accepts - {"supg"}

    def residual(self, u: Any, v: Any, mu: Any) -> Any:
        """A UFL form that is linear in v. Every subclass defines it."""
        raise FormError(f"{type(self).__name__} has to define residual(self, u, v, mu).")

    def bilinear_form(self, u: Any, v: Any, mu: Any) -> Any:
        """A linear part that is kept apart from the residual. It is zero by default."""
        return None

    def _read_nonlinear(self) -> Form:
        (u,) = self._variables
        return self._read_method(self.residual, 1, u.state, u.test)


@dataclass(frozen=True, repr=False)
class Backflow(Option):
    """Take out the energy that a flow brings in through a boundary with no Dirichlet data.

    This adds the form -beta min(u . n, 0) u . v / 2, which vanishes where the flow leaves.

    Attributes:
        boundary: The name of that boundary, or several names.
        beta: The share of that energy to take out; 1 makes the flow energy stable.
    """

    _slot = "backflow"

    boundary: str | tuple[str, ...] = "outlet"
    _: KW_ONLY
    beta: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.beta, Real) or not 0 <= float(self.beta) < math.inf:
            raise ArgumentError(f"beta must be a number of at least 0, not {self.beta!r}.")
        if not self.boundary:
            raise ArgumentError(f"Backflow needs the name of a boundary, not {self.boundary!r}.")


class NavierStokesProblem(StokesProblem):
    """A Stokes problem with the convection (u . grad) u . v added, at unit density.

    The viscous `bilinear_form` may depend on u in any way, as that of a shear-thinning fluid does.
    """

    _accepts = StokesProblem._accepts | {"backflow"}

    def _read_operator(self) -> Form:
        return self._read_constraint()

    def _read_nonlinear(self) -> Form:
        u, v = self._variables[0].state, self._variables[0].test
        viscous = self._read_method(self.bilinear_form, 1, u, v)
        inertia = ufl.dot(ufl.grad(u) * u, v) * self.dx
        if option := self._settings.get("backflow"):
            inflow = ufl.min_value(ufl.dot(u, self.n), 0)
            inertia -= option.beta / 2 * inflow * ufl.dot(u, v) * self.ds(option.boundary)
        added = read_form(inertia, 1, viscous.name, self._map)
        return viscous._replace(integrals=viscous.integrals + added.integrals)
