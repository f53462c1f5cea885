"""Solutions that are known in closed form."""

import numpy as np
import pytest
import ufl

import himod_rbnics as hm
from himod_rbnics.algebra.expressions import COORDINATES, constant
from himod_rbnics.fields.modal import Component, ModalField, Modes
from himod_rbnics.reference.maps import Map
from himod_rbnics.reference.sections import Box
from himod_rbnics.reference.shapes import Shape
from himod_rbnics.spaces.himod.fiber import copy_elements, create_fiber


class Plane(hm.EllipticProblem):
    """u = 1 + 2x - 3y."""

    def bilinear_form(self, u, v, mu):
        return ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx

    def dirichlet(self, mu):
        return dict.fromkeys(("inlet", "outlet", "wall"), 1 + 2 * self.x[0] - 3 * self.x[1])


class Poiseuille(hm.StokesProblem):
    """u = (1 - 4y^2, 0) and p = 8 (2 - x), for drop = 16."""

    parameters = {"drop": (1, 20)}

    def bilinear_form(self, u, v, mu):
        return ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx

    def linear_form(self, v, mu):
        return mu.drop * v[0] * self.ds("inlet")

    def dirichlet(self, mu):
        return {"wall": (0, 0), "inlet": (None, 0), "outlet": (None, 0)}


@pytest.fixture(scope="session")
def plane_problem():
    return Plane


@pytest.fixture(scope="session")
def flow_problem():
    return Poiseuille


@pytest.fixture(scope="session")
def nozzle():
    """A channel of area 8/3 whose walls are parabolas, so that quadratic elements hold u."""
    return hm.Channel(2, center=lambda x: 0.1 * x, width=lambda x: 1 + x**2 / 4)


@pytest.fixture(scope="session")
def plane(nozzle):
    return Plane(hm.HiMod(nozzle, cells=[0, 0.3, 1.2, 2], modes=3)).solve()


@pytest.fixture(scope="session")
def flow():
    return Poiseuille(hm.HiMod(hm.Channel(2), cells=4, modes=3)).solve([16])


@pytest.fixture(scope="session")
def solid():
    """u = 6 x y z in a box of 2 x 1 x 2."""
    xi, eta, zeta = COORDINATES
    shape = Shape(Map(Box(2), constant(2), (2 * xi, eta, 2 * zeta)), {})
    ends = np.array([0.0, 1.0])
    modes = Modes(Box(2), (1, 1), np.eye(4)[:, 3:])  # 12 eta zeta
    component = Component(copy_elements(create_fiber(ends), 1, ends), modes, np.arange(2)[:, None])
    return hm.Solution({"u": ModalField(shape, (component,), 2 * ends)}, {}, {})
