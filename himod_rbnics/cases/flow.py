"""Stokes flow in a corrugated channel: the paper's vector test case."""

from __future__ import annotations

from typing import Any

import ufl

from himod_rbnics.geometry.channel import Channel
from himod_rbnics.problems.stokes import StokesProblem
from himod_rbnics.spaces.fullorder.discretization import FullOrder
from himod_rbnics.spaces.himod.discretization import HiMod
from himod_rbnics.spaces.himod.modes.educated import Educated

MU = {"nu": 5, "c_in": 10, "c_out": 0, "fx": 3, "fy": 0}


class Flow(StokesProblem):
    """A flow driven by a body force and by the pressures c_in and -c_out on the ends."""

    parameters = {"nu": (1, 10), "c_in": (5, 15), "c_out": (0, 10), "fx": (1, 10), "fy": (0, 10)}

    def bilinear_form(self, u: Any, v: Any, mu: Any) -> Any:
        return 2 * mu.nu * ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) * self.dx

    def linear_form(self, v: Any, mu: Any) -> Any:
        ends = mu.c_in * v[0] * self.ds("inlet") + mu.c_out * v[0] * self.ds("outlet")
        return (mu.fx * v[0] + mu.fy * v[1]) * self.dx + ends

    def dirichlet(self, mu: Any) -> dict[str, Any]:
        return {"wall": (0, 0), "inlet": (None, 0), "outlet": (None, 0)}

    def stability_lower_bound(self, mu: Any) -> float:
        return 1  # the paper's indicator is the plain norm of the residual

    def outputs(self, u: Any, p: Any, mu: Any) -> dict[str, Any]:
        return {"flux": ufl.dot(u, self.n) * self.ds("outlet")}


class LaplacianFlow(Flow):
    """The same flow in non-conservative form. Only its discrete solutions differ."""

    def bilinear_form(self, u: Any, v: Any, mu: Any) -> Any:
        return mu.nu * ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx


class PumpedFlow(Flow):
    """A flow with a parabolic inflow, whose lifting is not free of divergence."""

    def dirichlet(self, mu: Any) -> dict[str, Any]:
        profile = 1 - (self.x[1] / 0.9) ** 2
        return super().dirichlet(mu) | {"inlet": (mu.c_in / 1000 * profile, 0)}


def channel() -> Channel:
    """The domain."""
    return Channel(length=6, width=lambda x: 1 + 0.8 * ufl.cos(ufl.pi * x))


def himod(modes: int = 7) -> HiMod:
    """The paper's HiMod space: seven sines for the velocity, five cosines for the pressure."""
    return HiMod(channel(), cells=80, degree=2, modes=modes, basis=Educated())


def converged() -> HiMod:
    """A space with about a tenth of the full mesh's error, to measure the others against."""
    return HiMod(channel(), cells=96, degree=4, modes=14)


def full_order(cells: tuple[int, int] = (160, 40)) -> FullOrder:
    """Taylor-Hood elements on the paper's 12,800 triangles."""
    return FullOrder(channel(), cells, degree=2)
