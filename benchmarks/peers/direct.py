"""Direct solves of assembled truths, each with a new numerical factorization."""

import time
import timeit
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from himod_rbnics.algebra.expressions import ONE
from himod_rbnics.linalg.affine import Affine
from himod_rbnics.problems.problem import truth_of
from himod_rbnics.truth.building import with_system

_PACKAGES = [("mumps", ""), *(("petsc", ordering) for ordering in ("rcm", "nd", "qmd"))]


class Direct(NamedTuple):
    """A solver: `solve` factorizes anew, and `reuse` takes the factors that are there."""

    name: str
    solve: object
    reuse: object


def busy_time(function, repeat):
    """The best time that this thread spends in a call. It ranks solvers on a busy machine too."""
    return min(timeit.repeat(function, timer=time.thread_time, number=1, repeat=repeat))


def assembled(problem, mu):
    """The matrix, the load and the pressure's rows, on the free unknowns."""
    truth = truth_of(problem)  # operators() would compile a dolfinx form for every term
    values = truth.parameters.values(truth.parameters.parse_point(mu))
    free = np.flatnonzero(~truth.unknowns.fixed)
    matrix = truth.operator(values)[free][:, free]
    return matrix, truth.load(values)[free], truth.unknowns.is_multiplier[free]


def is_symmetric(matrix):
    return bool(abs(matrix - matrix.T).max() < 1e-12 * abs(matrix).max())


def anew(kernel, function, *arguments):
    """A call in which the kernel has to factorize, although it has the factors."""

    def call():
        kernel.forget()
        return function(*arguments)

    return call


def himod(problem, mu):
    """A whole `problem.solve`."""
    kernel = truth_of(problem).system.compiled
    if kernel is None:
        raise SystemExit("The truth benchmarks need the kernels: run `himod compile`.")
    solve = anew(kernel, problem.solve, mu)
    solve(), solve()  # after which the terms are packed
    return Direct("", solve, lambda: problem.solve(mu))


def himod_summed(problem, mu):
    """The peers' work: to factorize and solve with a matrix and a load that are given."""
    truth = truth_of(problem)
    point = truth.parameters.parse_point(mu)
    values = truth.parameters.values(point)
    parts = {n: Affine(n, (ONE,), (getattr(truth, n)(values),)) for n in ("operator", "load")}
    kernel = with_system(replace(truth, **parts)).system.compiled
    solve, expected = anew(kernel, kernel, point), truth.system.solve(point)
    for _ in range(3):
        assert np.linalg.norm(solve() - expected) < 1e-10 * np.linalg.norm(expected)
    return solve


def petsc(problem, mu):
    """The fastest of PETSc's direct solvers that is accurate, with its symbolic work done."""
    exact, load, is_pressure = assembled(problem, mu)
    # PETSc's own solvers do not pivot: a slight shift makes a saddle point quasi-definite. The
    # difference also drops the zeros that dolfinx stores between uncoupled components.
    shifted = (exact - sparse.diags_array(1e-12 * is_pressure)).sorted_indices()
    kinds = ["cholesky", "lu"] if is_symmetric(exact) else ["lu"]
    times = {}
    if "cholesky" in kinds:  # its orderings hang if round-off leaves the pattern unsymmetric
        shifted = ((shifted + shifted.T) / 2).tocsr().sorted_indices()
    for kind, (package, ordering) in product(kinds, _PACKAGES):
        solver = _petsc(shifted, load, kind, package, ordering)
        if np.linalg.norm(exact @ solver.solve() - load) < 1e-5 * np.linalg.norm(load):
            times[solver] = seconds = busy_time(solver.solve, 1)
            if seconds < 2 * min(times.values()):
                times[solver] = busy_time(solver.solve, 3)
    if not times:
        raise np.linalg.LinAlgError("No solver is accurate on this matrix.")
    return min(times, key=times.get)


def _petsc(entries, load, kind, package, ordering):
    arrays = entries.indptr, entries.indices, entries.data
    matrix = PETSc.Mat().createAIJ(entries.shape, csr=arrays, comm=PETSc.COMM_SELF)
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, kind == "cholesky")
    solution, rhs = matrix.createVecs()
    rhs.array[:] = load
    factors = PETSc.PC().create(PETSc.COMM_SELF)
    factors.setOperators(matrix)
    factors.setType(kind)
    factors.setFactorSolverType(package)
    if ordering:
        factors.setFactorOrdering(ordering)

    def reuse():
        factors.apply(rhs, solution)
        return solution.array_r

    def solve():
        matrix.stateIncrease()  # PETSc then takes the entries for new ones, in the same pattern
        factors.setOperators(matrix)
        return reuse()

    names = {"mumps": "MUMPS", "petsc": "PETSc", "lu": "LU", "cholesky": "Cholesky"}
    return Direct(f"{names[package]} {names[kind]} {ordering.upper()}".strip(), solve, reuse)
