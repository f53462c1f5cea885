"""HiMod checks and warm-starts a plain dolfinx program, and shares its data.

    -div(k(x) grad u) = 1    in 0 < x < 8, 0 < y < 1,
    u = g(x) on the bottom wall, and no flux through the rest of the boundary.

The conductivity k and the wall temperature g are dolfinx Functions on an interval mesh, as a 1D
solver or a measurement would give them. That mesh is also the fiber.

It runs in a few seconds, and writes warm_start.png to the current folder:

    ./run python demos/warm_start.py
"""

from mpi4py import MPI  # isort: skip  (it has to be imported before dolfinx)

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

import himod_rbnics as hm

LENGTH = 8


def conductivity(x):
    return 2 + np.tanh(2 * (x[0] - 4))


def wall_temperature(x):
    return 1 - np.cos(np.pi * x[0] / 2)


def interpolant(space, values):
    function = fem.Function(space)
    function.interpolate(values)
    return function


fiber = mesh.create_interval(MPI.COMM_SELF, 64, [0, LENGTH])
line = fem.functionspace(fiber, ("Lagrange", 2))
k, g = interpolant(line, conductivity), interpolant(line, wall_temperature)


class Slab(hm.EllipticProblem):
    def bilinear_form(self, u, v, mu):
        return k * ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx

    def linear_form(self, v, mu):
        return v * self.dx

    def dirichlet(self, mu):
        return {"bottom": g}

    def outputs(self, u, mu):
        return {"mean": u / LENGTH * self.dx}


solution = Slab(hm.HiMod(hm.Channel(LENGTH, lower=0, upper=1), cells=fiber, modes=6)).solve()
solution.plot("warm_start.png", title="Temperature")
print(f"Coefficients at each node of the fiber: {solution.to_dolfinx(fiber).ufl_shape[0]}")

# The plain dolfinx program, which solves by conjugate gradients from whatever `state` holds.
domain = mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (LENGTH, 1)], (128, 16))
space = fem.functionspace(domain, ("Lagrange", 2))
u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
a = interpolant(space, conductivity) * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
bottom = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[1], 0))
walls = [fem.dirichletbc(interpolant(space, wall_temperature), bottom)]
options = {"ksp_type": "cg", "pc_type": "icc", "ksp_rtol": 1e-7, "ksp_initial_guess_nonzero": True}

cold, warm = fem.Function(space), solution.to_dolfinx(space)
for name, state in (("zero", cold), ("HiMod", warm)):
    program = LinearProblem(
        a, v * ufl.dx, bcs=walls, u=state, petsc_options=options, petsc_options_prefix=name
    )
    state.x.petsc_vec.copy(program.x)
    program.solve()
    print(f"Iterations from {name}: {program.solver.getIterationNumber()}")

print(f"HiMod mean: {solution.outputs['mean']:.7f}")
print(f"dolfinx mean: {fem.assemble_scalar(fem.form(cold / LENGTH * ufl.dx)):.7f}")
print(f"Largest difference: {np.abs(cold.x.array - solution.to_dolfinx(space).x.array).max():.1e}")
