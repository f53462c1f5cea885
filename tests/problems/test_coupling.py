"""Computed fields as coefficients and initial values, against closed forms."""

import pickle

import numpy as np
import pytest
import ufl
from ufl import dot, grad, inner

import himod_rbnics as hm

CHANNEL = hm.Channel(4)
POINTS = np.array([[0.3, 0.1], [1.7, -0.35], [3.9, 0.45]])
SPACES = {
    "modes": lambda geometry=CHANNEL: hm.HiMod(geometry, 5, modes=4, degree=2),
    "mesh": lambda geometry=CHANNEL: hm.FullOrder(geometry, (3, 2), degree=2),
}
either = pytest.mark.parametrize("space", SPACES.values(), ids=SPACES)
from_either = pytest.mark.parametrize("source", SPACES.values(), ids=SPACES)


class Flow(hm.StokesProblem):
    def bilinear_form(self, u, v, mu):
        return inner(grad(u), grad(v)) * self.dx

    def dirichlet(self, mu):
        return {"wall": 0, "inlet": hm.flow_rate(self, 1)}


class Copy(hm.EllipticProblem):
    """The L2 projection of what `of` makes of the problem."""

    def bilinear_form(self, u, v, mu):
        return u * v * self.dx

    def linear_form(self, v, mu):
        return self.of(self) * v * self.dx


def copy(space, of, kind=Copy):
    problem = kind(space)
    problem.of = of
    return problem


def poiseuille(y):
    return 1.5 - 6 * y**2


@from_either
@either
def test_a_flow_carries_a_species(source, space):
    flow = Flow(source()).solve()

    class Species(hm.EllipticProblem):
        """Its solution is x."""

        def bilinear_form(self, u, v, mu):
            wind = self.coefficient(flow.velocity)
            return (inner(grad(u), grad(v)) + dot(wind, grad(u)) * v) * self.dx

        def linear_form(self, v, mu):
            return poiseuille(self.x[1]) * v * self.dx

        def dirichlet(self, mu):
            return {"inlet": 0, "outlet": 4}

    assert Species(space()).solve()(POINTS) == pytest.approx(POINTS[:, 0], abs=1e-7)


@from_either
@either
def test_a_field_has_its_gradient(source, space):
    flow = Flow(source()).solve()
    shear = copy(space(), lambda p: grad(p.coefficient(flow))[0, 1]).solve()
    slope = copy(space(), lambda p: p.coefficient(flow.pressure).dx(0)).solve()
    assert shear(POINTS) == pytest.approx(-12 * POINTS[:, 1], abs=1e-6)
    assert slope(POINTS) == pytest.approx(-12, abs=1e-6)


def test_the_kinks_of_another_fiber_are_integrated_exactly():
    coarse = hm.HiMod(CHANNEL, [0, 1.3, 4], modes=1, degree=1)
    hat = copy(coarse, lambda p: abs(p.x[0] - 1.3)).solve()

    class Total(Copy):
        def outputs(self, u, mu):
            return {"total": u * self.dx}

    total = copy(SPACES["modes"](), lambda p: p.coefficient(hat), Total).solve().outputs["total"]
    assert total == pytest.approx((1.3**2 + 2.7**2) / 2, rel=1e-12)


def test_a_gradient_on_a_curved_channel_obeys_the_divergence_theorem():
    channel = hm.Channel(4, center=lambda x: 0.3 * ufl.sin(x))
    field = copy(hm.HiMod(channel, 7, modes=3), lambda p: p.x[0] * p.x[1] ** 2).solve()

    class Balance(Copy):
        def outputs(self, u, mu):
            f = self.coefficient(field)
            return {"inside": f.dx(0) * self.dx, "through": f * self.n[0] * self.ds}

    found = copy(hm.HiMod(channel, 4, modes=2), lambda p: 1, Balance).solve().outputs
    assert abs(found["through"]) > 0.1
    assert found["inside"] == pytest.approx(found["through"], rel=1e-10)


@hm.Unsteady(step=0.25, end=1)
class Growth(Copy):
    """u' = of, from zero."""

    def bilinear_form(self, u, v, mu):
        return 0


@from_either
@either
def test_a_run_is_interpolated_in_time(source, space):
    ramp = copy(source(), lambda p: p.x[0], Growth).solve()  # x t
    problem = copy(space(), lambda p: p.coefficient(ramp) - p.x[0] * p.t + 1, Growth)
    run = problem.solve(hm.Unsteady(step=0.1, end=1))
    assert run(POINTS) == pytest.approx(np.outer(run.times, np.ones(3)), abs=1e-7)


def test_a_run_is_not_extrapolated():
    ramp = copy(SPACES["modes"](), lambda p: p.x[0], Growth).solve()
    problem = copy(SPACES["modes"](), lambda p: p.coefficient(ramp), Growth)
    with pytest.raises(hm.Error, match="known from t=0 to 1, but is needed at t=1"):
        problem.solve(hm.Unsteady(step=0.25, end=2))


@from_either
@either
def test_a_solution_is_an_initial_value(source, space):
    start = copy(source(), lambda p: p.x[0] * p.x[1]).solve()

    class Resumed(Growth):
        def initial_value(self, mu):
            return start

    run = copy(space(), lambda p: 1, Resumed).solve()
    assert run[-1](POINTS) == pytest.approx(POINTS.prod(axis=1) + 1, abs=1e-7)


@pytest.mark.parametrize("root", [-2, 2])
def test_a_solution_picks_the_branch_of_a_nonlinear_problem(root):
    guess = copy(SPACES["mesh"](), lambda p: 0.7 * root).solve()

    class Square(hm.NonlinearProblem):
        def residual(self, u, v, mu):
            return (u**2 - 4) * v * self.dx

        def initial_value(self, mu):
            return guess

    assert Square(SPACES["modes"]()).solve()(POINTS) == pytest.approx(root)


def test_a_model_with_a_computed_coefficient_is_saved(tmp_path):
    flow = Flow(SPACES["modes"]()).solve()

    @hm.PODGalerkin()
    class Scaled(Copy):
        parameters = {"a": (1, 2)}

        def linear_form(self, v, mu):
            return mu.a * self.coefficient(flow)[0] * v * self.dx

    Scaled(SPACES["modes"]()).offline(training=3).save(tmp_path / "model.npz")
    model = hm.load(tmp_path / "model.npz")
    found = model.reconstruct(model.solve(1.5))
    assert found(POINTS) == pytest.approx(1.5 * poiseuille(POINTS[:, 1]))


@either
def test_a_field_serves_any_shape_that_it_covers(space):
    flow = Flow(SPACES["modes"]()).solve()

    class Part(Copy):
        parameters = {"length": (2, 6)}

    problem = copy(
        space(hm.Channel(lambda mu: mu.length)), lambda p: p.coefficient(flow.pressure), Part
    )
    assert problem.solve(3)((1, 0.2)) == pytest.approx(36)
    with pytest.raises(hm.Error, match="does not cover"):
        problem.solve(5)


@pytest.mark.parametrize(
    ("geometry", "of", "message"),
    [
        (hm.Channel(5), lambda f: f[0], "does not cover"),
        (hm.Pipe(4), lambda f: f[0], "in 2D is no coefficient of a problem in 3D"),
        (CHANNEL, lambda f: f[0].dx(1).dx(1), "no other derivative"),
    ],
)
def test_what_a_field_cannot_give_is_refused(geometry, of, message):
    flow = Flow(SPACES["modes"]()).solve()
    with pytest.raises(hm.Error, match=message):
        copy(hm.HiMod(geometry, 2, modes=1), lambda p: of(p.coefficient(flow))).solve()


class Carried(hm.EllipticProblem):
    """A species in the flow `wind`, which the wall takes up."""

    def bilinear_form(self, u, v, mu):
        transport = inner(grad(u), grad(v)) + dot(self.coefficient(self.wind), grad(u)) * v
        return transport * self.dx + 0.1 * u * v * self.ds("wall")

    def linear_form(self, v, mu):
        return v * self.ds("inlet")

    def outputs(self, u, mu):
        speed = dot(self.coefficient(self.wind), self.n)
        return {
            "flow": speed * self.ds("outlet"),
            "fed": 1 * self.ds("inlet"),
            "carried": speed * u * self.ds("inlet", "outlet"),
            "absorbed": 0.1 * u * self.ds("wall"),
        }


def carried(space, wind, kind=Carried):
    problem = kind(space)
    problem.wind = wind
    return problem


class Vessel(hm.VesselFlow):
    density, viscosity, inflow = 1, 1, 1


def test_a_species_is_conserved_in_a_tree():
    tubes = {"trunk": [(0, 0, 0), (6, 0, 0)], "side": [(2.5, 0, 0), (5, 2.5, 0)]}
    radii = {"trunk": 0.5, "side": 0.35}
    tree = hm.Tree({n: hm.Pipe(radius=radii[n], centerline=line) for n, line in tubes.items()})
    flow = Vessel(hm.HiMod(tree, modes=6)).solve()
    found = carried(hm.HiMod(tree, modes=10), flow).solve().outputs
    assert found["flow"] == pytest.approx(1, rel=1e-10)
    # The flow is free of divergence only against its own pressures.
    assert found["carried"] + found["absorbed"] == pytest.approx(found["fed"], rel=5e-3)


@pytest.mark.filterwarnings("error")
def test_a_flow_on_a_curved_mesh_gives_what_dolfinx_gives():
    channel = hm.Channel(4, center=lambda x: 0.3 * ufl.sin(x))
    mesh = hm.FullOrder(channel, (24, 6), degree=2)
    flow = Vessel(mesh).solve()
    expected = carried(mesh, flow).solve().outputs
    found = carried(hm.HiMod(channel, 20, modes=8, degree=2), flow).solve().outputs
    assert found == pytest.approx(expected, rel=1e-3)


def test_upwinding_reads_a_computed_wind():
    flow = Flow(SPACES["modes"]()).solve()

    @hm.SUPG()
    class Fast(hm.EllipticProblem):
        """Its solution is x."""

        def bilinear_form(self, u, v, mu):
            wind = self.coefficient(flow)
            return (1e-3 * inner(grad(u), grad(v)) + dot(wind, grad(u)) * v) * self.dx

        def linear_form(self, v, mu):
            return poiseuille(self.x[1]) * v * self.dx

        def dirichlet(self, mu):
            return {"inlet": 0, "outlet": 4}

    assert Fast(SPACES["modes"]()).solve()(POINTS) == pytest.approx(POINTS[:, 0], abs=1e-7)


@pytest.mark.filterwarnings("ignore::himod_rbnics.errors.CycleWarning")
def test_the_last_cycle_of_a_periodic_flow_repeats():
    @hm.Unsteady(end=2, step=0.125, period=1)
    class Pulse(Vessel):
        def inflow(self, mu):
            return 1 + ufl.sin(2 * np.pi * self.t)

    run = Pulse(SPACES["modes"]()).solve()
    found = carried(SPACES["modes"](), run).solve(hm.Unsteady(end=4.5, step=0.375))
    assert found.outputs["flow"] == pytest.approx(1 + np.sin(2 * np.pi * found.times), abs=1e-9)


def test_only_a_steady_field_is_tested_for_symmetry():
    pipe = hm.Pipe(2)
    whole, halved = hm.HiMod(pipe, 2, modes=6), hm.HiMod(pipe, 2, modes=2, axisymmetric=True)
    round_, tilted = (copy(whole, of).solve() for of in (lambda p: p.x[0], lambda p: p.x[1]))
    found = copy(halved, lambda p: p.coefficient(round_)).solve()
    assert found((1.5, 0.1, 0)) == pytest.approx(1.5)
    with pytest.raises(hm.Error, match="not axisymmetric"):
        copy(halved, lambda p: p.coefficient(tilted)).solve()
    run = copy(whole, lambda p: 1, Growth).solve()
    with pytest.raises(hm.Error, match="cannot be tested for symmetry"):
        copy(halved, lambda p: p.coefficient(run), Growth).solve()


def test_a_problem_follows_its_field_through_a_pickle_and_a_change():
    space = SPACES["modes"]()
    flow = Flow(space).solve()
    problem = pickle.loads(pickle.dumps(carried(space, flow)))
    assert problem.solve().outputs["flow"] == pytest.approx(1)
    twice = type("Twice", (Vessel,), {"inflow": 2})
    problem.wind = twice(space).solve()
    assert problem.solve().outputs["flow"] == pytest.approx(2)


def test_a_bare_solution_in_a_form_names_the_remedy():
    flow = Flow(SPACES["modes"]()).solve()
    with pytest.raises(hm.Error, match=r"self\.coefficient\(solution\)"):
        copy(SPACES["modes"](), lambda p: dot(flow, p.x)).solve()
