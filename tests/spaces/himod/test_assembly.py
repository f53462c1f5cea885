"""HiMod's matrices against plain dolfinx.

With polynomial modes on a quadratic channel, the HiMod space is a Lagrange space on a curved mesh
that is one cell wide. The two bases differ, so HiMod's matrices are moved to the nodal one.
"""

from mpi4py import MPI  # isort: skip

from types import SimpleNamespace

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx.fem import petsc
from ufl import div, dot, grad, inner

import himod_rbnics as hm
from himod_rbnics.problems.problem import truth_of

VERTICES = np.array([0, 0.5, 1.25, 2])
DEGREE = 40  # of dolfinx's quadrature: the pulled-back coefficients are rational


def center(x):
    return 0.1 * x**2


def width(x):
    return 1 + 0.2 * x


@pytest.fixture(scope="module")
def plain():
    """The mesh, with the names that a problem has in its forms."""
    cell = dolfinx.mesh.CellType.quadrilateral
    square = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 3, 1, cell)
    nodes = dolfinx.fem.functionspace(square, ("Lagrange", 2))
    s, t = nodes.tabulate_dof_coordinates().T[:2]
    x = np.interp(s, np.linspace(0, 1, 4), VERTICES)
    points = np.column_stack([x, center(x) + width(x) * (t - 0.5)])
    element = basix.ufl.element("Lagrange", "quadrilateral", 2, shape=(2,))
    cells = nodes.dofmap.list.astype(np.int64)
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, ufl.Mesh(element), points)
    markers = {
        "outlet": lambda x: np.isclose(x[0], 2),
        "top": lambda x: np.isclose(x[1], center(x[0]) + width(x[0]) / 2),
    }
    facets = [dolfinx.mesh.locate_entities_boundary(mesh, 1, m) for m in markers.values()]
    order = np.argsort(np.concatenate(facets))
    values = np.repeat([0, 1], list(map(len, facets))).astype(np.int32)
    tags = dolfinx.mesh.meshtags(mesh, 1, np.concatenate(facets)[order], values[order])
    ds = ufl.ds(mesh, subdomain_data=tags, metadata={"quadrature_degree": DEGREE})
    return SimpleNamespace(
        mesh=mesh,
        x=ufl.SpatialCoordinate(mesh),
        n=ufl.FacetNormal(mesh),
        dx=ufl.dx(mesh, degree=DEGREE),
        ds=lambda name: ds(list(markers).index(name)),
    )


def adr(self, u, v, mu=None):
    wind = ufl.as_vector([2 + self.x[1], ufl.sin(self.x[0])])
    diffusion = (1 + self.x[0] * self.x[1] ** 2) * inner(grad(u), grad(v))
    return (diffusion + dot(wind, grad(u)) * v + ufl.exp(self.x[1]) * u * v) * self.dx


def supg(self, u, v, mu=None):
    wind = ufl.as_vector([2, 1 + self.x[0]])
    return (dot(wind, grad(u)) - div(grad(u))) * dot(wind, grad(v)) * self.dx


def boundary(self, u, v, mu=None):
    robin = (1 + self.x[0]) * u * v * self.ds("top")
    return robin + dot(grad(u), self.n) * v * (self.ds("top") + self.ds("outlet"))


def viscous(self, u, v, mu=None):
    return 2 * (1 + self.x[0]) * inner(ufl.sym(grad(u)), grad(v)) * self.dx


def discretization(**options):
    return hm.HiMod(hm.Channel(2, center, width), VERTICES, degree=2, modes=3, **options)


def nodal_values(problem, name, space):
    """The values (dolfinx's unknowns, HiMod's) of HiMod's basis functions at the nodes."""
    truth, points = truth_of(problem), space.tabulate_dof_coordinates()[:, :2]
    fields = (truth.space.layout(unit, {})[name] for unit in np.eye(truth.unknowns.size))
    return np.column_stack([field.evaluate(points).ravel() for field in fields])


def dense(form):
    return dolfinx.fem.assemble_matrix(dolfinx.fem.form(form)).to_dense()


def assert_equal_entries(problem, values, expected):
    inverse = np.linalg.inv(values)
    (matrix,) = problem.operators().matrices
    assert np.abs(inverse.T @ matrix @ inverse - expected).max() < 1e-12 * np.abs(expected).max()


@pytest.mark.parametrize("form", [adr, supg, boundary])
def test_a_scalar_matrix_equals_that_of_dolfinx(plain, form):
    problem = type("Scalar", (hm.EllipticProblem,), {"bilinear_form": form})(discretization())
    space = dolfinx.fem.functionspace(plain.mesh, ("Lagrange", 2))
    expected = dense(form(plain, ufl.TrialFunction(space), ufl.TestFunction(space)))
    assert_equal_entries(problem, nodal_values(problem, "u", space), expected)


def test_a_load_equals_that_of_dolfinx(plain):
    def load(self, v, mu=None):
        return ufl.cos(self.x[0] * self.x[1]) * v * self.dx + self.n[0] * v * self.ds("top")

    methods = {"bilinear_form": adr, "linear_form": load}
    problem = type("Loaded", (hm.EllipticProblem,), methods)(discretization())
    space = dolfinx.fem.functionspace(plain.mesh, ("Lagrange", 2))
    expected = dolfinx.fem.assemble_vector(dolfinx.fem.form(load(plain, ufl.TestFunction(space))))
    found = np.linalg.solve(nodal_values(problem, "u", space).T, *problem.operators().loads)
    np.testing.assert_allclose(found, expected.array, rtol=0, atol=1e-13)


def test_the_stokes_matrix_equals_that_of_dolfinx(plain):
    flow = type("Flow", (hm.StokesProblem,), {"bilinear_form": viscous})
    problem = flow(discretization(pressure_modes=2))
    velocity = dolfinx.fem.functionspace(plain.mesh, ("Lagrange", 2, (2,)))
    pressure = dolfinx.fem.functionspace(plain.mesh, ("Lagrange", 1))
    u, v = ufl.TrialFunction(velocity), ufl.TestFunction(velocity)
    a = dense(viscous(plain, u, v))
    q = ufl.TestFunction(pressure)
    matrix = petsc.assemble_matrix(dolfinx.fem.form(-q * div(u) * plain.dx))
    matrix.assemble()
    b = matrix.convert("dense").getDenseArray()
    values = np.vstack(
        [nodal_values(problem, "velocity", velocity), nodal_values(problem, "pressure", pressure)]
    )
    assert_equal_entries(problem, values, np.block([[a, b.T], [b, np.zeros((len(b), len(b)))]]))
