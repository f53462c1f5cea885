"""Steady flow through a junction of straight tubes in plain dolfinx, on tetrahedra from gmsh.

The cells are curved Taylor-Hood ones, which grow longer away from the junction. The linear terms
are assembled once, MUMPS keeps its symbolic factorization, and Newton's method stops early.
"""

import time

import dolfinx
import dolfinx.fem.petsc
import dolfinx.io.gmsh
import gmsh
import numpy as np
import ufl
from mpi4py import MPI
from petsc4py import PETSc

CORE = 1.5  # the distance from the origin at which the cells start to grow longer
TOLERANCE = 1e-2  # of Newton's last correction, which leaves about its square
JIT = {"cffi_extra_compile_args": ["-O3", "-march=native", "-ffast-math"]}


def junction_mesh(tubes, size, around, stretch):
    """The union of the unit ball and of tubes from its center, or None if a cell is folded.

    Args:
        tubes: The (direction, radius, length) of each, by the name of its end.
        size: The longest edge.
        around: The fewest edges around a tube.
        stretch: The mean factor by which the cells outside the junction are lengthened.
    """
    directions, radii, lengths = map(np.array, zip(*tubes.values(), strict=True))
    short = CORE + (lengths - CORE) / stretch
    ends = short[:, None] * directions
    gmsh.initialize()
    try:
        for name, value in (
            ("General.Terminal", 0),
            ("Mesh.MeshSizeMax", size),
            ("Mesh.MeshSizeFromPoints", 0),
            ("Mesh.MeshSizeFromCurvature", around),
            ("Mesh.MinimumCirclePoints", around),
            ("Mesh.ElementOrder", 2),
        ):
            gmsh.option.setNumber(name, value)
        _add_solid(dict(zip(tubes, zip(ends, radii, strict=True), strict=True)))
        gmsh.model.mesh.generate(3)
        cells = gmsh.model.mesh.getElements(3)[1][0]
        if gmsh.model.mesh.getElementQualities(cells, "minSJ").min() <= 0:
            gmsh.model.mesh.optimize("HighOrderElastic")
        if gmsh.model.mesh.getElementQualities(cells, "minSJ").min() <= 0:
            return None
        data = dolfinx.io.gmsh.model_to_mesh(gmsh.model, MPI.COMM_SELF, 0)
    finally:
        gmsh.finalize()
    x = data.mesh.geometry.x
    tube = (x @ directions.T).argmax(axis=1)
    share = ((x * directions[tube]).sum(axis=1) - CORE).clip(0) / (short[tube] - CORE)
    x += (share**2 * (lengths - short)[tube])[:, None] * directions[tube]
    return data


def _add_solid(tubes):
    occ, model = gmsh.model.occ, gmsh.model
    cylinders = [(3, occ.addCylinder(0, 0, 0, *end, radius)) for end, radius in tubes.values()]
    solids, _ = occ.fuse([(3, occ.addSphere(0, 0, 0, 1))], cylinders)
    occ.synchronize()
    faces = [tag for _, tag in model.getBoundary(solids, oriented=False)]
    for name, (end, _) in tubes.items():
        (face,) = (tag for tag in faces if np.allclose(occ.getCenterOfMass(2, tag), end, atol=1e-5))
        model.addPhysicalGroup(2, [face], name=name)
        faces.remove(face)
    model.addPhysicalGroup(2, faces, name="wall")
    model.addPhysicalGroup(3, [tag for _, tag in solids], name="fluid")


def steady_flow(data, density, viscosity, outlet):
    """The inlet's mean pressure and an outlet's share of the flow; the CPU seconds; the unknowns.

    The inlet is a unit disc around the x-axis, and has the mean speed 1. The compilation of the
    forms is not timed.
    """
    mesh, tags = data.mesh, {name: group.tag for name, group in data.physical_groups.items()}
    start = time.process_time()
    V = dolfinx.fem.functionspace(mesh, ("Lagrange", 2, (3,)))
    Q = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    w, inflow = dolfinx.fem.Function(V), dolfinx.fem.Function(V)
    seconds = time.process_time() - start

    (u, v), (p, q) = ((ufl.TrialFunction(W), ufl.TestFunction(W)) for W in (V, Q))
    dx, n = ufl.dx(mesh, degree=4), ufl.FacetNormal(mesh)
    ds = ufl.ds(mesh, subdomain_data=data.facet_tags, degree=4)
    viscous = viscosity * ufl.inner(ufl.grad(u), ufl.grad(v)) * dx
    forms = {
        "stokes": [[viscous, -p * ufl.div(v) * dx], [-q * ufl.div(u) * dx, None]],
        "jacobian": ufl.dot(ufl.grad(u) * w + ufl.grad(w) * u, v) * dx,
        "inflow": -ufl.dot(inflow, n) * ds(tags["inlet"]),
        "outflow": ufl.dot(w, n) * ds(tags[outlet]),
        "mean": q * ds(tags["inlet"]),
    }
    forms = {name: dolfinx.fem.form(form, jit_options=JIT) for name, form in forms.items()}

    start = time.process_time()
    inlet, wall = (
        dolfinx.fem.locate_dofs_topological(V, 2, data.facet_tags.find(tags[name]))
        for name in ("inlet", "wall")
    )
    inside, size = np.setdiff1d(inlet, wall), len(w.x.array)
    inflow.x.array[3 * inside] = 1 - np.square(V.tabulate_dof_coordinates()[inside, 1:]).sum(axis=1)
    inflow.x.array[:] *= np.pi / dolfinx.fem.assemble_scalar(forms["inflow"])
    mean = dolfinx.fem.assemble_vector(forms["mean"]).array
    fixed = 3 * np.union1d(inlet, wall)[:, None] + np.arange(3)
    free = np.setdiff1d(np.arange(size + len(mean)), fixed).astype(PETSc.IntType)

    stokes = dolfinx.fem.petsc.assemble_matrix(forms["stokes"])
    stokes.assemble()
    solution = np.append(inflow.x.array, np.zeros(len(mean)))
    system = _System(free, is_symmetric=not density)
    solution[free] -= system.solve(stokes, _product(stokes, solution))
    if density:
        convection, total = stokes.duplicate(), stokes.duplicate()
        rows = PETSc.IS().createStride(size, comm=mesh.comm)
        rows.setBlockSize(3)
        for _ in range(15):
            w.x.array[:] = solution[:size]
            convection.zeroEntries()
            block = convection.getLocalSubMatrix(rows, rows)
            dolfinx.fem.petsc.assemble_matrix(block, forms["jacobian"])
            convection.restoreLocalSubMatrix(rows, rows, block)
            convection.assemble()
            stokes.copy(total, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            total.axpy(density, convection, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            # The convection is quadratic, so its residual is half its Jacobian times the solution.
            residual = (_product(stokes, solution) + _product(total, solution)) / 2
            correction = system.solve(total, residual)
            solution[free] -= correction
            if np.linalg.norm(correction) < TOLERANCE * np.linalg.norm(solution):
                break
        else:
            solution[:] = np.nan
    w.x.array[:] = solution[:size]
    share = dolfinx.fem.assemble_scalar(forms["outflow"]) / np.pi
    values = mean @ solution[size:] / mean.sum(), share
    return values, seconds + time.process_time() - start, len(free)


def _product(matrix, vector):
    x, y = matrix.createVecs()
    x.array[:] = vector
    matrix.mult(x, y)
    return y.array


class _System:
    """MUMPS on the free unknowns, for matrices of one pattern."""

    def __init__(self, free, is_symmetric):
        self._free, self._matrix = PETSc.IS().createGeneral(free, MPI.COMM_SELF), None
        self._factors = PETSc.PC().create(MPI.COMM_SELF)
        self._factors.setType("cholesky" if is_symmetric else "lu")
        self._factors.setFactorSolverType("mumps")

    def solve(self, matrix, load):
        is_first = self._matrix is None
        self._matrix = matrix.createSubMatrix(self._free, self._free, self._matrix)
        self._factors.setOperators(self._matrix)
        if is_first:
            self._factors.setFactorSetUpSolverType()
            self._factors.getFactorMatrix().setMumpsIcntl(14, 100)
        x, b = self._matrix.createVecs()
        b.array[:] = load[self._free.indices]
        self._factors.setUp()
        self._factors.apply(b, x)
        return x.array
