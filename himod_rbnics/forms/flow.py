"""What the solvers know of a flow, beyond its forms."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from himod_rbnics.algebra.expressions import ONE, Expr
from himod_rbnics.forms.terms import Form
from himod_rbnics.reference.domain import Boundary

Profile = Literal["womersley", "parabolic", "plug"]


class Splitting(NamedTuple):
    """The nonlinear form as linear(u, v) + rest(u; v), where rest(u; v) = lagged(u; u, v).

    Attributes:
        lagged: Linear in its second argument; None if the viscous form cannot be written so.
        viscous: The part of the nonlinear form that is no convection.
        density: The factor of the convection, as UFL.
    """

    linear: Form
    rest: Form
    lagged: Form | None
    viscous: Form
    density: Any


class Capacitor(NamedTuple):
    """The lumped field b of a Windkessel, which obeys time_constant b' + b = Q / area + offset.

    Attributes:
        name: That of the field.
        mass: The form of its time derivative.
        impedance: The pressure on the end for each unit of b.
    """

    name: str
    mass: Form
    impedance: Expr
    time_constant: Expr
    offset: Expr


class Outlet(NamedTuple):
    """An end that leads into a resistance or a Windkessel.

    Attributes:
        pressure: The pressure that this puts on the end, as a functional of the solution.
        impedance: The pressure for each unit of the mean speed, before the capacitor.
        area: That of the end.
        distal: The pressure beyond the resistance or the Windkessel.
    """

    boundary: Boundary
    pressure: Form
    impedance: Expr
    area: Expr
    distal: Expr
    capacitor: Capacitor | None


class Inflow(NamedTuple):
    """An end on which the solver finds the velocity from a flow rate.

    Attributes:
        slowness: The density over the dynamic viscosity.
    """

    boundary: Boundary
    rate: Expr
    profile: Profile
    slowness: Expr


class Limit(NamedTuple):
    """A physical quantity that must not be negative, and unless `may_vanish` not zero either."""

    name: str
    value: Expr
    may_vanish: bool


@dataclass(frozen=True, eq=False)
class Flow:
    """All is empty for a problem that is no flow.

    Attributes:
        splitting: That of a Navier-Stokes problem.
        grad_div: If it is stabilized, that term of its operator.
        limits: What is checked at each parameter.
        constraint: If the solutions are to give the wall shear stress, the terms of the pressure.
        viscosity: What that stress is about proportional to.
        tolerance: The relative correction that suffices in a steady solve.
        seconds: The time after which such a solve gives up its steps in pseudo-time.
    """

    splitting: Splitting | None = None
    grad_div: Form | None = None
    outlets: tuple[Outlet, ...] = ()
    inflow: Inflow | None = None
    limits: tuple[Limit, ...] = ()
    constraint: Form | None = None
    viscosity: Expr = ONE
    tolerance: float = 1e-10
    seconds: float = float("inf")

    @property
    def is_stabilized(self) -> bool:
        """Whether the convection is skew-symmetric, with a grad-div term."""
        return self.grad_div is not None
