"""The 3D stenosis at a flux error of 1e-3: HiMod against the best dolfinx spaces of a search.

Stokes flow in Laplacian form with a unit inlet pressure, in a pipe of length 10 with the radius
(1 - g / 2) / 2 and the offset 0.15 g, where g = exp(-2 (x - 5)^2). Both sides choose their degree,
their resolution across and their grading. A space counts only if the next two finer ones meet the
tolerance too, so that no error passes by cancelling. The CPU time is that of one factorization and
solve of an assembled matrix. dolfinx gets the fastest of four direct solvers, with the symbolic
factorization done beforehand. The search takes a few minutes.

    ./run python benchmarks/stenosis_3d.py
"""

import itertools
import time
import timeit
import tracemalloc

import numpy as np
import ufl
from scipy import sparse
from threadpoolctl import threadpool_limits

import himod_rbnics as hm

FLUX, TOLERANCE = 1.1340025594e-3, 1e-3
COUNTS = (4, 6, 8, 10, 12, 14, 16, 20, 24, 32, 40)
GRADINGS = (12, 4, 36)
# PETSc's own Cholesky factorization is left out: it can stall on these indefinite matrices.
SOLVERS = [
    ("cholesky", "mumps", None),
    ("lu", "mumps", None),
    ("lu", "petsc", "nd"),
    ("lu", "petsc", "rcm"),
]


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


def free(problem):
    return np.flatnonzero(~problem._truth.unknowns.fixed)


def coarsest(make):
    """The problem with the fewest cells that is accurate, as are the next two; else None."""
    found = []
    if error(Stenosis(make(graded(COUNTS[-3], GRADINGS[0])))) > 1.5 * TOLERANCE:
        return None
    for grading in GRADINGS:
        run = []
        for count in COUNTS:
            problem = Stenosis(make(graded(count, grading)))
            run = [*run, (count, problem)] if error(problem) <= TOLERANCE else []
            if len(run) == 3 or (found and not run and count >= min(found)[0]):
                break
        if len(run) == 3:
            found.append((run[0][0], grading, run[0][1]))
        elif not found:
            return None
    return min(found)[2]


def best(function):
    return min(timeit.repeat(function, timer=time.process_time, number=1, repeat=10))


def himod_time(problem):
    return best(problem.solve)


def petsc_time(problem):
    from petsc4py import PETSc

    system, rows = problem._truth.system, free(problem)
    exact = system.operator({})[rows][:, rows]
    load = PETSc.Vec().createWithArray(system.load({})[rows])
    # PETSc's own solvers do not pivot: a slight shift makes the saddle point quasi-definite.
    shifted = (
        exact - sparse.diags_array(1e-12 * system.unknowns.is_pressure[rows])
    ).sorted_indices()
    x, times = load.duplicate(), []
    for kind, package, ordering in SOLVERS:
        matrix = PETSc.Mat().createAIJ(
            exact.shape, csr=(shifted.indptr, shifted.indices, shifted.data)
        )
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        factors = PETSc.PC().create(PETSc.COMM_SELF)
        factors.setOperators(matrix)
        factors.setType(kind)
        factors.setFactorSolverType(package)
        if ordering:
            factors.setFactorOrdering(ordering)

        def solve(matrix=matrix, factors=factors):
            matrix.assemble()  # marks the entries as new, and keeps their pattern
            factors.setOperators(matrix)
            factors.apply(load, x)

        if timeit.timeit(solve, timer=time.process_time, number=1) > 10 * min(
            times, default=np.inf
        ):
            continue
        if np.linalg.norm(exact @ x.array - load.array) < 1e-5 * load.norm():
            times.append(best(solve))
    return min(times)


def search(title, candidates, measure):
    """Print the fastest space, from the two coarsest sections that work at each degree."""
    results = []
    for family in candidates:
        problems = itertools.islice(filter(None, map(coarsest, family)), 2)
        results += [(measure(problem), problem) for problem in problems]
    seconds, problem = min(results, key=lambda result: result[0])
    unknowns = len(free(problem))
    print(f"{title}: {1e3 * seconds:.2f} ms, error {error(problem):.1e}, {unknowns} unknowns")
    print(f"    {problem.discretization!r}", flush=True)
    return seconds


def modal(degree):
    return [lambda cells, m=m: hm.HiMod(PIPE, cells, degree, m) for m in (3, 4, 6, 10)]


def full(cell_type, degree, counts):
    return [
        lambda cells, n=n: hm.FullOrder(PIPE, (cells, n), degree, cell_type=cell_type)
        for n in counts
    ]


def memory():
    problem = Stenosis(hm.HiMod(PIPE, 100, 2, 28))
    tracemalloc.start()
    problem.solve()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    factors = 8 * 100 * (11 * 28) ** 2  # a dense front for each cell
    print(f"Peak memory: {peak / 1e6:.0f} MB, {peak / factors:.1f} times the factors")


def main():
    converged = Stenosis(hm.HiMod(PIPE, graded(40, 12), 4, 28))
    print(f"Flux error of {converged.discretization!r}: {error(converged):.1e}")
    memory()
    own = search("HiMod, the whole of solve()", map(modal, (2, 3, 4)), himod_time)
    peers = {
        "Taylor-Hood tetrahedra": [full("tetrahedron", 2, (4, 6))],
        "Tetrahedra of higher degree": [full("tetrahedron", 3, (2,))],
        "Hexahedra": [
            full("hexahedron", p, n) for p, n in ((2, (2, 4, 5)), (3, (1, 2)), (4, (1,)))
        ],
    }
    for title, candidates in peers.items():
        print(f"    {search(title, candidates, petsc_time) / own:.1f} times HiMod's time")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
