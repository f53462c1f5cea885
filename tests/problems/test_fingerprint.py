"""A saved model attaches to the problem that it was built for, and to no other."""

import pytest
import ufl
from ufl import conditional, grad, inner

import himod_rbnics as hm

TINY = 1 + 1e-6
FACTORS = "decay", "wind", "source", "data", "weight", "width", "late", "rare", "mass", "start"
SETTINGS = dict.fromkeys(FACTORS, 1)
SETTINGS |= {"cells": 4, "modes": 3, "basis": "polynomial", "end": "inlet", "k": (1, 2), "time": 0}


def build(**changes):
    c = SETTINGS | changes

    class Plume(hm.EllipticProblem):
        parameters = {"k": c["k"], "q": (0, 1)}

        def bilinear_form(self, u, v, mu):
            transport = c["wind"] * u.dx(0) * v + c["decay"] * u * v
            return (mu.k * inner(grad(u), grad(v)) + transport) * self.dx

        def linear_form(self, v, mu):
            return (c["source"] + conditional(mu.q > 0.999, c["rare"], 1)) * v * self.dx

        def dirichlet(self, mu):
            pulse = conditional(self.t > 4.5, c["late"], 1) if c["time"] else 1
            return {c["end"]: c["data"] * mu.q * pulse}

        def mass_form(self, u, v, mu):
            return c["mass"] * u * v * self.dx

        def initial_value(self, mu):
            return c["start"]

        def outputs(self, u, mu):
            return {"energy": c["weight"] * u**2 * self.dx}

    kind = hm.Unsteady(*c["time"])(Plume) if c["time"] else Plume
    channel = hm.Channel(2, width=lambda x: c["width"] + x / 4)
    return kind(hm.HiMod(channel, c["cells"], modes=c["modes"], basis=c["basis"]))


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    def write(problem, *options):
        path = tmp_path_factory.mktemp("saved") / "model.npz"
        problem.offline(hm.PODGalerkin(2), *options, training=2).save(path)
        return path

    return write


@pytest.fixture(scope="module")
def steady(save):
    return save(build())


@pytest.fixture(scope="module")
def unsteady(save):
    return save(build(time=(5, 1)))


@pytest.mark.parametrize(
    ("change", "part"),
    [
        ({"decay": TINY}, "bilinear form"),
        ({"wind": TINY}, "bilinear form"),
        ({"source": TINY}, "linear form"),
        ({"rare": TINY}, "linear form"),
        ({"data": TINY}, "Dirichlet data"),
        ({"end": "outlet"}, "set of fixed unknowns"),
        ({"weight": TINY}, "output 'energy'"),
        ({"width": TINY}, "geometry"),
        ({"cells": 5}, "number of unknowns"),
        ({"cells": [0, 0.5, 1.0001, 1.5, 2]}, "discretization"),
        ({"basis": hm.Educated()}, "discretization"),
        ({"k": (1, 3)}, "parameters"),
        ({"time": (5, 1)}, "time steps"),
    ],
    ids=str,
)
def test_a_changed_problem_is_refused_by_the_part_that_changed(steady, change, part):
    with pytest.raises(hm.Error, match=f"has changed .* in its {part}"):
        hm.load(steady, build(**change))


@pytest.mark.parametrize(
    ("change", "part"),
    [
        ({"late": TINY}, "Dirichlet data"),
        ({"mass": TINY}, "mass form"),
        ({"start": TINY}, "initial value"),
        ({"time": (5, 0.5)}, "time steps"),
        ({"time": (6, 1)}, "time steps"),
        ({"time": 0}, "time steps"),
    ],
    ids=str,
)
def test_a_change_at_any_time_is_refused(unsteady, change, part):
    with pytest.raises(hm.Error, match=f"in its {part}"):
        hm.load(unsteady, build(**{"time": (5, 1)} | change))


def test_time_steps_from_the_call_do_not_count_as_a_change(save):
    path = save(build(time=(5, 1)), hm.Unsteady(2, 1))
    for time in ((5, 1), (2, 1)):
        assert list(hm.load(path, build(time=time)).solve([1, 1]).times) == [0, 1, 2]


def test_a_problem_that_is_only_written_differently_attaches(steady):
    class Rewritten(type(build())):
        def bilinear_form(self, u, v, mu):
            diffusion = sum((mu.k - 1 + 1 / 3 * 3) * u.dx(i) * v.dx(i) for i in (1, 0))
            return v * (u + grad(u)[0]) * self.dx + diffusion * self.dx

        def linear_form(self, v, mu):
            return (ufl.sin(mu.k) ** 2 + ufl.cos(mu.k) ** 2) * 2 * v * self.dx

    channel = hm.Channel(2, lower=lambda x: -(4 + x) / 8, upper=lambda x: 0.5 + x / 8)
    assert hm.load(steady, Rewritten(hm.HiMod(channel, [0, 0.5, 1, 1.5, 2], modes=3))).size == 2


@pytest.mark.parametrize("kind", ["moving", "nonlinear"])
def test_a_change_in_what_does_not_separate_is_refused(save, kind):
    def problem(factor):
        class Reaction(hm.NonlinearProblem):
            parameters = {"a": (0.5, 1)}

            def residual(self, u, v, mu):
                term = ufl.sin(factor * mu.a * (self.x[0] if kind == "moving" else u))
                return (
                    inner(grad(u), grad(v)) + (u + u**2 / 10 + term - 3 * self.x[0]) * v
                ) * self.dx

            def dirichlet(self, mu):
                return {"inlet": 1}

        return Reaction(hm.HiMod(hm.Channel(1), cells=2, modes=1))

    path = save(problem(1), hm.EIM(1e-3))
    assert hm.load(path, problem(1)).size
    with pytest.raises(hm.Error, match="linear form"):
        hm.load(path, problem(TINY))


@pytest.mark.parametrize(
    ("ends", "window", "is_affine"),
    [
        ((1e-6, 1e6), (1e-3, 1), True),
        ((1e-12, 1e3), (1e-11, 3e-11), True),
        ((0, 1e4), (0.1, 0.3), True),
        ((-1e3, 1e3), (-0.03, -0.01), True),
        ((-1e6, -1e-3), (-0.1, -0.01), True),
        ((1e-6, 1e2), (1e-5, 1e-4), False),
    ],
)
def test_a_change_in_the_low_decades_of_a_range_is_refused(tmp_path, ends, window, is_affine):
    class Wide(hm.EllipticProblem):
        parameters = {"q": (1, 2), "k": ends}
        factor = 1

        def bilinear_form(self, u, v, mu):
            return (mu.q * inner(grad(u), grad(v)) + u * v) * self.dx

        def linear_form(self, v, mu):
            inside = ufl.And(mu.k > window[0], mu.k < window[1])
            shape = 1 if is_affine else ufl.sin(mu.q * self.x[0])
            return mu.k * conditional(inside, self.factor, 1) * shape * v * self.dx

    problem, options = Wide(hm.HiMod(hm.Channel(1), 2, modes=1)), (hm.PODGalerkin(1), hm.EIM())
    problem.offline(*options, training=1, checkpoint=tmp_path).save(tmp_path / "model.npz")
    hm.load(tmp_path / "model.npz", problem)
    problem.factor = 1.01
    with pytest.raises(hm.Error, match="linear form"):
        hm.load(tmp_path / "model.npz", problem)
    with pytest.raises(hm.Error, match="linear form"):
        problem.offline(*options, training=1, checkpoint=tmp_path)
