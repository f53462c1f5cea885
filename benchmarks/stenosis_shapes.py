"""A stenosis of any depth, position and length: the reduced model against plain dolfinx.

Both sides have to give the pressure drop of unseen shapes within 1e-3 of a fine `FullOrder`
solve. dolfinx gets the quickest of several curved Taylor-Hood meshes that does, with its forms
compiled beforehand. It is timed with a new mesh for each shape, and with the nodes only moved.

    ./run python benchmarks/stenosis_shapes.py
"""

from mpi4py import MPI  # isort: skip  (it has to be imported before dolfinx)

import time
import timeit
from functools import cache, partial

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc
from threadpoolctl import threadpool_limits

import himod_rbnics as hm

LENGTH, TARGET = 10, 1e-3
MESHES = [(n, m, 2) for n in (16, 24, 32, 48) for m in (1, 2, 3, 4)]  # along, across, degree
MESHES += [(n, m, degree) for n in (10, 14, 20) for m in (1, 2) for degree in (3, 4)]


class Stenosis(hm.StokesProblem):
    parameters = {"depth": (0.2, 0.6), "position": (4, 6), "extent": (0.6, 1.2)}

    def bilinear_form(self, u, v, mu):
        return ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx

    def dirichlet(self, mu):
        return {"wall": 0, "inlet": (1.5 - 6 * self.x[1] ** 2, 0), "outlet": (None, 0)}

    def outputs(self, u, p, mu):
        return {"drop": p * self.ds("inlet") - p * self.ds("outlet")}


def width(x, depth, position, extent, exp=np.exp):
    return 1 - depth * exp(-(((x - position) / extent) ** 2))


@cache
def compiled(degree):
    """The elements of the geometry and the flow, and the compiled forms."""
    lagrange = partial(basix.ufl.element, "Lagrange", "quadrilateral")
    geometry = lagrange(degree, basix.LagrangeVariant.equispaced, shape=(2,))
    element = basix.ufl.mixed_element([lagrange(degree, shape=(2,)), lagrange(degree - 1)])
    domain = ufl.Mesh(geometry)
    space, x = ufl.FunctionSpace(domain, element), ufl.SpatialCoordinate(domain)[0]
    (u, p), (v, q) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
    stokes = ufl.inner(ufl.grad(u), ufl.grad(v)) - p * ufl.div(v) - q * ufl.div(u)
    ends = ufl.conditional(x < 1e-9, 1, 0) - ufl.conditional(x > LENGTH - 1e-9, 1, 0)
    forms = stokes * ufl.dx(degree=2 * degree), ends * q * ufl.ds(degree=2 * degree)
    return geometry, element, [fem.compile_form(MPI.COMM_SELF, form) for form in forms]


class Dolfinx:
    """Curved quadrilaterals, solved by MUMPS."""

    def __init__(self, along, across, degree):
        geometry, element, (stokes, drop) = compiled(degree)
        index = np.arange((degree * along + 1) * (degree * across + 1))
        index = index.reshape(degree * along + 1, -1)
        i, j = np.rint(degree * geometry.basix_element.points).astype(int).T
        cells = index[:-1:degree, :-1:degree].reshape(-1, 1) + index[i, j]
        lines = np.linspace(0, LENGTH, len(index)), np.linspace(-0.5, 0.5, index.shape[1])
        nodes = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 2)
        self.mesh = mesh.create_mesh(MPI.COMM_SELF, cells, ufl.Mesh(geometry), nodes)
        self.straight = self.mesh.geometry.x.copy()
        space = fem.functionspace(self.mesh, element)
        self.form = fem.create_form(stokes, [space, space], self.mesh, {}, {}, {})
        self.drop = petsc.assemble_vector(fem.create_form(drop, [space], self.mesh, {}, {}, {}))

        velocity, dofs = space.sub(0).collapse()
        dofs, (x, y, _) = np.reshape(dofs, (-1, 2)), velocity.tabulate_dof_coordinates().T
        inlet, outlet, wall = np.isclose(x, 0), np.isclose(x, LENGTH), np.isclose(abs(y), 0.5)
        self.fixed = np.append(dofs[inlet | wall], dofs[outlet & ~wall, 1]).astype(np.int32)
        self.matrix = petsc.create_matrix(self.form)
        self.matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        self.data, self.solution = self.matrix.createVecs()
        self.data.array[dofs[inlet, 0]] = 1.5 - 6 * y[inlet] ** 2
        self.factors = PETSc.PC().create(MPI.COMM_SELF)
        self.factors.setType("lu")
        self.factors.setFactorSolverType("mumps")

    def __call__(self, shape):
        self.mesh.geometry.x[:, 1] = self.straight[:, 1] * width(self.straight[:, 0], *shape)
        self.matrix.zeroEntries()
        petsc.assemble_matrix(self.matrix, self.form)
        self.matrix.assemble()
        self.matrix.zeroRows(self.fixed)
        self.factors.setOperators(self.matrix)
        self.factors.apply(self.data, self.solution)
        return self.drop.dot(self.solution)


def quickest(function):
    return min(timeit.repeat(function, timer=time.process_time, number=1, repeat=3))


def measure(drop, shapes, exact):
    """The seconds for one shape, and the largest relative error."""
    error = np.abs(np.array([drop(shape) for shape in shapes]) / exact - 1).max()
    if error > TARGET:
        return np.inf, error
    return quickest(lambda: list(map(drop, shapes))) / len(shapes), error


def main():
    def wall(x, mu):
        return width(x, mu.depth, mu.position, mu.extent, ufl.exp)

    channel = hm.Channel(LENGTH, width=wall)
    problem = Stenosis(hm.HiMod(channel, cells=48, modes=5))
    start = time.process_time()
    rom = problem.offline(hm.PODGalerkin(20), hm.EIM(5e-4), training=120)
    seconds = time.process_time() - start
    print(f"Offline {seconds:.1f} s, interpolation error {rom.interpolation_error:.1e}")

    shapes = problem.sample(30, seed=1)
    reference = Stenosis(hm.FullOrder(channel, (80, 4), degree=4, cell_type="quadrilateral"))
    exact = np.array([reference.solve(shape).outputs["drop"] for shape in shapes])
    peers = {cells: measure(Dolfinx(*cells), shapes, exact) for cells in MESHES}
    best = min(peers, key=peers.get)
    remeshed = measure(lambda shape: Dolfinx(*best)(shape), shapes, exact)
    print("dolfinx: {} x {} cells of degree {}".format(*best))
    rows = {"dolfinx, new mesh": remeshed, "dolfinx, moved nodes": peers[best]}

    sweep = problem.sample(5000, seed=2)
    errors = [np.abs(rom.solve(shapes, n).outputs["drop"] / exact - 1).max() for n in range(21)]
    smallest = 1 + max(n for n, error in enumerate(errors) if error > TARGET)
    for n in (smallest, rom.size):
        rows[f"reduced, n={n}"] = _, error = measure(
            lambda shape, n=n: rom.solve(shape, n).outputs["drop"], shapes, exact
        )
        batch = quickest(partial(rom.solve, sweep, n)) / len(sweep)
        rows[f"reduced, n={n}, batch"] = batch if error <= TARGET else np.inf, error
    print(f"{'':22}  ms a shape  largest error  speed-up (target 100)")
    for name, (seconds, error) in rows.items():
        print(f"{name:22}  {1e3 * seconds:10.3f}  {error:13.1e}  {remeshed[0] / seconds:8.1f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
