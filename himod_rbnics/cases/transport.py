"""Advection, diffusion and reaction in a wavy channel: the paper's scalar test case."""

from __future__ import annotations

from typing import Any

import ufl

from himod_rbnics.geometry.channel import Channel
from himod_rbnics.problems.elliptic import EllipticProblem
from himod_rbnics.spaces.fullorder.discretization import FullOrder
from himod_rbnics.spaces.himod.discretization import HiMod
from himod_rbnics.spaces.himod.modes.educated import Educated

MU = {"nu": 5, "bx": 20, "by": 75, "sigma": 25}


class Transport(EllipticProblem):
    """A source and a sink in a slanted stream, on the paper's narrow parameter range D2."""

    parameters = {"nu": (1, 10), "bx": (15, 25), "by": (70, 80), "sigma": (20, 30)}

    def bilinear_form(self, u: Any, v: Any, mu: Any) -> Any:
        diffusion = mu.nu * ufl.inner(ufl.grad(u), ufl.grad(v))
        advection = ufl.dot(ufl.as_vector([mu.bx, mu.by]), ufl.grad(u)) * v
        return (diffusion + advection + mu.sigma * u * v) * self.dx + u * v * self.ds("wall")

    def linear_form(self, v: Any, mu: Any) -> Any:
        def ellipse(center: float) -> Any:
            inside = 0.5 * (self.x[0] - center) ** 2 + 0.4 * self.x[1] ** 2 < 0.02
            return ufl.conditional(inside, 1.8, 0)

        return (ellipse(0.75) - ellipse(1.5)) * v * self.dx

    def dirichlet(self, mu: Any) -> dict[str, Any]:
        return {"inlet": 0}

    def stability_lower_bound(self, mu: Any) -> float:
        return 1  # the paper's indicator is the plain norm of the residual

    def outputs(self, u: Any, mu: Any) -> dict[str, Any]:
        return {"integral": u * self.dx}


class WideTransport(Transport):
    """The same problem on the paper's wide range D1."""

    parameters = dict.fromkeys(Transport.parameters, (1, 100))


def channel() -> Channel:
    """The domain."""
    return Channel(length=4, center=lambda x: 0.2 * ufl.sin(3 * ufl.pi * x / 8))


def himod(cells: int = 80) -> HiMod:
    """The paper's HiMod space."""
    return HiMod(channel(), cells, degree=1, modes=8, basis=Educated(robin=0.2))


def converged() -> HiMod:
    """A space with about a tenth of the full mesh's error, to measure the others against."""
    return HiMod(channel(), cells=160, degree=2, modes=32)


def full_order(cells: tuple[int, int] = (160, 40)) -> FullOrder:
    """Linear elements on the paper's 12,800 triangles."""
    return FullOrder(channel(), cells, degree=1)
