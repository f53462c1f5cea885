import math

import pytest
from ufl import conditional, exp, sin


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
