"""Manufactured solutions in a curved channel."""

import numpy as np
import pytest
import ufl
from ufl import div, dot, grad, inner

import himod_rbnics as hm

CHANNEL = hm.Channel(2, center=lambda x: 0.2 * ufl.sin(x), width=lambda x: 1 + 0.2 * ufl.cos(2 * x))
SIDES = ("inlet", "outlet", "bottom", "top")
# Dirichlet, Neumann or Robin, on each of the sides.
CONDITIONS = ["DDDD", "NNNN", "RRRR", "DNDN", "NDRD", "RDNR"]


class Manufactured(hm.EllipticProblem):
    def __init__(self, kinds, *arguments):
        super().__init__(hm.HiMod(CHANNEL, *arguments))
        self.kinds = dict(zip(SIDES, kinds, strict=True))
        self.exact = ufl.sin(2 * self.x[0] + self.x[1]) * ufl.exp(self.x[1])

    def bilinear_form(self, u, v, mu):
        robin = sum(3 * u * v * self.ds(s) for s, kind in self.kinds.items() if kind == "R")
        return (inner(grad(u), grad(v)) + u.dx(0) * v + u * v) * self.dx + robin

    def linear_form(self, v, mu):
        u = self.exact
        data = {"N": dot(grad(u), self.n), "R": dot(grad(u), self.n) + 3 * u}
        sides = sum(data[kind] * v * self.ds(s) for s, kind in self.kinds.items() if kind != "D")
        return (u + u.dx(0) - div(grad(u))) * v * self.dx + sides

    def dirichlet(self, mu):
        return {side: self.exact for side, kind in self.kinds.items() if kind == "D"}

    def outputs(self, u, mu):
        error = u - self.exact
        return {"L2": error**2 * self.dx, "H1": grad(error) ** 2 * self.dx}


class ManufacturedFlow(hm.StokesProblem):
    def __init__(self, *arguments):
        super().__init__(hm.HiMod(CHANNEL, *arguments))
        stream = ufl.sin(2 * self.x[0]) * ufl.exp(self.x[1])
        self.u = ufl.as_vector([stream.dx(1), -stream.dx(0)])
        self.p = 20 * ufl.cos(2 * self.x[0] + self.x[1])

    def bilinear_form(self, u, v, mu):
        return 2 * inner(ufl.sym(grad(u)), grad(v)) * self.dx

    def linear_form(self, v, mu):
        stress = 2 * ufl.sym(grad(self.u)) - self.p * ufl.Identity(2)
        return -dot(div(stress), v) * self.dx + dot(stress * self.n, v) * self.ds("outlet")

    def dirichlet(self, mu):
        return {"inlet": self.u, "wall": self.u}

    def outputs(self, u, p, mu):
        return {"H1": grad(u - self.u) ** 2 * self.dx, "pressure": (p - self.p) ** 2 * self.dx}


def errors(problem):
    return np.sqrt(list(problem.solve().outputs.values()))


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("kinds", CONDITIONS)
def test_the_order_in_the_cell_size_is_the_theoretical_one(kinds, degree):
    coarse, fine = (errors(Manufactured(kinds, cells, degree, 9)) for cells in (16, 32))
    np.testing.assert_allclose(np.log2(coarse / fine), [degree + 1, degree], atol=0.1)


@pytest.mark.parametrize("kinds", CONDITIONS)
def test_polynomial_modes_converge_exponentially(kinds):
    found = [errors(Manufactured(kinds, 12, 8, modes))[1] for modes in (2, 4, 6, 8)]
    assert (np.diff(np.log10(found)) < -1.5).all()


def test_educated_modes_converge():
    found = [errors(Manufactured("DNDD", 12, 4, m, hm.Educated()))[0] for m in (4, 8, 16)]
    assert (np.diff(np.log2(found)) < -2).all()  # a sine series of x^2 has the L2 order 5/2


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_a_flow_converges_at_the_order_of_taylor_hood_elements(degree):
    coarse, fine = (errors(ManufacturedFlow(cells, degree, 9)) for cells in (16, 32))
    assert (np.log2(coarse / fine) > degree - 0.15).all()
