"""Whole solves in the kernel against LAPACK's dense solver."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import ufl

import himod_rbnics as hm
from himod_rbnics.cases import flow, transport
from himod_rbnics.problems.problem import truth_of

CHANNEL = hm.Channel(2, center=lambda x: 0.1 * x**2, width=lambda x: 1 + 0.2 * x)


class Helmholtz(hm.EllipticProblem):
    """Indefinite, with Dirichlet data that depend on the parameters."""

    parameters = {"k": (0, 12), "g": (-1, 1)}

    def bilinear_form(self, u, v, mu):
        return (ufl.inner(ufl.grad(u), ufl.grad(v)) - mu.k**2 * u * v) * self.dx

    def linear_form(self, v, mu):
        return ufl.exp(mu.g) * v * self.dx

    def dirichlet(self, mu):
        return {"inlet": mu.g + ufl.sin(mu.k) * self.x[1], "top": 0}


class Brinkman(flow.PumpedFlow):
    def bilinear_form(self, u, v, mu):
        return super().bilinear_form(u, v, mu) + mu.fy * ufl.inner(u, v) * self.dx


class Scaled(hm.EllipticProblem):
    parameters = {"a": (-2, 2)}

    def bilinear_form(self, u, v, mu):
        return mu.a * ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx

    def linear_form(self, v, mu):
        return v * self.dx

    def dirichlet(self, mu):
        return {"inlet": 1}


def dense_solution(truth, point):
    values, free = truth.parameters.values(point), ~truth.unknowns.fixed
    matrix, u = truth.operator(values).toarray(), truth.dirichlet(values) + np.zeros(len(free))
    u[free] = np.linalg.solve(matrix[free][:, free], (truth.load(values) - matrix @ u)[free])
    return u


@pytest.mark.parametrize(
    "kind", [transport.WideTransport, Helmholtz, Scaled, flow.Flow, flow.PumpedFlow, Brinkman]
)
def test_solutions_are_those_of_lapack(kind):
    problem = kind(hm.HiMod(CHANNEL, 7, 2, 5))
    system, points = truth_of(problem).system, problem.sample(12)
    assert sum(system.compiled(point) is not None for point in points) >= 6
    for point in points:
        solution, correction = system.solve(point, refine=True)
        expected = dense_solution(truth_of(problem), point)
        assert np.linalg.norm(solution - expected) < 1e-11 * np.linalg.norm(expected)
        assert 0 < np.linalg.norm(correction) < 1e-11 * np.linalg.norm(expected)


def test_a_viscosity_and_a_load_need_no_new_factorization():
    problem = flow.Flow(flow.himod())
    problem.solve([1, 5, 1, 1, 1])
    for matrix in truth_of(problem).operator.terms:
        matrix.data[:] = np.nan
    assert problem.solve(flow.MU).outputs["flux"] == pytest.approx(3.775134e-3, rel=1e-6)


def test_a_singular_point_is_named_and_spoils_no_other():
    problem = Scaled(hm.HiMod(hm.Channel(2), 4, 2, 3))
    for a in (1, -2, 2):
        with pytest.raises(hm.Error, match=r"singular.*a=0"):
            problem.solve([0])
        assert problem.solve([a])([2, 0]) == pytest.approx(1 + 2 / a)  # 1 + x (4 - x) / 2 a


def test_threads_may_solve_one_problem_at_once():
    problem = transport.Transport(hm.HiMod(CHANNEL, 12, 2, 6))
    system, points = truth_of(problem).system, problem.sample(60)
    with ThreadPoolExecutor(4) as pool:
        solutions = list(pool.map(system.solve, points))
    for point, solution in zip(points, solutions, strict=True):
        assert solution == pytest.approx(dense_solution(truth_of(problem), point), abs=1e-14)


@pytest.mark.parametrize("factor", [1e-250, 1e-170, 1e170, 1e250])
def test_a_factor_in_front_of_the_equation_changes_nothing(factor):
    class Screened(hm.EllipticProblem):
        def bilinear_form(self, u, v, mu):
            return factor * (ufl.inner(ufl.grad(u), ufl.grad(v)) + u * v) * self.dx

        def linear_form(self, v, mu):
            return factor * v * self.dx

        def dirichlet(self, mu):
            return {"inlet": 0}

    u = Screened(hm.HiMod(hm.Channel(1), 10, 4, 1)).solve()
    assert u([[1, 0]]) == pytest.approx([1 - 1 / np.cosh(1)], rel=1e-10)


@pytest.mark.parametrize("back", [0, 1e-3])
@pytest.mark.parametrize(("source", "heated"), [(0, 1), (1, 0)])
def test_a_coupling_that_its_units_make_weak_is_not_taken_for_symmetric(source, heated, back):
    class Coupled(hm.EllipticProblem):
        components = 2

        def bilinear_form(self, u, v, mu):
            coupling = 1e-15 * (u[source] * v[heated] + back * u[heated] * v[source])
            return (ufl.inner(ufl.grad(u), ufl.grad(v)) - coupling) * self.dx

        def linear_form(self, v, mu):
            return 1e15 * v[source] * self.dx

        def dirichlet(self, mu):
            return {"inlet": 0}

    u = Coupled(hm.HiMod(hm.Channel(1), 64, 2, 4)).solve()
    assert u([[1, 0]])[0, heated] == pytest.approx(5 / 24, rel=1e-9)
