"""Axisymmetry is checked behind switches and pulses too."""

import numpy as np
import pytest
import ufl
from ufl import conditional, exp

import himod_rbnics as hm


def heated(source):
    class Heated(hm.EllipticProblem):
        parameters = {"a": (0, 1)}

        def bilinear_form(self, u, v, mu):
            return ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx

        def linear_form(self, v, mu):
            return (4 + source(*self.x, self.t, mu.a)) * v * self.dx

        def dirichlet(self, mu):
            return {"wall": 0}

    return Heated(hm.HiMod(hm.Pipe(1, 1), cells=2, modes=2, axisymmetric=True))


@pytest.mark.parametrize(
    "source",
    [
        lambda x, y, z, t, a: conditional(t > 2, y, 0),
        lambda x, y, z, t, a: conditional(ufl.Or(t < 2, t > 9), 0, y),
        lambda x, y, z, t, a: exp(-10 * (t - 5) ** 2) * y,
        lambda x, y, z, t, a: ufl.max_value(a - 0.999, 0) * y,
        lambda x, y, z, t, a: conditional(abs(x - 0.3) < 1e-6, y, 0),
        lambda x, y, z, t, a: exp(-20 * ((x + 4 - t) ** 2 + (y - 0.5) ** 2 + z**2)),
    ],
)
def test_an_asymmetry_that_is_mostly_switched_off_is_refused(source):
    with pytest.raises(hm.Error, match="not axisymmetric"):
        heated(source).solve([1], hm.Unsteady(end=6, step=1))


def test_a_symmetric_source_may_be_switched_on_late():
    def source(x, y, z, t, a):
        return conditional(t > 2, 16 * a * (y**2 + z**2), 0) + exp(-t - y**2 - z**2)

    run = heated(source).solve([1], hm.Unsteady(end=40, step=2))
    np.testing.assert_allclose(run[-1]([0.5, 0.3, 0.4]), 2 - 0.5**2 - 0.5**4, rtol=1e-10)
    with pytest.raises(hm.Error, match="Pick a step"):
        hm.distance(run, run[-1])


def test_a_swirl_in_the_initial_value_alone_is_refused_as_such():
    class Spinning(hm.StokesProblem):
        def bilinear_form(self, u, v, mu):
            return ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx

        def dirichlet(self, mu):
            return {"wall": 0}

        def initial_value(self, mu):
            return 0, -self.x[2], self.x[1]

    problem = Spinning(hm.HiMod(hm.Pipe(1, 1), cells=2, modes=2, axisymmetric=True))
    with pytest.raises(hm.Error, match="initial value has a swirl"):
        problem.solve(None, hm.Unsteady(end=1, step=1))
