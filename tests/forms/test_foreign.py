from mpi4py import MPI  # isort: skip

import dolfinx
import numpy as np
import pytest
import ufl

import himod_rbnics as hm

FIBER = dolfinx.mesh.create_interval(MPI.COMM_SELF, 5, [0, 2])


def function(values, element=("Lagrange", 2), mesh=FIBER):
    made = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
    made.interpolate(lambda x: np.array(values(x[0])))
    return made


SQUARE = function(lambda x: x**2)
STEP = function(lambda x: 1.0 * (x > 0.8), ("DG", 0))
VECTOR = function(lambda x: [x, 1 + 0 * x], ("Lagrange", 1, (2,)))
TWO, PAIR = (dolfinx.fem.Constant(FIBER, value) for value in (2.0, np.array([1.0, 2.0])))


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        (lambda s, mu: TWO * SQUARE * s.dx, 16 / 3),
        (lambda s, mu: SQUARE.dx(0) * s.ds("top"), 4),
        (lambda s, mu: STEP * s.dx, 1.2),
        (lambda s, mu: ufl.dot(VECTOR, PAIR) * s.dx, 6),
        (lambda s, mu: (s.coefficient(TWO) * s.coefficient(SQUARE) * s.x[0]).dx(0) * s.dx, 16),
    ],
)
def test_dolfinx_objects_are_coefficients(integrate, form, expected):
    assert integrate(form) == pytest.approx(expected, rel=1e-12)


def test_dolfinx_objects_are_dirichlet_data():
    class Walls(hm.EllipticProblem):
        components = 2

        def bilinear_form(self, u, v, mu):
            return ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx

        def dirichlet(self, mu):
            return {"top": VECTOR, "bottom": (SQUARE, TWO)}

    solution = Walls(hm.HiMod(hm.Channel(2), FIBER, 2, 3)).solve()
    np.testing.assert_allclose(solution([(1.5, 0.5), (1.5, -0.5)]), [(1.5, 1), (2.25, 2)])


def test_objects_that_do_not_fit_are_refused(integrate):
    short = function(lambda x: x, mesh=dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 2))
    plane = function(lambda x: x, mesh=dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 2, 2))
    for form, message in [
        (lambda s, mu: short * s.dx, r"lives on \[0, 1\]"),
        (lambda s, mu: plane * s.dx, "interval mesh"),
        (lambda s, mu: SQUARE * ufl.dx, "mesh or tags of its own"),
        (lambda s, mu: (SQUARE * s.x[0]).dx(0) * s.dx, "self.coefficient"),
    ]:
        with pytest.raises(hm.Error, match=message):
            integrate(form)
