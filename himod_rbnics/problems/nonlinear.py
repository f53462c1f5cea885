"""Problems that Newton's method solves."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any

import ufl

from himod_rbnics.errors import ArgumentError, FormError
from himod_rbnics.forms.formulation import Formulation
from himod_rbnics.forms.terms import add_forms
from himod_rbnics.options import Option
from himod_rbnics.problems.elliptic import EllipticProblem
from himod_rbnics.problems.problem import COMMON_SLOTS
from himod_rbnics.problems.reading import Reader
from himod_rbnics.problems.stokes import StokesProblem, constraint, flow_variables


class NonlinearProblem(EllipticProblem):
    """Find u with the Dirichlet data such that residual(u, v) = 0 for all v.

    Newton's method starts from `initial_value`. A `bilinear_form` is added to the residual, and a
    `linear_form` subtracted, if the class has them.
    """

    _accepts = COMMON_SLOTS

    def residual(self, u: Any, v: Any, mu: Any) -> Any:
        """A UFL form that is linear in v. Every subclass defines it."""
        raise FormError(f"{type(self).__name__} has to define residual(self, u, v, mu).")

    def bilinear_form(self, u: Any, v: Any, mu: Any) -> Any:
        """A linear part that is kept apart from the residual. It is zero by default."""
        return None

    def _formulate(self, read: Reader) -> Formulation:
        linear = super()._formulate(read)
        (u,) = linear.variables
        residual = read.form(self.residual, 1, u.state, u.test)
        variables = (read.with_initial(u, self.initial_value),)
        return replace(linear, variables=variables, nonlinear=residual)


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

    _accepts = COMMON_SLOTS | {"backflow"}

    def _formulate(self, read: Reader) -> Formulation:
        velocity, pressure = flow_variables(self, read.domain.dimension)
        operator = constraint(velocity, pressure, self.dx, read.name_of(self.bilinear_form))
        velocity = read.with_data(velocity, self.linear_form, self.dirichlet)
        velocity = read.with_initial(velocity, self.initial_value)
        linear = read.formulation([velocity, pressure], operator, self.outputs)

        u, v = velocity.state, velocity.test
        viscous = read.form(self.bilinear_form, 1, u, v)
        inertia = ufl.dot(ufl.grad(u) * u, v) * self.dx
        if option := read.options.get("backflow"):
            inflow = ufl.min_value(ufl.dot(u, self.n), 0)
            inertia -= option.beta / 2 * inflow * ufl.dot(u, v) * self.ds(option.boundary)
        return replace(
            linear, nonlinear=add_forms([viscous, read.as_form(inertia, 1, viscous.name)])
        )
