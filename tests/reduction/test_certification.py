"""A certified estimate is never below the distance to what `problem.solve` returns."""

import warnings

import numpy as np
import pytest
import ufl
from ufl import dot, grad, inner

import himod_rbnics as hm
from himod_rbnics import rbnics
from himod_rbnics.cases import flow, transport
from himod_rbnics.reduction import anchors

pytestmark = pytest.mark.filterwarnings("ignore:The cell Peclet number")


def wavy(unit=1.0):
    return hm.Channel(3 * unit, width=lambda x: unit * (1 + 0.3 * ufl.sin(2 * x / unit)))


def probes(problem, rom, count):
    """Random points, two opposite corners, and points at which only round-off is left."""
    corners = np.transpose(list(problem.parameters.values()))
    chosen = rom.history["points"][:2] if hasattr(rom, "history") else corners[:0]
    return np.vstack([problem.sample(count, seed=7), corners, chosen])


def distances(reduced, truth):
    """The errors by field, measured by quadrature and not by the matrices that the bound uses."""
    if hasattr(truth, "times"):
        steps = range(len(truth.times))
        return {"u": max(hm.distance(reduced[k], truth[k], "H1") for k in steps)}
    if not hasattr(truth, "pressure"):
        return {"u": hm.distance(reduced, truth, "H1")}
    return {
        "velocity": hm.distance(reduced.velocity, truth.velocity, "H1"),
        "pressure": hm.distance(reduced.pressure, truth.pressure, "L2"),
    }


def effectivities(problem, rom, count=3, sizes=None, options=()):
    """Check the bound of each field and output, and return those of the fields over the errors."""
    assert rom.certified
    points, ratios = probes(problem, rom, count), []
    truths = [problem.solve(point, *options) for point in points]
    for n in sizes or range(rom.size + 1):
        online = rom.solve(points, n)
        errors = list(map(distances, rom.reconstruct(online), truths))
        for field in errors[0]:
            error = np.array([row[field] for row in errors])
            bound = rom.estimate_error(points, n, field=field)
            assert np.isfinite(bound).all() and (error <= bound).all(), (n, field, error / bound)
            ratios += list(bound / np.maximum(error, 1e-300))
        for name in online.outputs if online.times is None else ():
            error = np.abs(online.outputs[name] - [truth.outputs[name] for truth in truths])
            bound = rom.estimate_error(points, n, output=name)
            assert np.isfinite(bound).all() and (error <= bound).all(), (n, name, error / bound)
    return np.array(ratios)


def random_problem(seed, scale=1.0, unit=1.0):
    """Inflow through a Robin wall and a negative reaction, so that it is often not coercive."""
    k, wind, sink, phase = np.random.default_rng(seed).uniform([1, 1, 0, 0], [3, 6, 1, 6]).tolist()

    class Random(hm.EllipticProblem):
        parameters = {"a": (0.5, 2), "b": (-1, 1)}

        def bilinear_form(self, u, v, mu):
            x = self.x / unit
            diffusion = (mu.a + ufl.exp(mu.b) * ufl.sin(k * x[0] + phase) ** 2) * unit**2
            advection = wind * unit * (u.dx(0) + ufl.sin(2 * mu.b) * u.dx(1)) * v
            interior = diffusion * inner(grad(u), grad(v)) + advection - sink * mu.b * u * v
            return scale * (interior * self.dx + unit * u * v * self.ds("wall"))

        def linear_form(self, v, mu):
            x = self.x / unit
            return scale * (ufl.cos(k * x[0]) + mu.a * mu.b * x[1]) * v * self.dx

        def dirichlet(self, mu):
            return {"inlet": (seed % 2) * (mu.b + ufl.sqrt(mu.a) * self.x[1] / unit)}

        def outputs(self, u, mu):
            return {
                "linear": mu.a * u * self.ds("outlet"),
                "quadratic": ((u - mu.b) ** 2 + unit * u * u.dx(0)) * self.dx,
            }

    return Random


class Compliant(hm.EllipticProblem):
    parameters = {"k": (0.1, 10), "c": (0, 5)}

    def bilinear_form(self, u, v, mu):
        conductivity = ufl.conditional(self.x[0] < 1.5, mu.k, 1)
        return (conductivity * inner(grad(u), grad(v)) + mu.c * u * v) * self.dx

    def linear_form(self, v, mu):
        return v * self.dx

    def dirichlet(self, mu):
        return {"inlet": 0, "bottom": 0}

    def outputs(self, u, mu):
        return {"heat": u * self.dx}


class Helmholtz(hm.EllipticProblem):
    parameters = {"k2": (0.5, 6)}  # the eigenvalues 1 and 4 lie inside

    def bilinear_form(self, u, v, mu):
        return (inner(grad(u), grad(v)) - mu.k2 * u * v) * self.dx

    def linear_form(self, v, mu):
        return self.x[0] * v * self.dx

    def dirichlet(self, mu):
        return {"inlet": 0, "outlet": 0}


def resonator(kind=Helmholtz):
    return kind(hm.HiMod(hm.Channel(np.pi), cells=8, degree=1, modes=1))


def resonance(j):
    """The eigenvalues of linear elements on (0, pi), in closed form."""
    h = np.pi / 8
    return 6 / h**2 * (1 - np.cos(j * h)) / (2 + np.cos(j * h))


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_holds_on_random_problems_at_every_size(seed):
    problem = random_problem(seed)(hm.HiMod(wavy(), cells=8, modes=3))
    method = hm.PODGalerkin(5) if seed > 1 else hm.ReducedBasis(5)
    rom = problem.offline(method, hm.Certified(), training=20)
    assert np.median(effectivities(problem, rom)) < 3


@pytest.mark.parametrize(("scale", "unit"), [(1e8, 1), (1e-8, 1), (1, 1e-3), (1, 1e3)])
def test_the_bound_holds_down_to_round_off_in_any_units(scale, unit):
    problem = random_problem(5, scale, unit)(hm.HiMod(wavy(unit), cells=6, modes=2))
    rom = problem.offline(hm.ReducedBasis(), hm.Certified(), training=60)
    effectivities(problem, rom, sizes=(2, rom.size))
    point = rom.history["points"][0]
    assert rom.estimate_error(point) < 1e-5 * problem.solve(point).norm("H1")


@pytest.mark.parametrize(("cells", "modes"), [(1, 1), (1, 2), (2, 2)])
def test_the_bound_holds_in_a_space_of_a_few_unknowns(cells, modes):
    problem = random_problem(1)(hm.HiMod(wavy(), cells, degree=1, modes=modes))
    effectivities(problem, problem.offline(hm.ReducedBasis(), hm.Certified(), training=10))


def test_a_space_that_the_dirichlet_data_fix_has_no_error():
    class Fixed(Compliant):
        def dirichlet(self, mu):
            return {"inlet": mu.k, "outlet": 1}

    problem = Fixed(hm.HiMod(hm.Channel(3), cells=1, degree=1, modes=1))
    with pytest.warns(hm.HiModWarning, match="size 0"):
        rom = problem.offline(hm.ReducedBasis(), hm.Certified(), training=3)
    assert rom.estimate_error([2, 1]) == 0
    assert rom.solve([2, 1]).outputs["heat"] == pytest.approx(4.5)


def test_the_bound_holds_on_a_full_mesh():
    problem = Compliant(hm.FullOrder(wavy(), (5, 2), degree=1))
    rom = problem.offline(hm.ReducedBasis(4), hm.Certified(), training=20)
    effectivities(problem, rom, sizes=(1, 4))


def test_the_papers_problem_is_certified_although_it_is_not_coercive():
    problem = transport.Transport(transport.himod(16))
    rom = problem.offline(hm.ReducedBasis(8), hm.Certified())
    assert np.median(effectivities(problem, rom, 10, sizes=(4, 8))) < 3


def test_the_bound_holds_where_the_length_and_the_width_are_parameters():
    class Stretched(Compliant):
        parameters = {"length": (1, 5), "width": (0.2, 2)}

        def bilinear_form(self, u, v, mu):
            return (inner(grad(u), grad(v)) + 3 * u.dx(0) * v) * self.dx

    channel = hm.Channel(lambda mu: mu.length, width=lambda x, mu: mu.width)
    problem = Stretched(hm.HiMod(channel, cells=6, modes=3))
    effectivities(problem, problem.offline(hm.ReducedBasis(4), hm.Certified()))


def test_the_bound_of_a_compliant_output_is_quadratic_in_the_error():
    problem = Compliant(hm.HiMod(wavy(), cells=8, modes=4))
    rom = problem.offline(hm.ReducedBasis(8), hm.Certified())
    effectivities(problem, rom, sizes=(2, 8))
    for point in problem.sample(5, seed=3):
        for n in (2, 5, 8):
            error = hm.distance(rom.reconstruct(rom.solve(point, n)), problem.solve(point), "H1")
            # The output's error is a(e, e), and the form's norm is at most 10.
            assert rom.estimate_error(point, n, output="heat") < 2 * 10 * error**2


def fits(weight):
    class Fit(Compliant):
        def outputs(self, u, mu):
            return {"misfit": weight(self.x) * (u - ufl.sin(5 * self.x[0])) ** 2 * self.dx}

    problem = Fit(hm.HiMod(wavy(), cells=3, modes=2))
    rom = problem.offline(hm.ReducedBasis(), hm.Certified())
    return effectivities(problem, rom, 1, sizes=(1, rom.size))


def test_the_bound_of_a_square_holds_where_only_its_quadrature_differs():
    assert fits(lambda x: ufl.exp(x[0])).min() >= 1


def test_the_bound_of_a_square_holds_across_an_oblique_jump():
    assert fits(lambda x: ufl.conditional(x[0] + x[1] < 1.3, 1, 0)).min() >= 1


def random_squares(seed):
    """Squares that no rule integrates exactly, or whose integrals are mere round-off."""
    random = np.random.default_rng(seed)
    k, power, size = random.uniform([2, -0.45, 3], [6, -0.1, 7]).tolist()
    degree = int(random.integers(1, 5))

    class Squares(Compliant):
        def bilinear_form(self, u, v, mu):
            return (mu.k * inner(grad(u), grad(v)) + mu.c * u * v) * self.dx

        def dirichlet(self, mu):
            return {"inlet": 1 + (seed % 2) * self.x[1]}

        def outputs(self, u, mu):
            x, y = self.x[0], self.x[1]
            return {
                "degree": (u - mu.c * ufl.cos(k * (x + y))) ** 2 * self.dx(degree=degree),
                "singular": (u - x**power) ** 2 * self.ds("wall"),
                "odd": ufl.sin(k * y) * (u - 10**size) ** 2 * self.dx,
                "steep": u**2 / (1 + (k * y) ** 2) * self.dx + mu.k * u * self.ds("outlet"),
            }

    return Squares


@pytest.mark.parametrize(
    ("seed", "shape", "options"),
    [
        (0, hm.Channel(2), {"modes": 1}),
        (1, hm.Channel(2), {"modes": 4}),
        (2, hm.Pipe(2, 0.5), {"modes": 2, "axisymmetric": True}),
        (3, hm.Pipe(2, 0.5), {"modes": 3}),
        (4, hm.Duct(2, 1, 1), {"modes": 1}),
    ],
)
@pytest.mark.filterwarnings("ignore:The quadrature does not resolve")  # the singular target
def test_a_model_and_its_truth_compute_the_same_square(seed, shape, options):
    problem = random_squares(seed)(hm.HiMod(shape, cells=2, **options))
    rom = problem.offline(hm.ReducedBasis(), hm.Certified(), training=12)
    effectivities(problem, rom, 1, sizes=(1, rom.size))


def test_a_square_has_the_value_of_the_rule_that_the_user_has_set():
    class Misfit(Compliant):
        def linear_form(self, v, mu):
            return None

        def dirichlet(self, mu):
            return {"inlet": 1}

        def outputs(self, u, mu):
            return {"misfit": (u - ufl.cos(3 * self.x[1])) ** 2 * self.dx(degree=2)}

    problem = Misfit(hm.HiMod(hm.Channel(2), cells=2, modes=4))
    rom = problem.offline(hm.ReducedBasis(), training=[[1, 0]])
    # u is 1. Across the section, the rule is raised to the 4 points that cubic modes need.
    points, weights = np.polynomial.legendre.leggauss(4)
    exact = weights @ (1 - np.cos(3 * points / 2)) ** 2
    for solver in (problem, rom):
        assert solver.solve([1, 0]).outputs["misfit"] == pytest.approx(exact, rel=1e-12)


def test_the_bound_of_a_square_is_as_sharp_on_a_small_domain():
    def relative_bound(unit):
        class Small(Compliant):
            def bilinear_form(self, u, v, mu):
                return (mu.k * inner(grad(u), grad(v)) + mu.c / unit**2 * u * v) * self.dx

            def linear_form(self, v, mu):
                return None

            def dirichlet(self, mu):
                return {"inlet": 1}

            def outputs(self, u, mu):
                return {"square": u**2 * self.dx, "flux": unit * u * u.dx(0) * self.ds("inlet")}

        problem = Small(hm.HiMod(hm.Channel(unit, width=unit), cells=4, modes=1))
        rom = problem.offline(hm.ReducedBasis(2), hm.Certified(), training=10)
        effectivities(problem, rom, 1, sizes=(0, 2))
        return rom.estimate_error([1, 3], output="square") / unit**2

    assert relative_bound(1e-6) == pytest.approx(relative_bound(1e-2), rel=0.1)


@pytest.mark.parametrize(("size", "cells"), [(1e-8, 4), (1e-7, 4), (1e-6, 100), (1e-5, 100)])
def test_a_norm_that_is_singular_to_round_off_is_not_blamed_on_the_problem(size, cells):
    class Cooled(Compliant):
        def bilinear_form(self, u, v, mu):
            return mu.k * inner(grad(u), grad(v)) * self.dx + u * v / size * self.ds("wall")

        def dirichlet(self, mu):
            return {}

    problem = Cooled(hm.HiMod(hm.Channel(size, width=size), cells, modes=2))
    for ask in (
        lambda: problem.offline(hm.ReducedBasis(2), hm.Certified()),
        lambda: problem.offline(hm.ReducedBasis(2)),
        lambda: problem.stability_factor([1, 1]),
    ):
        with pytest.raises(hm.Error, match=r"inner product is singular.*smaller unit"):
            ask()


def test_the_bound_holds_for_a_vector_unknown():
    class Coupled(Compliant):
        components = 2

        def bilinear_form(self, u, v, mu):
            return (mu.k * inner(grad(u), grad(v)) + mu.c * (u[0] * v[1] - u[1] * v[0])) * self.dx

        def linear_form(self, v, mu):
            return v[0] * self.dx

        def dirichlet(self, mu):
            return {"inlet": (0, mu.c), "top": (None, 0)}

        def outputs(self, u, mu):
            return {"product": u[0] * u[1] * self.dx}

    problem = Coupled(hm.HiMod(wavy(), cells=4, modes=2))
    effectivities(problem, problem.offline(hm.ReducedBasis(3), hm.Certified()), 2)


class Thickening(flow.PumpedFlow):
    def bilinear_form(self, u, v, mu):
        viscosity = mu.nu + mu.fx * ufl.exp(-((self.x[0] - 3) ** 2))
        return 2 * viscosity * inner(ufl.sym(grad(u)), grad(v)) * self.dx


class Cavity(hm.StokesProblem):
    parameters = {"nu": (0.1, 1), "f": (0, 5)}

    def bilinear_form(self, u, v, mu):
        return (mu.nu * inner(grad(u), grad(v)) + dot(u, v)) * self.dx

    def linear_form(self, v, mu):
        return (mu.f * self.x[1] * v[0] + self.x[0] * v[1]) * self.dx

    def dirichlet(self, mu):
        return {"wall": 0, "inlet": 0, "outlet": 0}

    def outputs(self, u, p, mu):
        return {"pressure": p * self.ds("inlet"), "energy": dot(u, u) * self.dx}


@pytest.mark.parametrize("kind", [flow.Flow, Thickening, Cavity])
def test_the_velocity_and_the_pressure_each_have_a_bound(kind):
    problem = kind(hm.HiMod(flow.channel(), cells=9, modes=4))
    rom = problem.offline(hm.ReducedBasis(4), hm.Certified(), training=20)
    effectivities(problem, rom, 2)
    point = problem.sample(1)[0]
    parts = [rom.estimate_error(point, 1, field=name) for name in ("velocity", "pressure")]
    assert rom.estimate_error(point, 1) == pytest.approx(sum(parts))


def test_a_flow_has_a_bound_on_a_channel_of_any_length():
    problem = type("Long", (Cavity,), {"parameters": Cavity.parameters | {"length": (1, 3)}})(
        hm.HiMod(hm.Channel(lambda mu: mu.length), cells=4, modes=4)
    )
    effectivities(problem, problem.offline(hm.PODGalerkin(3), hm.Certified(), training=10), 2)


def test_a_flow_whose_modes_vary_by_cell_has_a_bound():
    problem = Cavity(hm.HiMod(wavy(), cells=4, modes=[3, 3, 5, 3]))
    effectivities(problem, problem.offline(hm.ReducedBasis(2), hm.Certified(), training=5), 1)


def test_a_flow_in_a_microchannel_has_a_bound_in_metres():
    class Creeping(hm.StokesProblem):
        parameters = {"nu": (1e-3, 4e-3)}

        def bilinear_form(self, u, v, mu):
            return mu.nu * inner(grad(u), grad(v)) * self.dx

        def linear_form(self, v, mu):
            return hm.pressure_load(self, v, inlet=100)

        def dirichlet(self, mu):
            return {"wall": 0}

        def outputs(self, u, p, mu):
            return {"flux": u[0] * self.ds("outlet"), "energy": dot(u, u) * self.dx}

    small, large = (Creeping(hm.HiMod(hm.Pipe(10 * r, r), cells=20, modes=6)) for r in (1e-6, 1e-3))
    # The inf-sup constant has no unit, but for the share r^2 of the L2 norm in that of H1.
    assert small.stability_factor([1e-3]) == pytest.approx(large.stability_factor([1e-3]), rel=1e-4)
    rom = small.offline(hm.ReducedBasis(1), hm.Certified(), training=3)
    effectivities(small, rom, 1, sizes=[1])


def test_a_flow_that_is_no_saddle_point_is_refused():
    class Lopsided(rbnics.StokesProblem):
        def compute_theta(self, term):
            if term not in ("a", "b", "bt", "f"):
                raise ValueError(term)
            return (self.mu[0] if term == "bt" else 1.0,)

        def assemble_operator(self, term):
            forms = {
                "a": (inner(grad(self.u), grad(self.v)) + dot(self.u, self.v)) * self.dx,
                "b": -ufl.div(self.u) * self.q * self.dx,
                "bt": -ufl.div(self.v) * self.p * self.dx,
                "f": self.x[0] * self.v[0] * self.dx,
            }
            if term not in forms:
                raise ValueError(term)
            return (forms[term],)

    problem = Lopsided(hm.HiMod(hm.Channel(2), cells=3, modes=4))
    problem.set_mu_range([(1e-3, 1e-2)])
    with pytest.raises(hm.Error, match="transpose of its divergence"):
        problem.offline(hm.ReducedBasis(2), hm.Certified(), training=4)


class Heating(Compliant):
    def bilinear_form(self, u, v, mu):
        return (mu.k * inner(grad(u), grad(v)) + mu.c * (1 + self.t) * u.dx(0) * v) * self.dx

    def dirichlet(self, mu):
        return {"inlet": mu.c * ufl.sin(3 * self.t), "wall": 0}

    def initial_value(self, mu):
        return mu.k * self.x[0]


@pytest.mark.parametrize(("order", "step"), [(1, 0.1), (2, 0.1), (2, 1e-7), (2, 100)])
def test_the_bound_holds_at_every_time_step(order, step):
    problem, time = Heating(hm.HiMod(wavy(), 5, modes=2)), hm.Unsteady(4 * step, step, order=order)
    rom = problem.offline(hm.ReducedBasis(), hm.Certified(), time, training=6)
    effectivities(problem, rom, 1, sizes=(0, 2, rom.size), options=[time])


def test_a_form_that_is_not_coercive_within_the_first_step_has_no_bound():
    class Late(Helmholtz):
        def bilinear_form(self, u, v, mu):
            growth = ufl.conditional(self.t < 0.4, 1 + mu.k2, 0)
            return (inner(grad(u), grad(v)) - growth * u * v) * self.dx

    with pytest.raises(hm.Error, match="No stability bound"):
        resonator(Late).offline(
            hm.ReducedBasis(2), hm.Certified(max_anchors=5), hm.Unsteady(1, 0.5)
        )


def test_the_bound_holds_up_to_a_resonance_and_is_infinite_at_it():
    problem = resonator()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hm.HiModWarning)
        rom = problem.offline(hm.ReducedBasis(2), hm.Certified())
    assert np.isinf(rom.estimate_error([[resonance(1)], [resonance(2)]])).all()
    for k2 in resonance(2) + np.outer([-1, 1], [1, 0.1, 1e-2, 1e-3]).ravel():
        error = hm.distance(rom.reconstruct(rom.solve([k2])), problem.solve([k2]), "H1")
        assert error <= rom.estimate_error([k2]) < np.inf


def test_past_the_work_limit_the_bound_is_infinite_and_a_warning_says_where():
    problem = resonator()
    with pytest.warns(hm.HiModWarning, match=r"at k2=.*max_anchors=1 "):
        rom = problem.offline(hm.ReducedBasis(2), hm.Certified(max_anchors=1), training=[2.5])
    assert np.isfinite(rom.estimate_error([2.5])) and np.isinf(rom.estimate_error([5.5]))


def windy(wind):
    class Windy(Compliant):
        parameters = {f"b{k}": (0, 10) for k in range(1, 13)}

        def bilinear_form(self, u, v, mu):
            speed = sum(getattr(mu, f"b{k}") * wind(k, self.x) for k in range(1, 13))
            return (inner(grad(u), grad(v)) / 10 + speed * u.dx(0) * v) * self.dx

    return Windy(hm.HiMod(hm.Channel(3), cells=4, modes=2))


def test_twelve_winds_that_keep_the_form_coercive_are_covered():
    problem = windy(lambda k, x: ufl.cos(k * x[1]) ** 2)
    effectivities(problem, problem.offline(hm.ReducedBasis(2), hm.Certified()), 2, sizes=[2])


def test_a_range_that_cannot_be_covered_is_given_up_after_a_few_anchors(monkeypatch):
    calls, estimate = [], anchors.inf_sup_constant
    monkeypatch.setattr(anchors, "inf_sup_constant", lambda *a: calls.append(1) or estimate(*a))
    monkeypatch.setattr(anchors, "_SAMPLES", 10_000)
    with pytest.warns(hm.HiModWarning, match="too wide for max_anchors=500"):
        rom = windy(lambda k, x: ufl.sin(k * x[0])).offline(hm.ReducedBasis(10), hm.Certified())
    assert len(calls) < 10
    assert rom.size == 10  # so the greedy has chosen points that have no bound too


def test_there_is_no_bound_outside_the_range():
    rom = Compliant(hm.HiMod(wavy(), 3, modes=2)).offline(hm.ReducedBasis(2), hm.Certified())
    with pytest.warns(hm.HiModWarning, match="k=10.1 lies outside"):
        for options in ({}, {"output": "heat"}, {"field": "u"}):
            bounds = rom.estimate_error([[10, 1], [10.1, 1]], **options)
            assert list(np.isinf(bounds)) == [False, True]


def test_a_problem_with_no_bound_anywhere_is_refused_naming_a_parameter():
    class Growing(Helmholtz):
        parameters = {"k2": (2, 3)}

    with pytest.raises(hm.Error, match=r"100.00% .* at k2="):
        resonator(Growing).offline(hm.ReducedBasis(2), hm.Certified(), hm.Unsteady(1, 0.5))


def test_a_problem_without_parameters_is_certified():
    class Plain(Helmholtz):
        parameters = {}

        def bilinear_form(self, u, v, mu):
            return (inner(grad(u), grad(v)) - 2 * u * v) * self.dx

    problem = resonator(Plain)
    rom = problem.offline(hm.ReducedBasis(), hm.Certified())
    assert rom.estimate_error(n=0) == pytest.approx(problem.solve().norm("H1"), rel=2e-3)
    assert rom.estimate_error() < 1e-10
