"""The 3D stenosis: its flux against the reference, and the memory that a solve takes.

Stokes flow in Laplacian form with a unit inlet pressure, in a pipe of length 10 with the radius
(1 - g / 2) / 2 and the offset 0.15 g, where g = exp(-2 (x - 5)^2). performance.py times
it against dolfinx.

    ./run python benchmarks/stenosis_3d.py
"""

import tracemalloc

import numpy as np
import ufl
from threadpoolctl import threadpool_limits

import himod_rbnics as hm
from himod_rbnics.problems.problem import truth_of

FLUX = 1.1340025594e-3
# The cells along the fiber, and the gradings, that a search for the fastest space tries.
COUNTS = (4, 6, 8, 10, 12, 14, 16, 20, 24, 32, 40)
GRADINGS = (12, 4, 36)


class Stenosis(hm.StokesProblem):
    def bilinear_form(self, u, v, mu):
        return ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx

    def linear_form(self, v, mu):
        return hm.pressure_load(self, v, inlet=1)

    def dirichlet(self, mu):
        return {"wall": 0, "inlet": hm.normal_flow(self), "outlet": hm.normal_flow(self)}

    def outputs(self, u, p, mu):
        return {"flux": ufl.dot(u, self.n) * self.ds("outlet")}


def bump(x):
    return ufl.exp(-2 * (x - 5) ** 2)


PIPE = hm.Pipe(10, lambda x: (1 - bump(x) / 2) / 2, (lambda x: 0.15 * bump(x), 0))


def graded(count, grading):
    x = np.linspace(0, 10, 2001)
    density = 1 + grading * np.exp(-(((x[1:] + x[:-1]) / 2 - 5) ** 2) / 1.5)
    mass = np.append(0, density.cumsum())
    return np.interp(np.linspace(0, mass[-1], count + 1), mass, x)


def error(problem):
    try:
        return abs(problem.solve().outputs["flux"] / FLUX - 1)
    except hm.Error:  # one hexahedron of low degree across has spurious pressure modes
        return np.inf


def memory():
    problem = Stenosis(hm.HiMod(PIPE, 100, 2, 28))
    tracemalloc.start()
    problem.solve()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    factors = 8 * truth_of(problem).system.solver.footprint
    print(f"Peak memory: {peak / 1e6:.0f} MB, of which the factors are {factors / 1e6:.0f}")


def main():
    converged = Stenosis(hm.HiMod(PIPE, graded(40, 12), 4, 28))
    print(f"Flux error of {converged.discretization!r}: {error(converged):.1e}")
    memory()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
