"""Nonlinear problems and Navier-Stokes flow, against closed forms and dolfinx."""

import numpy as np
import pytest
import ufl
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq
from scipy.special import jv

import himod_rbnics as hm

CHANNEL = hm.Channel(1)
LINE = np.column_stack([np.linspace(0, 1, 11), np.zeros(11)])


def rod(cells=20):
    return hm.HiMod(CHANNEL, cells=cells, degree=3, modes=1)


class Bratu(hm.NonlinearProblem):
    parameters = {"heat": (0, 5)}

    def residual(self, u, v, mu):
        return (ufl.inner(ufl.grad(u), ufl.grad(v)) - mu.heat * ufl.exp(u) * v) * self.dx

    def dirichlet(self, mu):
        return {"inlet": 0, "outlet": 0}


class Flow(hm.NavierStokesProblem):
    viscosity = 1.0

    def bilinear_form(self, u, v, mu):
        return self.viscosity * ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx


def bratu_peak(heat, branch):
    theta = brentq(lambda x: x - np.sqrt(2 * heat) * np.cosh(x / 4), *branch)
    return 2 * np.log(np.cosh(theta / 4))


@pytest.mark.parametrize(
    "space", [rod, lambda: hm.FullOrder(CHANNEL, (30, 4))], ids=["HiMod", "FullOrder"]
)
def test_bratus_problem_is_solved_up_to_its_fold_and_refused_past_it(space):
    problem = Bratu(space())
    assert problem.solve([3.5])([0.5, 0]) == pytest.approx(bratu_peak(3.5, (0, 4.79)), rel=1e-4)
    with pytest.raises(hm.Error, match=r"residuals were \d.*reached \d.*heat=3\.6"):
        problem.solve([3.6])


def test_an_initial_value_selects_the_upper_branch():
    class Hot(Bratu):
        def initial_value(self, mu):
            return 12 * self.x[0] * (1 - self.x[0])

    assert Hot(rod()).solve([2])([0.5, 0]) == pytest.approx(bratu_peak(2, (4.8, 20)), rel=1e-5)
    assert Hot(rod()).solve([0]).norm() < 1e-12


def test_a_blow_up_in_time_is_an_error_that_names_the_time():
    with pytest.raises(hm.Error, match=r"did not converge.*heat=5, t=[01]\.\d"):
        Bratu(rod(4)).solve([5], hm.Unsteady(2, 0.05))


def test_a_diffusivity_may_vanish_at_zero():
    class Porous(hm.NonlinearProblem):
        def residual(self, u, v, mu):
            return u * ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx

        def dirichlet(self, mu):
            return {"inlet": 1, "outlet": 2}

    assert Porous(rod()).solve()(LINE) == pytest.approx(np.sqrt(1 + 3 * LINE[:, 0]), rel=1e-6)


@pytest.mark.parametrize(("power", "load"), [(4, 1), (4, 1e9), (3, 1e-6), (3, 0), (1.5, 1)])
def test_the_p_laplacian_is_solved_though_it_has_no_jacobian_at_zero(power, load):
    class Degenerate(hm.NonlinearProblem):
        def residual(self, u, v, mu):
            flux = ufl.inner(ufl.grad(u), ufl.grad(u)) ** (power / 2 - 1) * ufl.grad(u)
            return (ufl.inner(flux, ufl.grad(v)) - load * v) * self.dx - load * v * self.ds(
                "outlet"
            )

        def dirichlet(self, mu):
            return {"inlet": 0}

    q = power / (power - 1)
    exact = load ** (q - 1) * (2**q - (2 - LINE[1:, 0]) ** q) / q
    assert Degenerate(rod()).solve()(LINE[1:]) == pytest.approx(exact, rel=1e-7)


def test_a_problem_with_no_unique_solution_is_called_singular():
    class Floating(hm.NonlinearProblem):
        def residual(self, u, v, mu):
            return ((1 + u.dx(0) ** 2) * ufl.inner(ufl.grad(u), ufl.grad(v)) - v) * self.dx

    with pytest.raises(hm.Error, match="singular"):
        Floating(rod(4)).solve()


def test_a_residual_that_is_not_linear_in_v_is_refused():
    class Odd(Bratu):
        def residual(self, u, v, mu):
            return u * v * v * self.dx

    with pytest.raises(hm.Error, match="linear in v"):
        Odd(rod(2)).solve([1])


class Vortex(Flow):
    """u = cos(2 t) (y^2, x^2) and p = sin(2 t) (x - 1/2), in an enclosure."""

    def initial_value(self, mu):
        return ufl.as_vector([self.x[1] ** 2, self.x[0] ** 2, 0][: len(self.x)])

    def linear_form(self, v, mu):
        w, c, s = self.initial_value(mu), ufl.cos(2 * self.t), ufl.sin(2 * self.t)
        force = -2 * s * w + c**2 * ufl.grad(w) * w - c * ufl.div(ufl.grad(w))
        return (ufl.dot(force, v) + s * v[0]) * self.dx

    def dirichlet(self, mu):
        u = ufl.cos(2 * self.t) * self.initial_value(mu)
        return {"inlet": u, "outlet": u, "wall": u}


@pytest.mark.parametrize(
    "space",
    [
        lambda: hm.HiMod(CHANNEL, cells=2, modes=3),
        lambda: hm.HiMod(hm.Duct(1, 1, 1), cells=2, modes=2),
        lambda: hm.FullOrder(CHANNEL, cells=(2, 2)),
    ],
    ids=["HiMod", "HiMod 3D", "FullOrder"],
)
def test_an_enclosed_flow_is_second_order_in_time_in_velocity_and_pressure(space):
    problem, errors = Vortex(space()), []
    point = [0.8, 0.2, 0.1][: len(problem.x)]
    for step in (0.02, 0.01):
        last = problem.solve(hm.Unsteady(0.4, step))[-1]
        errors.append(
            [last(point)[1] - 0.64 * np.cos(0.8), last.pressure(point) - 0.3 * np.sin(0.8)]
        )
    assert np.log2(np.divide(*errors)) == pytest.approx([2, 2], abs=0.15)


@pytest.mark.parametrize("gravity", [0, 9.81])
@pytest.mark.parametrize("options", [(), (hm.Unsteady(0.3, 0.1),)], ids=["steady", "unsteady"])
def test_a_fluid_at_rest_stays_at_rest(gravity, options):
    class Tank(Flow):
        viscosity = 1e-6

        def linear_form(self, v, mu):
            return -gravity * v[1] * self.dx

        def dirichlet(self, mu):
            return {"inlet": 0, "outlet": 0, "wall": 0}

    found = Tank(hm.HiMod(CHANNEL, cells=4, modes=4)).solve(None, *options)
    assert found.velocity.norm() < 1e-9
    assert np.ravel(found.pressure([0.3, -0.4]))[-1] == pytest.approx(0.4 * gravity)


def test_continuation_reaches_the_cavity_flow_at_a_reynolds_number_of_1000():
    class Cavity(Flow):
        viscosity = 1e-3

        def dirichlet(self, mu):
            return {"inlet": (0, 1), "outlet": 0, "wall": 0}

    cells = (1 - np.cos(np.linspace(0, np.pi, 17))) / 2
    flow = Cavity(hm.HiMod(CHANNEL, cells=cells, degree=3, modes=20)).solve()
    # Botella and Peyret (1998): the least velocity on the middle line across the lid.
    assert flow([1 - 0.1717, 0])[1] == pytest.approx(-0.38857, rel=0.02)


def test_womersley_flow_is_met_to_four_digits():
    frequency, k = 100, 1j**1.5 * 10

    class Tube(Flow):
        def initial_value(self, mu):
            square, term, series = self.x[1] ** 2 + self.x[2] ** 2, -1 / jv(0, k), 0
            for n in range(1, 25):  # of the Bessel function
                term *= -(k**2) / (4 * n**2)
                series += float((term / (1j * frequency)).real) * (square**n - 1)
            return series, 0, 0

        def linear_form(self, v, mu):
            return hm.pressure_load(self, v, inlet=ufl.cos(frequency * self.t))

        def dirichlet(self, mu):
            return {"wall": 0, "inlet": hm.normal_flow(self), "outlet": hm.normal_flow(self)}

    tube = Tube(hm.HiMod(hm.Pipe(1), cells=1, modes=8, axisymmetric=True))
    run, r = tube.solve(hm.Unsteady(0.012, 1e-4, keep=20)), np.linspace(0, 1, 20)
    phases = np.exp(1j * frequency * run.times[run.kept, None])
    exact = ((1 - jv(0, k * r) / jv(0, k)) / (1j * frequency) * phases).real
    found = run([[0.5, y, 0] for y in r])[..., 0]
    assert found == pytest.approx(exact, abs=1e-4 * np.abs(exact).max())


def test_jeffery_hamel_flow_is_met_to_five_digits():
    angle, reynolds, nodes = np.radians(15), 30, np.linspace(0, 1, 60)

    def slopes(_, f):
        return f[1], f[2], -(2 * reynolds * angle * f[0] + 4 * angle**2) * f[1]

    f = solve_ivp(slopes, (0, 1), (1, 0, -5.446288), t_eval=nodes, rtol=1e-11, atol=1e-11).y[0]

    class Wedge(Flow):
        viscosity = angle / reynolds

        def dirichlet(self, mu):
            ray = ufl.as_vector([1 + self.x[0], self.x[1]])
            square = (ufl.atan(ray[1] / ray[0]) / angle) ** 2
            series = np.polyfit(nodes**2, f, 10)[::-1].tolist()
            u = sum(c * square**n for n, c in enumerate(series)) * ray / ufl.dot(ray, ray)
            return {"inlet": u, "outlet": u, "wall": 0}

    wedge = hm.Channel(1, width=lambda x: 2 * np.tan(angle) * (1 + x))
    flow = Wedge(hm.HiMod(wedge, cells=10, degree=4, modes=18)).solve()
    rays = np.column_stack([np.cos(angle * nodes), np.sin(angle * nodes)])
    assert flow(1.5 * rays - (1, 0)) == pytest.approx(f[:, None] * rays / 1.5, abs=1e-5 / 1.5)


def test_dean_flow_has_its_published_peak_speed():
    bend, unit = 100, 50**0.5

    class Coil(Flow):
        def dirichlet(self, mu):
            return {"wall": 0, "inlet": hm.flow_rate(self, 0.975 * 12 * np.pi * unit)}

    def place(s, r):
        return [(bend + r) * np.sin(s / bend), bend - (bend + r) * np.cos(s / bend), 0]

    coil = hm.Pipe(
        80, centerline=lambda s: (bend * ufl.sin(s / bend), bend * (1 - ufl.cos(s / bend)), 0)
    )
    cells = 40 * (1 - np.cos(np.linspace(0, np.pi, 17)))
    flow = Coil(hm.HiMod(coil, cells=cells, modes=15)).solve()
    number = -np.diff(flow.pressure([place(48, 0), place(64, 0)]))[0] / (16 * unit)
    speeds = np.linalg.norm(flow([place(56, r) for r in np.linspace(0, 1, 101)]), axis=1) / unit
    assert number == pytest.approx(96, rel=2e-3)
    assert speeds.max() == pytest.approx(23.34, rel=0.01)  # a straight pipe has 24


def test_a_stenosis_at_a_reynolds_number_of_100_recirculates_as_in_dolfinx():
    class Stenosis(Flow):
        viscosity = 0.01

        def dirichlet(self, mu):
            return {"wall": 0, "inlet": hm.flow_rate(self, 1)}

    channel = hm.Channel(5, width=lambda x: 1 - 0.5 * ufl.exp(-4 * (x - 1.5) ** 2))
    modal = Stenosis(hm.HiMod(channel, cells=40, modes=10)).solve()
    full = Stenosis(hm.FullOrder(channel, cells=(60, 14))).solve()
    assert hm.distance(modal.velocity, full.velocity, relative=True) < 0.01
    assert hm.distance(modal.pressure, full.pressure, relative=True) < 0.01
    assert modal([2.3, 0.42])[0] < 0 and full([2.3, 0.42])[0] < 0


def test_blood_in_si_units_has_the_profile_of_a_carreau_fluid():
    radius, length, gradient = 2e-3, 0.01, 500  # Pa / m

    def viscosity(square):
        return 0.00345 + (0.056 - 0.00345) * (1 + 3.313**2 * square) ** -0.3216

    class Blood(Flow):
        def bilinear_form(self, u, v, mu):
            strain = ufl.sym(ufl.grad(u))
            stress = 2 * viscosity(2 * ufl.inner(strain, strain)) * strain
            return ufl.inner(stress, ufl.grad(v)) / 1060 * self.dx

        def linear_form(self, v, mu):
            return hm.pressure_load(self, v, inlet=12 + gradient * length / 1060, outlet=12)

        def dirichlet(self, mu):
            return {"wall": 0, "inlet": hm.normal_flow(self), "outlet": hm.normal_flow(self)}

    def shear_rate(r):
        return brentq(lambda g: viscosity(g**2) * g - gradient * r / 2, 0, 1e4)

    flow = Blood(hm.HiMod(hm.Pipe(length, radius), cells=1, modes=8, axisymmetric=True)).solve()
    speed = quad(shear_rate, radius / 2, radius)[0]
    assert flow([length / 2, radius / 2, 0])[0] == pytest.approx(speed, rel=1e-3)


@pytest.mark.parametrize(("push", "speed"), [(-2, -2), (4, 2)])
def test_backflow_costs_the_dynamic_pressure_where_the_flow_enters_only(push, speed):
    @hm.Backflow("inlet")
    class Plug(Flow):
        """With slip, a drag of 1 and beta = 1: push = u + max(u, 0)^2 / 2."""

        def bilinear_form(self, u, v, mu):
            return super().bilinear_form(u, v, mu) + ufl.dot(u, v) * self.dx

        def linear_form(self, v, mu):
            return hm.pressure_load(self, v, inlet=push)

        def dirichlet(self, mu):
            return {"wall": (None, 0)}

    flow = Plug(hm.HiMod(CHANNEL, cells=2, modes=3)).solve()
    assert flow([0.5, 0.2]) == pytest.approx([speed, 0], abs=1e-9)


@pytest.mark.parametrize("options", [{"beta": None}, {"beta": -1}, {"boundary": None}], ids=str)
def test_bad_backflow_settings_are_refused(options):
    with pytest.raises(hm.Error, match=next(iter(options))):
        hm.Backflow(**options)


@pytest.mark.parametrize("growth", [lambda u: u**2, lambda u: u.dx(0) ** 2])
def test_pure_neumann_diffusion_is_singular_with_robin_modes_too(growth):
    class Insulated(hm.NonlinearProblem):
        def residual(self, u, v, mu):
            return ((1 + growth(u)) * ufl.inner(ufl.grad(u), ufl.grad(v)) - v) * self.dx

    with pytest.raises(hm.Error, match="singular"):
        Insulated(hm.HiMod(CHANNEL, 3, modes=3, basis=hm.Educated(robin=1))).solve()
