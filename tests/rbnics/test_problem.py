import copy
import math

import meshio
import numpy as np
import pytest
from ufl import div, grad, inner

import himod_rbnics as hm
from himod_rbnics import rbnics

MU = (3.0, 4.5, 1.5)
STRAIGHT = hm.HiMod(hm.Channel(length=2), cells=4, modes=3)


@pytest.mark.parametrize("name", ["heat", "flow"])
def test_a_port_has_the_solution_of_the_same_problem_in_plain_ufl(cases, name):
    problem, expected = getattr(cases, name)(), cases.native[name].solve(MU)
    problem.set_mu(MU)
    assert hm.distance(problem.solve(), expected, "H1", relative=True) < 1e-11
    output = pytest.approx(expected.outputs["s"]) if name == "heat" else NotImplemented
    assert problem.compute_output() == output


def test_a_port_runs_on_a_full_mesh(cases):
    mesh = hm.FullOrder(cases.channel, cells=(4, 2), degree=1)
    expected = type(cases.native["heat"])(mesh).solve(MU).outputs["s"]
    assert cases.heat(discretization=mesh).solve(MU).outputs["s"] == pytest.approx(expected)


def test_a_compliant_output_is_the_load_applied_to_the_solution(cases):
    def changes(p):
        return {
            "f": (lambda mu: (mu[2],), (p.v * p.ds("inlet"),)),
            "dirichlet_bc": (None, ({"outlet": 0},)),
        }

    base = rbnics.EllipticCoerciveCompliantProblem
    problem = cases.heat(changes, base, discretization=STRAIGHT)
    for k in (0.5, 4):  # two resistors in series
        problem.set_mu((k, 0, 1.5))
        assert problem.compute_output() == pytest.approx(1.5**2 * (1 / k + 1))


def test_the_term_g_is_the_source_of_mass(cases):
    def changes(p):
        return {
            "g": (lambda mu: (-mu[2],), (p.q * p.dx,)),
            "s": (lambda mu: (1,), (p.v[0] * p.ds("outlet"),)),
        }

    outflow = cases.flow(changes, discretization=STRAIGHT).solve(MU).outputs["s"]
    assert outflow == pytest.approx(1.5 * 2 / 3 + 1.5 * 2)


def test_the_stability_factor_is_measured_in_the_users_inner_product(cases):
    problem = cases.heat(
        lambda p: {"inner_product": (None, (4 * inner(grad(p.u), grad(p.v)) * p.dx,))}
    )
    assert problem.stability_factor((1, 0, 1)) == pytest.approx(1 / 4)


def test_a_parameter_in_an_operator_is_not_frozen(cases):
    problem = cases.heat(lambda p: {"s": (lambda mu: (1,), lambda: (p.mu[2] * p.v * p.ds("top"),))})
    assert problem.solve(MU).outputs == pytest.approx(cases.native["heat"].solve(MU).outputs)


def test_what_a_subclass_derives_in_set_mu_follows_the_parameter(cases):
    problem = cases.heat(lambda p: {"s": (lambda mu: (p.hot,), (p.v * p.ds("top"),))})

    def set_mu(self, mu):
        rbnics.EllipticProblem.set_mu(self, mu)
        self.hot = mu[2]

    type(problem).set_mu = set_mu
    assert problem.solve(MU).outputs == pytest.approx(cases.native["heat"].solve(MU).outputs)
    assert (problem.mu, problem.hot) == (MU, 1.5)


def test_new_ranges_replace_the_old_ones_after_a_solve(cases):
    problem = cases.heat()
    problem.solve(MU)
    problem.set_mu_range({"k": (20, 30), "speed": (0, 1), "hot": (1, 2)})
    assert problem.solve().mu == {"k": 20, "speed": 0, "hot": 1}


def test_our_decorators_select_the_reduction_and_the_model_saves(cases, tmp_path):
    problem = cases.heat(bound=lambda mu: min(mu[0], 1) if mu[1] < 3 else np.exp(-mu[1]))
    hm.ReducedBasis(n_max=3)(type(problem))
    model = problem.offline(training=10)
    model.save(tmp_path / "model.npz")
    twin = copy.copy(cases.native["heat"])
    twin.stability_lower_bound = lambda mu: 1
    native = twin.offline(hm.PODGalerkin(), training=model.history["points"])
    loaded = hm.load(tmp_path / "model.npz", problem)
    assert loaded.solve(MU).outputs == pytest.approx(native.solve(MU).outputs)
    assert loaded.estimate_error(MU) == pytest.approx(native.estimate_error(MU) * math.exp(4.5))


def test_a_theta_that_cannot_be_traced_works_and_is_named_by_save(cases, tmp_path):
    problem = cases.heat(lambda p: {"s": (lambda mu: (math.fabs(mu[2]),), (p.v * p.ds("top"),))})
    model = problem.offline(hm.PODGalerkin(), training=[MU])
    assert model.solve(MU).outputs == pytest.approx(cases.native["heat"].solve(MU).outputs)
    with pytest.raises(hm.Error, match=r'Ported.compute_theta\("s"\)'):
        model.save(tmp_path / "model.npz")
    assert not list(tmp_path.iterdir())


def test_an_exported_solution_can_be_read(cases, tmp_path):
    cases.heat().export_solution(tmp_path / "new", "truth.vtu", suffix=2)
    (values,) = meshio.read(tmp_path / "new" / "truth_2.vtu").point_data.values()
    assert np.isclose(values, 3).any()


def one(mu):
    return (1,)


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("heat", lambda p: {"a": (None, None)}, "has to return a tuple of forms"),
        ("heat", lambda p: {"f": (None, (p.v * p.dx,))}, r'"f"\) gives 0 theta'),
        ("heat", lambda p: {"f": (one, None)}, "gives 0 operator"),
        ("heat", lambda p: {"f": (one, (p.u * p.v * p.dx,))}, "not linear in v"),
        ("heat", lambda p: {"s": (lambda mu: (math.sqrt(-1),), None)}, "domain|nonnegative"),
        ("heat", lambda p: {"dirichlet_bc": (None, ({"inlet": 1},))}, "gives 0 theta"),
        ("heat", lambda p: {"dirichlet_bc": (None, (["inlet"],))}, "DirichletBC"),
        ("heat", lambda p: {"dirichlet_bc": (None, lambda: ({"inlet": grad(p.x) + 1},))}, "failed"),
        ("heat", lambda p: {"inner_product": (None, (-p.u * p.v * p.dx,))}, "definite"),
        ("heat", lambda p: {"inner_product": (None, ((p.u + p.u.dx(0)) * p.v * p.dx,))}, "symm"),
        (
            "heat",
            lambda p: {
                "inner_product": (None, (inner(grad(p.u), grad(p.v)) * p.dx,)),
                "dirichlet_bc": (None, None),
            },
            "seminorm needs Dirichlet data",
        ),
        (
            "flow",
            lambda p: {
                "g": (one, (p.q * p.dx,)),
                "dirichlet_bc_u": (None, ({"wall": 0, "inlet": 0, "outlet": 0},)),
            },
            "zero mean",
        ),
        ("flow", lambda p: {"bt": (None, None)}, r'"bt"\) has to return'),
        ("flow", lambda p: {"dirichlet_bc_p": (None, ({"outlet": 0},))}, "not supported"),
        ("flow", lambda p: {"inner_product": (None, (inner(p.u, p.v) * p.dx,))}, "is called"),
        ("flow", lambda p: {"inner_product_s": (None, (inner(p.u, p.v) * p.dx,))}, "remove"),
        ("flow", lambda p: {"bt_restricted": (one, (p.p * div(p.v) * p.dx,))}, "remove"),
    ],
)
def test_a_wrong_term_is_refused_and_not_dropped(cases, name, changes, message):
    with pytest.raises(hm.Error, match=message):
        getattr(cases, name)(changes).solve(MU)


def test_supremizer_terms_may_repeat_those_of_the_velocity(cases):
    def changes(p):
        product = (None, lambda: (inner(grad(p.u), grad(p.v)) * p.dx,))
        restricted = (one, (-p.p * div(p.v) * p.dx,))
        return {"inner_product_u": product, "inner_product_s": product, "bt_restricted": restricted}

    assert hm.distance(cases.flow(changes).solve(MU), cases.native["flow"].solve(MU)) < 1e-9


def test_a_problem_without_ranges_asks_for_them(cases):
    problem = cases.heat()
    problem.set_mu_range([])
    for call in (problem.solve, lambda: problem.set_mu(MU)):
        with pytest.raises(hm.Error, match="set_mu_range"):
            call()
