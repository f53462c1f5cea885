"""Changes to a problem, and its way into other processes.

The rod solves -k u'' = source on (0, 2) with u(0) = 0, so that u(2) = 2 source / k.
"""

import copy
import pickle
import subprocess
import sys
from types import SimpleNamespace

import dolfinx
import numpy as np
import pytest
import ufl

import himod_rbnics as hm
from himod_rbnics import rbnics
from himod_rbnics.online.batches import Unsolved
from himod_rbnics.problems.problem import truth_of

OUTSIDE = {"source": 1.0}


class Rod(hm.EllipticProblem):
    parameters = {"k": (1, 5)}
    source = 1.0

    def bilinear_form(self, u, v, mu):
        return mu.k * ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx

    def linear_form(self, v, mu):
        return self.strength() * v * self.dx

    def strength(self):
        return self.source

    def dirichlet(self, mu):
        return {"inlet": 0}

    def outputs(self, u, mu):
        return {"tip": u * self.ds("outlet")}


class AffineRod(rbnics.EllipticCoerciveProblem):
    parameters = {"k": (1, 5)}
    source = 1.0

    def __init__(self, V):
        super().__init__(V)
        self.stiffness = ufl.inner(ufl.grad(self.u), ufl.grad(self.v)) * self.dx
        self.tip = self.v * self.s / 2 * self.ds("outlet")

    def set_mu(self, mu):
        super().set_mu(mu)
        self.k = 1.0 * self.mu[0]

    def compute_theta(self, term):
        if term in ("a", "f", "s"):
            return ({"a": self.k, "f": self.source, "s": 1}[term],)
        raise ValueError(term)

    def assemble_operator(self, term):
        terms = {"a": self.stiffness, "f": self.v * self.dx, "s": self.tip}
        if term in (terms := terms | {"dirichlet_bc": {"inlet": 0}}):
            return (terms[term],)
        raise ValueError(term)


def space(cells=2, degree=2):
    return hm.HiMod(hm.Channel(2), cells, degree, modes=1)


def tip(problem):
    return problem.solve([2]).outputs["tip"]


def clone(value):
    return pickle.loads(pickle.dumps(value))


def test_an_assignment_counts_everywhere():
    problem = Rod(space())
    assert tip(problem) == pytest.approx(1)
    problem.source = 5
    assert hm.discretization_error(problem, [2]).relative < 1e-10
    assert (tip(problem), tip(hm.refine(problem, 0.1, [2]))) == pytest.approx((5, 5))
    model = problem.offline(hm.PODGalerkin(1), training=2)
    assert model.solve([2]).outputs["tip"] == pytest.approx(5)
    del problem.source
    assert tip(problem) == pytest.approx(1)


def test_a_change_of_the_class_or_of_a_range_counts():
    class Own(Rod):
        parameters = {"k": (1, 5)}

    problem = Own(space())
    tip(problem)
    Own.source = 3
    assert tip(problem) == pytest.approx(3)
    Own.strength = lambda self: 4
    assert tip(problem) == pytest.approx(4)
    problem.parameters["k"] = (2, 2)
    assert problem.sample(1).tolist() == [[2]]


def test_a_change_in_place_counts():
    class Nested(Rod):
        def strength(self):
            return self.data.factors["a"][0] * self.data.table[0] * self.twice / 2

    problem = Nested(space())
    constant = dolfinx.fem.Constant(problem.discretization.fiber, 1.0)
    problem.data = data = SimpleNamespace(factors={"a": [1]}, table=np.ones(2))
    problem.twice = 2 * constant
    found = [tip(problem)]
    for container, key in ((data.factors["a"], 0), (data.table, 0), (constant.value, ...)):
        container[key] = 2
        found.append(tip(problem))
    assert found == pytest.approx([1, 2, 4, 8])


def test_what_the_methods_do_not_read_changes_without_a_new_assembly():
    problem = Rod(space())
    truth = truth_of(problem)
    problem.last = problem.solve([2])
    assert truth_of(problem) is truth


def test_in_the_rbnics_vocabulary_a_parameter_is_no_change_and_an_attribute_is():
    problem = AffineRod(space())
    problem.set_mu([1])
    truth = truth_of(problem)
    problem.set_mu([2])
    assert problem.compute_output() == pytest.approx(1) and truth_of(problem) is truth
    problem.source = 3.0
    assert problem.compute_output() == pytest.approx(3)


def test_a_change_outside_the_problem_is_refused_where_it_would_be_read(monkeypatch):
    class Global(Rod):
        def strength(self):
            return OUTSIDE["source"]

    problem = Global(space())
    tip(problem)
    monkeypatch.setitem(OUTSIDE, "source", 5.0)
    with pytest.raises(hm.Error, match="outside the problem"):
        hm.discretization_error(problem, [2])


def test_another_discretization_counts_and_another_shape_is_refused():
    problem = Rod(space(1, degree=1))
    assert problem.solve([2])([1, 0]) == pytest.approx(0.5)
    problem.discretization = space()
    assert problem.solve([2])([1, 0]) == pytest.approx(0.75)
    with pytest.raises(hm.Error, match="keeps its geometry"):
        problem.discretization = hm.HiMod(hm.Channel(3))


@pytest.mark.parametrize(
    ("made", "name"),
    [(space(), "modes"), (hm.FullOrder(hm.Channel(2)), "degree"), (hm.Channel(2), "width")],
)
def test_a_discretization_or_a_geometry_cannot_be_changed(made, name):
    with pytest.raises(hm.Error, match=f"cannot be changed.*{name}"):
        setattr(made, name, 8)


def test_a_geometry_takes_a_parameter_by_its_index():
    class Sized(Rod):
        parameters = {"length": (1, 3), "k": (1, 5), "width": (1, 2)}

        def strength(self):
            return self.s  # so that u(length) = length^3 / (3 k)

    channel = hm.Channel(lambda mu: mu[0], width=lambda x, mu: mu[-1])
    problem = Sized(hm.HiMod(channel, 2, modes=1))
    assert problem.solve([3, 2, 1.5]).outputs["tip"] == pytest.approx(1.5 * 27 / 6)
    problem.parameters = dict(reversed(problem.parameters.items()))
    with pytest.raises(hm.Error, match="when the problem was constructed"):
        problem.solve([1.5, 2, 3])
    with pytest.raises(hm.Error, match=r"uses mu\[1\]"):
        Rod(hm.HiMod(hm.Channel(lambda mu: mu[1])))


@pytest.mark.parametrize("kind", [Rod, AffineRod])
@pytest.mark.parametrize("duplicate", [clone, copy.deepcopy])
def test_a_problem_that_has_been_used_can_be_pickled(kind, duplicate):
    problem = kind(space())
    problem.source = 3.0
    assert problem.solve([1]) and problem.discretization.fiber
    assert [*duplicate(problem).solve([2]).outputs.values()] == pytest.approx([3])


def test_a_full_order_problem_its_solution_and_its_model_can_be_pickled():
    problem = Rod(hm.FullOrder(hm.Channel(2), (2, 1)))
    model = problem.offline(hm.PODGalerkin(1), training=2)
    for solution in (clone(problem).solve([2]), clone(model).reconstruct(model.solve([2]))):
        assert clone(solution)([1, 0.2]) == pytest.approx(0.75)
        assert clone(solution).norm() == pytest.approx(np.sqrt(16 / 15))


def test_a_run_and_a_reduced_result_can_be_pickled():
    class Held(Rod):
        def initial_value(self, mu):
            return self.x[0] * (4 - self.x[0]) / (2 * mu.k)

    problem, time = Held(space()), hm.Unsteady(1, 0.25)
    model = problem.offline(hm.PODGalerkin(1), time, training=2)
    for run in (problem.solve([2], time), model.reconstruct(clone(model.solve([2])))):
        assert clone(run[1:])([1, 0]) == pytest.approx([0.75] * 4)


def test_the_pickled_result_of_another_model_is_refused():
    first, second = Rod(space()), Rod(space())
    second.source = 2.0
    models = [problem.offline(hm.PODGalerkin(1), training=2) for problem in (first, second)]
    with pytest.raises(hm.Error, match="this model's"):
        models[0].reconstruct(clone(models[1].solve([2])))


def test_the_failure_of_a_model_can_be_pickled():
    error = clone(Unsolved("singular", np.ones(1)))
    assert (str(error), error.point.tolist()) == ("singular", [1])


POOL = """
import multiprocessing, sys
sys.path.insert(0, sys.argv[1])
from test_state import AffineRod, Rod, space
problems = Rod(space()), AffineRod(space())
problems[0].solve([1])
for method in ("fork", "spawn"):
    with multiprocessing.get_context(method).Pool(1) as pool:
        for problem in problems:
            print(*[solution([2, 0]) for solution in pool.map(problem.solve, [[1], [4]])])
"""


def test_a_pool_of_processes_solves(request):
    command = [sys.executable, "-c", POOL, request.path.parent]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert [*map(float, result.stdout.split())] == pytest.approx([2, 0.5] * 4), result.stderr


def test_a_solution_keeps_its_shape_when_the_array_of_its_parameters_is_reused():
    class Unit(hm.EllipticProblem):
        """u = 1, whose squared norm is the area."""

        parameters = {"length": (1, 9)}

        def bilinear_form(self, u, v, mu):
            return u * v * self.dx

        def linear_form(self, v, mu):
            return v * self.dx

    problem, mu = Unit(hm.HiMod(hm.Channel(lambda mu: mu.length), 2, modes=2)), np.array([4.0])
    first = problem.solve(mu)
    mu[0] = 9
    assert problem.solve(mu).norm() == pytest.approx(3)
    assert pickle.loads(pickle.dumps(first)).norm() == pytest.approx(2)
    assert first.norm() == pytest.approx(2)
