"""The cost of the offline stages on the paper's ADR case, with M = 100 and N = 20.

Each stage starts from a new problem, so assembly is included. The yardstick is a solve on the
paper's P1 mesh by MUMPS in plain dolfinx and PETSc, with its matrix already assembled.

    ./run python benchmarks/offline.py
"""

from mpi4py import MPI  # isort: skip  (it has to be imported before dolfinx)

import timeit
from functools import partial

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc
from threadpoolctl import threadpool_limits

import himod_rbnics as hm
from himod_rbnics.cases import transport

METHODS = {"HiPOD": hm.PODGalerkin(n_max=20), "HiRB": hm.ReducedBasis(n_max=20)}


def best(function, repeat):
    return min(timeit.repeat(function, number=1, repeat=repeat))


def full_system():
    """The matrix and the load on 12,800 triangles at the paper's parameter, and the space."""
    domain = mesh.create_rectangle(MPI.COMM_SELF, [(0, -0.5), (4, 0.5)], (160, 40))
    nodes = domain.geometry.x
    nodes[:, 1] += 0.2 * np.sin(3 * np.pi * nodes[:, 0] / 8)
    space = fem.functionspace(domain, ("Lagrange", 1))
    u, v, x = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.SpatialCoordinate(domain)
    a = 5 * ufl.inner(ufl.grad(u), ufl.grad(v)) + (20 * u.dx(0) + 75 * u.dx(1) + 25 * u) * v
    on_wall = ufl.conditional(abs(ufl.FacetNormal(domain)[1]) > 0.5, 1, 0)
    source, sink = (
        ufl.conditional(0.5 * (x[0] - center) ** 2 + 0.4 * x[1] ** 2 < 0.02, 1.8, 0)
        for center in (0.75, 1.5)
    )
    inlet = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0))
    data = fem.dirichletbc(0.0, inlet, space)
    matrix = petsc.assemble_matrix(fem.form(a * ufl.dx + on_wall * u * v * ufl.ds), [data])
    matrix.assemble()
    load = petsc.assemble_vector(fem.form((source - sink) * v * ufl.dx(degree=20)))
    data.set(load.array)
    return matrix, load, space


def mumps(matrix):
    factors = PETSc.PC().create(MPI.COMM_SELF)
    factors.setOperators(matrix)
    factors.setType("lu")
    factors.setFactorSolverType("mumps")
    return factors


def full_solves():
    """The seconds of a solve from scratch, and of one that reuses the symbolic analysis."""
    matrix, load, space = full_system()
    u, kept = fem.Function(space), mumps(matrix)

    def refactorize():
        matrix.stateIncrease()  # PETSc then takes the entries for new ones
        kept.setOperators(matrix)
        kept.apply(load, u.x.petsc_vec)

    seconds = best(lambda: mumps(matrix).apply(load, u.x.petsc_vec), 25), best(refactorize, 25)
    norm = fem.assemble_scalar(fem.form(u * u * ufl.dx)) ** 0.5
    print(f"P1 mesh, L2 norm of its solution {norm:.3e}")
    print(
        "MUMPS: {:.1f} ms, or {:.1f} ms with the analysis reused\n".format(*1e3 * np.array(seconds))
    )
    return seconds


def offline(method):
    return transport.Transport(transport.himod()).offline(method, training=100)


def main():
    solves = full_solves()
    print("Target: below 25 solves\nstage  seconds  solves  solves with reuse")
    for name, method in METHODS.items():
        seconds = best(partial(offline, method), 7)
        print(f"{name:5}  {seconds:7.3f}  {seconds / solves[0]:6.1f}  {seconds / solves[1]:17.1f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
