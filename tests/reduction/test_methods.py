"""What POD and the greedy search have in common."""

import numpy as np
import pytest
import ufl
from ufl import grad, inner

import himod_rbnics as hm
from himod_rbnics.cases import transport

pytestmark = pytest.mark.parametrize("method", [hm.PODGalerkin, hm.ReducedBasis])


class Heat(hm.EllipticProblem):
    parameters = {"a": (1, 10), "b": (0, 5)}
    scale = 1

    def bilinear_form(self, u, v, mu):
        return self.scale * (mu.a * inner(grad(u), grad(v)) + mu.b * u.dx(0) * v) * self.dx

    def linear_form(self, v, mu):
        return self.scale * ufl.exp(self.x[1]) * v * self.dx

    def dirichlet(self, mu):
        return {"inlet": 0, "top": 0}


def space(cells=20):
    return hm.HiMod(transport.channel(), cells, 2, 4)


def error(problem, rom, mu):
    return hm.distance(rom.reconstruct(rom.solve(mu)), problem.solve(mu), "H1", relative=True)


def test_twenty_modes_have_the_reference_error_on_the_papers_case(method):
    problem = transport.Transport(transport.himod())
    rom = problem.offline(method(n_max=20), training=100)
    assert rom.size == 20
    assert 3e-4 < np.mean([error(problem, rom, mu) for mu in problem.sample(30, seed=1)]) < 1.3e-3


@pytest.mark.parametrize("cells", [4, 2000])
def test_snapshots_of_rank_one_give_one_mode(method, cells):
    problem = type("Fixed", (Heat,), {"parameters": {"a": (1, 10), "b": (0, 0)}})(space(cells))
    rom = problem.offline(method(n_max=10), training=8)
    assert rom.size == 1
    assert error(problem, rom, (2.5, 0)) < 1e-8


def test_zero_snapshots_are_refused(method):
    problem = type("Unloaded", (Heat,), {"linear_form": lambda self, v, mu: None})(space())
    with pytest.raises(hm.Error, match="snapshots are zero"):
        problem.offline(method(), training=5)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_scaling_the_equation_changes_neither_solutions_nor_sizes(method, scale):
    problems = Heat(space()), type("Scaled", (Heat,), {"scale": scale})(space())
    plain, scaled = (problem.offline(method(tolerance=1e-6), training=30) for problem in problems)
    assert 1 < plain.size == scaled.size < 20
    solutions = [rom.reconstruct(rom.solve((3, 2))) for rom in (plain, scaled)]
    assert hm.distance(*solutions, "H1", relative=True) < 1e-11
    assert hm.distance(*(p.solve((3, 2)) for p in problems), "H1", relative=True) < 1e-11


def test_dirichlet_data_that_depend_on_the_parameters_are_met(method):
    class Heated(Heat):
        def dirichlet(self, mu):
            return {"inlet": mu.a * (0.5 - self.x[1]), "top": ufl.sin(mu.b) * self.x[0]}

    problem = Heated(space())
    rom = problem.offline(method(), training=60)
    assert error(problem, rom, (3, 2)) < 1e-9
    assert rom.reconstruct(rom.solve((3, 2), n=1))((0, 0.1)) == pytest.approx(1.2)


def test_a_problem_without_parameters_is_reduced_to_one_mode(method):
    class Plain(Heat):
        parameters = {}

        def bilinear_form(self, u, v, mu):
            return inner(grad(u), grad(v)) * self.dx

    problem = Plain(space())
    rom = problem.offline(method(), training=3)
    assert rom.size == 1
    assert error(problem, rom, None) < 1e-12


def test_a_term_that_does_not_separate_is_shown(method):
    class Moving(Heat):
        def linear_form(self, v, mu):
            return ufl.tanh(mu.b * self.x[0]) * v * self.dx

    with pytest.raises(hm.Error, match=r"not affine.*tanh\(mu.b\*x\[0\]\)"):
        Moving(space()).offline(method())


def test_a_full_order_problem_is_reduced(method):
    problem = Heat(hm.FullOrder(transport.channel(), (12, 4), degree=1))
    assert error(problem, problem.offline(method(), training=30), (3, 2)) < 1e-9


def test_the_seed_decides_the_model(method):
    roms = [Heat(space()).offline(method(3), training=10, seed=seed) for seed in (1, 1, 2)]
    first, again, other = (rom.estimate_error((3, 2)) for rom in roms)
    assert first == again != other


def test_decorators_commute_and_subclasses_override_them(method):
    def subclass(base):
        return type("Sub", (base,), {})

    one = method(2)(hm.Supremizers(1)(subclass(Heat)))
    other = hm.Supremizers(1)(method(2)(subclass(Heat)))
    assert one._options == other._options
    parent = method(2)(subclass(Heat))
    child = hm.PODGalerkin(4)(subclass(parent))
    assert [cls(space()).offline(training=9).size for cls in (parent, subclass(parent), child)] == [
        2,
        2,
        4,
    ]
    assert parent(space()).offline(method(3), training=9).size == 3
    with pytest.raises(hm.Error, match="exclude each other"):
        hm.ReducedBasis()(parent)
    with pytest.raises(hm.Error, match="parentheses"):
        method(Heat)
    with pytest.raises(hm.Error, match="selects no reduction"):
        Heat(space()).offline()


@pytest.mark.parametrize(
    "options", [{"n_max": 0}, {"n_max": 2.5}, {"tolerance": -1}, {"tolerance": np.nan}]
)
def test_bad_limits_are_refused(method, options):
    with pytest.raises(hm.Error, match=next(iter(options))):
        method(**options)


def test_a_lifting_alone_is_a_model_even_if_it_starts_at_zero(method):
    class Screened(hm.EllipticProblem):
        parameters = {"a": (0, 2)}

        def bilinear_form(self, u, v, mu):
            return (inner(grad(u), grad(v)) + u * v) * self.dx

        def dirichlet(self, mu):
            return {"inlet": mu.a}

    problem = Screened(space())
    with pytest.warns(hm.HiModWarning, match="size 0"):
        rom = problem.offline(method(), training=[0, 1, 2])
    assert error(problem, rom, [1.5]) < 1e-12
