import math
import warnings

import numpy as np
import pytest
from ufl import atan2, conditional, cos, cosh, exp, grad, inner, sin, sqrt, tanh

import himod_rbnics as hm
from himod_rbnics.errors import QuadratureWarning


@pytest.mark.parametrize(
    ("integrand", "expected"),
    [
        (lambda x, y: sin(40 * x) ** 2, 1 - math.sin(160) / 160),
        (lambda x, y: exp(-((x - 0.71) ** 2 + (y - 0.4) ** 2) / 1e-3), math.pi * 1e-3),
        (lambda x, y: conditional(x < 0.7123, x, 0), 0.7123**2 / 2),
        (lambda x, y: conditional(y < 0.3123, 1, 0), 0.6246),
        (lambda x, y: conditional(abs(y - 0.6234) < 2.5e-4, 1, 0), 1e-3),
    ],
)
def test_smooth_data_and_aligned_jumps_are_integrated_to_round_off(integrate, integrand, expected):
    assert integrate(lambda s, mu: integrand(*s.x) * s.dx) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(("radius", "tolerance"), [(0.3, 1e-4), (0.03, 2e-3)])
def test_a_disc_has_its_area(integrate, radius, tolerance):
    def disc(self, mu):
        inside = (self.x[0] - 0.7123) ** 2 + (self.x[1] - 0.6) ** 2 < radius**2
        return conditional(inside, 1, 0) * self.dx

    assert integrate(disc) == pytest.approx(math.pi * radius**2, rel=tolerance)


def test_a_chosen_degree_is_honoured(integrate):
    midpoint = integrate(lambda s, mu: s.x[0] ** 2 * s.dx(degree=1), cells=1)
    assert midpoint == pytest.approx(2)


@pytest.mark.parametrize(
    ("bump", "expected"),
    [
        (lambda d: conditional(abs(d) < 1, (1 - d**2) ** 4, 0), 256 / 315),
        (lambda d: d**4 * exp(-(d**2)), 0.75 * math.sqrt(math.pi)),
        (lambda d: conditional(d > 0, exp(-d), 0), 1),
    ],
)
def test_a_moving_source_far_from_the_inlet_keeps_its_digits(integrate, bump, expected):
    found = integrate(lambda s, mu: bump(s.x[0] - mu.a) * s.dx, length=1000, cells=1000)
    assert found == pytest.approx(expected, rel=1e-10)


#: Functions of the distance in units of their width, with their integrals.
NARROW = {
    "gaussian": (lambda d: exp(-(d**2)), math.sqrt(math.pi)),
    "hollow": (lambda d: d**4 * exp(-(d**2)), 0.75 * math.sqrt(math.pi)),
    "rational": (lambda d: (1 + d**2) ** -4, 5 * math.pi / 16),
    "secant": (lambda d: cosh(d) ** -2, 2),
    "plateau": (lambda d: tanh(d + 2) - tanh(d - 2), 8),
    "strip": (lambda d: conditional(d**2 < 1, 1, 0), 2),
}


@pytest.mark.parametrize("name", NARROW)
@pytest.mark.parametrize("axis", [0, 1])
def test_a_narrow_source_has_its_integral_or_warns(integrate, name, axis):
    source, area = NARROW[name]
    random = np.random.default_rng(0)
    for width, background in zip(np.geomspace(1e-2, 1e-7, 6), [0, 1] * 3, strict=True):
        unit, place = 10 ** random.uniform(-6, 4), random.uniform(0.3, 0.7)

        def form(s, mu, width=width, background=background, unit=unit, place=place):
            return (background + source((s.x[axis] / unit - place) / width) / width) * s.dx

        with warnings.catch_warnings(record=True, action="always") as caught:
            found = integrate(form, length=unit, upper=unit) / unit**2
        error = abs(found / (area + background) - 1)
        assert [each.category for each in caught] in ([], [QuadratureWarning])
        assert error > 1e-7 if caught else error < 1e-5


def test_a_point_source_and_a_short_wave_warn(integrate):
    for integrand in (
        lambda x, y: exp(-1e9 * ((x - 0.71) ** 2 + (y - 0.4) ** 2)),
        lambda x, y: sin(1e5 * x) ** 2,
    ):
        with pytest.warns(QuadratureWarning, match="along the fiber"):
            integrate(lambda s, mu, f=integrand: f(*s.x) * s.dx)


def test_the_remedies_for_a_narrow_source_work(integrate):
    def along(s, mu):
        return exp(-20 * (s.x[0] - 3137) ** 2) * s.dx

    def across(s, mu):
        return exp(-2e4 * (s.x[1] - 0.3) ** 2) * s.dx(degree=1000)

    found = integrate(along, length=1e4, cells=[0, 3135, 3139, 1e4])
    assert found == pytest.approx(math.sqrt(math.pi / 20), rel=1e-10)
    assert integrate(across, cells=1) == pytest.approx(2 * math.sqrt(math.pi / 2e4), rel=1e-6)


@pytest.mark.parametrize("count", [6, 8, 11, 17, 30])
def test_strips_around_a_pipe_have_their_integrals_or_warn(count):
    class Strips(hm.EllipticProblem):
        def bilinear_form(self, u, v, mu):
            return u * v * self.dx

        def linear_form(self, v, mu):
            return cos(count * atan2(self.x[2], self.x[1])) * v * self.ds("wall")

    with warnings.catch_warnings(
        record=True, action="always", category=QuadratureWarning
    ) as caught:
        size = Strips(hm.HiMod(hm.Pipe(1, 1), 1, 1, 6)).solve().norm()
    assert size < 1e-12 or (caught and count > 8)  # the wave is orthogonal to all modes


def test_a_mild_singularity_is_integrated_in_silence(integrate):
    assert integrate(lambda s, mu: sqrt(s.x[0]) * s.dx) == pytest.approx(2**2.5 / 3, rel=1e-7)


@pytest.mark.parametrize("count", [10, 11, 12, 13])
def test_an_output_weighted_by_strips_is_right_or_warns(count):
    class Weighted(hm.EllipticProblem):
        """u = 1 + y + y z, which is orthogonal to the weight."""

        def bilinear_form(self, u, v, mu):
            return u * v * self.dx

        def linear_form(self, v, mu):
            return (1 + self.x[1] + self.x[1] * self.x[2]) * v * self.dx

        def outputs(self, u, mu):
            return {"moment": cos(count * atan2(self.x[2], self.x[1])) * u * self.ds("wall")}

    with warnings.catch_warnings(record=True, action="always") as caught:
        moment = Weighted(hm.HiMod(hm.Pipe(1, 1), 1, 1, 6)).solve().outputs["moment"]
    assert abs(moment) < 1e-12 or QuadratureWarning in [each.category for each in caught]


def test_a_wave_in_the_constant_part_of_a_square_does_not_warn():
    class Misfit(hm.EllipticProblem):
        """u = 0, and the square of the target has the wave 12, which multiplies no mode."""

        def bilinear_form(self, u, v, mu):
            return u * v * self.dx

        def outputs(self, u, mu):
            target = cos(6 * atan2(self.x[2], self.x[1]))
            return {"misfit": (u - target) ** 2 * self.ds("wall")}

    problem = Misfit(hm.HiMod(hm.Pipe(1, 1), 1, 1, 28))
    assert problem.solve().outputs["misfit"] == pytest.approx(math.pi, rel=1e-12)
    problem.operators()


@pytest.mark.parametrize("speed", [1e-3, 1, 100])
def test_an_upwinded_wind_that_vanishes_on_the_wall_of_a_pipe_is_no_narrow_peak(speed):
    @hm.SUPG()
    class Heated(hm.EllipticProblem):
        """Its source is the one that makes the temperature equal to x."""

        @property
        def capacity(self):
            return 4.18e6 * speed * (1 - (self.x[1] ** 2 + self.x[2] ** 2) / 1e-6)

        def bilinear_form(self, u, v, mu):
            return (0.6 * inner(grad(u), grad(v)) + self.capacity * u.dx(0) * v) * self.dx

        def linear_form(self, v, mu):
            return self.capacity * v * self.dx

        def dirichlet(self, mu):
            return {"inlet": 0, "outlet": 0.1}

    with warnings.catch_warnings(action="error", category=QuadratureWarning):
        solution = Heated(hm.HiMod(hm.Pipe(0.1, 1e-3), 20, modes=3)).solve()
    assert solution([0.033, 0, 5e-4]) == pytest.approx(0.033, rel=1e-4)
