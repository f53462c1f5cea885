"""Linear problems in time, against closed forms."""

import tracemalloc

import numpy as np
import pytest
import ufl

import himod_rbnics as hm
from himod_rbnics.linalg.solver import Solver

CHANNEL, DUCT = hm.Channel(1), hm.Duct(1, 1, 1)
SPACES = {
    "HiMod": lambda: hm.HiMod(CHANNEL, cells=2, modes=3),
    "HiMod 3D": lambda: hm.HiMod(hm.Pipe(1, 0.5), cells=2, modes=6),
    "FullOrder": lambda: hm.FullOrder(CHANNEL, cells=(2, 2)),
    "FullOrder 3D": lambda: hm.FullOrder(DUCT, cells=(1, 1)),
}
small = SPACES["HiMod"]


class Heat(hm.EllipticProblem):
    def bilinear_form(self, u, v, mu):
        return ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx

    def outputs(self, u, mu):
        return {"total": u * self.dx}


class Manufactured(Heat):
    """u = cos(3 t) (1 + x^2 + y), which every space here holds."""

    def initial_value(self, mu):
        return 1 + self.x[0] ** 2 + self.x[1]

    def linear_form(self, v, mu):
        rate = -3 * ufl.sin(3 * self.t) * self.initial_value(mu)
        return (rate - 2 * ufl.cos(3 * self.t)) * v * self.dx

    def dirichlet(self, mu):
        u = ufl.cos(3 * self.t) * self.initial_value(mu)
        return {"inlet": u, "outlet": u, "wall": u}


class Driven(Heat):
    """du/dt + u = cos(2 pi t), uniformly."""

    def bilinear_form(self, u, v, mu):
        return super().bilinear_form(u, v, mu) + u * v * self.dx

    def linear_form(self, v, mu):
        return ufl.cos(2 * ufl.pi * self.t) * v * self.dx


@pytest.mark.parametrize("name", SPACES)
def test_the_order_in_time_is_as_stated_and_dirichlet_data_hold_at_every_step(name):
    problem = Manufactured(SPACES[name]())
    points = np.array([[0.5, 0.1, 0.1], [0, 0.2, 0], [0.3, 0.5, 0]])[:, : len(problem.x)]
    for order in (1, 2):
        errors = []
        for step in (0.01, 0.005):
            run = problem.solve(hm.Unsteady(end=0.4, step=step, order=order))
            exact = np.outer(np.cos(3 * run.times), 1 + points[:, 0] ** 2 + points[:, 1])
            misfit = np.abs(run(points) - exact)
            assert misfit[:, 1:].max() < 1e-11
            errors.append(misfit[-1, 0])
        assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)


def test_the_first_step_is_of_second_order_in_the_truth_and_in_a_model():
    class Rising(Heat):
        """u = x^2 + 2 t + a t^2 (1 + x)."""

        parameters = {"a": (0, 1)}

        def initial_value(self, mu):
            return self.x[0] ** 2

        def linear_form(self, v, mu):
            return 2 * mu.a * self.t * (1 + self.x[0]) * v * self.dx

        def dirichlet(self, mu):
            u = self.x[0] ** 2 + 2 * self.t + mu.a * self.t**2 * (1 + self.x[0])
            return {"inlet": u, "outlet": u}

    problem, x = Rising(hm.HiMod(CHANNEL, cells=8, modes=1)), np.linspace(0, 1, 17)
    for step in (0.1, 1e-2, 1e-3):
        time = hm.Unsteady(2 * step, step)
        rom = problem.offline(hm.PODGalerkin(), time, training=[[0], [1]])
        for a in (0, 0.7):
            for run in (problem.solve([a], time), rom.reconstruct(rom.solve([a]))):
                exact = x**2 + 2 * step + a * step**2 * (1 + x)
                error = np.abs(run[1](np.column_stack([x, 0 * x])) - exact).max()
                # The start's local error is 7/18 dt^2 u'', which diffusion only damps.
                assert error < 7 / 18 * step**2 * 4 * a + 1e-11


@pytest.mark.parametrize("name", ["HiMod", "FullOrder"])
def test_a_linear_problem_is_factorized_once(name, monkeypatch):
    problem, calls, factorize = Manufactured(SPACES[name]()), [], Solver.factorize
    problem.solve(hm.Unsteady(0.1, 0.1))
    monkeypatch.setattr(Solver, "factorize", lambda *a: calls.append(1) or factorize(*a))
    problem.solve(hm.Unsteady(1, 0.05))
    assert len(calls) == 1


def test_the_mass_and_the_operator_may_change_in_time():
    @hm.Unsteady(end=1, step=0.005)
    class Decay(Heat):
        """(1 + t) du/dt + 2 t (1 + t) u = 0."""

        def mass_form(self, u, v, mu):
            return (1 + self.t) * u * v * self.dx

        def bilinear_form(self, u, v, mu):
            return 2 * self.t * self.mass_form(u, v, mu)

        def initial_value(self, mu):
            return 1

    run = Decay(small()).solve()
    assert run.outputs["total"] == pytest.approx(np.exp(-(run.times**2)), abs=1e-4)


@pytest.mark.parametrize("kind", [hm.HiMod, hm.FullOrder])
def test_the_initial_value_follows_a_shape_that_depends_on_the_parameters(kind):
    @hm.Unsteady(end=0.1, step=0.05)
    class Insulated(Heat):
        parameters = {"w": (1, 3)}

        def initial_value(self, mu):
            return self.x[1] ** 2

    channel = hm.Channel(1, width=lambda x, mu: mu.w)
    run = Insulated(kind(channel, cells=2 if kind is hm.HiMod else (2, 2))).solve([3])
    assert run.outputs["total"] == pytest.approx([27 / 12] * 3)


def test_a_cloud_spreads_with_the_coefficient_of_taylor_and_aris():
    @hm.Unsteady(end=0.8, step=0.004, keep=None)
    class Cloud(Heat):
        def bilinear_form(self, u, v, mu):
            speed = 20 * (1 - self.x[1] ** 2 - self.x[2] ** 2)
            return super().bilinear_form(u, v, mu) + speed * u.dx(0) * v * self.dx

        def initial_value(self, mu):
            return ufl.exp(-((self.x[0] - 6) ** 2) / 2)

        def outputs(self, u, mu):
            return {str(k): self.x[0] ** k * u * self.dx for k in range(3)}

    late = Cloud(hm.HiMod(hm.Pipe(30), cells=100, modes=4, axisymmetric=True)).solve()[125:]
    mass, first, second = late.outputs.values()
    slope = np.polyfit(late.times, second / mass - (first / mass) ** 2, 1)[0]
    assert slope / 2 == pytest.approx(1 + 10**2 / 48, rel=1e-3)


@pytest.mark.parametrize(
    ("keep", "kept"), [(None, [10]), (4, [0, 4, 8, 10]), ([0.31, 0.5], [3, 5, 10]), ([], [10])]
)
def test_the_chosen_steps_are_kept_and_outputs_are_there_for_all(keep, kept):
    run = Driven(small()).solve(hm.Unsteady(1, 0.1, keep=keep))
    assert run.kept.tolist() == kept
    assert run.outputs["total"].shape == run.times.shape == (11,)
    with pytest.raises(hm.Error, match="not kept"):
        run[1]


def test_a_step_that_does_not_divide_the_end_is_shortened():
    assert Driven(small()).solve(hm.Unsteady(1, 0.3)).times == pytest.approx(np.arange(5) / 4)


def test_outputs_take_no_memory_beyond_their_values():
    problem = Driven(hm.HiMod(CHANNEL, cells=20, modes=4))

    def peak(steps):
        tracemalloc.start()
        problem.solve(hm.Unsteady(1, 1 / steps, keep=None))
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1)
    assert peak(1100) - peak(100) < 1000 * 8 * 10  # a field has 164 numbers


def test_a_run_stops_when_its_cycle_repeats():
    run = Driven(small()).solve(hm.Unsteady(100, 0.004, period=1, tolerance=1e-5, keep=None))
    # The transient is exp(-t) / (1 + w^2), beside an amplitude of (1 + w^2)^-1/2.
    assert run.times[-1] == pytest.approx(11)
    exact = (np.exp(2j * np.pi * run.times[-251:]) / (1 + 2j * np.pi)).real
    assert run.outputs["total"][-251:] == pytest.approx(exact, abs=1e-4)


@pytest.mark.filterwarnings("error")
def test_a_cycle_that_ends_at_rest_repeats_too():
    class Instant(Driven):
        def mass_form(self, u, v, mu):
            return None

        def linear_form(self, v, mu):
            return ufl.sin(2 * ufl.pi * self.t) * v * self.dx

    assert Instant(small()).solve(hm.Unsteady(9, 0.1, period=1)).times[-1] == pytest.approx(2)


def test_a_cycle_that_does_not_repeat_in_time_warns():
    with pytest.warns(hm.HiModWarning, match="does not repeat"):
        Driven(small()).solve(hm.Unsteady(3, 0.1, period=1))


def test_time_in_a_steady_problem_is_refused():
    with pytest.raises(hm.Error, match=r"needs @hm\.Unsteady"):
        Driven(small()).solve()


def test_data_that_blow_up_are_an_error_that_names_the_time():
    class Pole(Heat):
        def linear_form(self, v, mu):
            return ufl.sqrt(0.55 - self.t) * v * self.dx

    with pytest.raises(hm.Error, match=r"t=0\.6"):
        Pole(small()).solve(hm.Unsteady(1, 0.1))


@pytest.mark.parametrize("value", ["warm", (1, 2), lambda x: x])
def test_an_initial_value_of_the_wrong_kind_is_refused(value):
    class Odd(Heat):
        def initial_value(self, mu):
            return value

    with pytest.raises(hm.Error, match="initial_value"):
        Odd(small()).solve(hm.Unsteady(1, 1))


@pytest.mark.parametrize(
    "options",
    [
        {"end": 0},
        {"end": np.inf},
        {"step": "0.1"},
        {"step": 1e-12},
        {"order": 3},
        {"keep": 0},
        {"keep": [2]},
        {"keep": [[0], [0, 1]]},
        {"period": 2},
        {"tolerance": None},
    ],
    ids=str,
)
def test_bad_settings_are_refused_by_name(options):
    with pytest.raises(hm.Error, match=next(iter(options))):
        hm.Unsteady(**{"end": 1, "step": 0.1} | options)
