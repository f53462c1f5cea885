"""Slow convergence, and data outside the modes. The exact solutions are closed forms."""

import math

import pytest
import ufl
from ufl import grad, inner

import himod_rbnics as hm
from himod_rbnics.adaptivity.extrapolation import distance_to_limit

pytestmark = pytest.mark.filterwarnings("error::himod_rbnics.errors.ResolutionWarning")


class Known(hm.EllipticProblem):
    def bilinear_form(self, u, v, mu):
        return (inner(grad(u), grad(v)) + u * v) * self.dx

    def outputs(self, u, mu):
        def square(w):
            return (w**2 + grad(w) ** 2) * self.dx

        return {"error": square(u - self.exact()), "size": square(self.exact())}


def manufactured(exact):
    class Manufactured(Known):
        def exact(self):
            return exact(*self.x)

        def linear_form(self, v, mu):
            return self.bilinear_form(self.exact(), v, mu)

    return Manufactured


def true_error(problem):
    outputs = problem.solve().outputs
    return math.sqrt(outputs["error"] / outputs["size"])


def test_geometric_steps_are_summed_exactly():
    assert distance_to_limit(1, 0.8, 1.8) == pytest.approx(5)
    assert distance_to_limit(1, 0.8, math.hypot(1, 0.8)) == pytest.approx(5 / 3)


@pytest.mark.filterwarnings("ignore::himod_rbnics.errors.ResolutionWarning")
@pytest.mark.parametrize(
    "exact", [lambda x, y: abs(y - 0.1), lambda x, y: abs(x - 1 / 3)], ids=["across", "along"]
)
def test_the_estimate_allows_for_the_slow_convergence_at_a_kink(exact):
    problem = manufactured(exact)(hm.HiMod(hm.Channel(1), 2, modes=8))
    assert hm.discretization_error(problem).relative == pytest.approx(true_error(problem), rel=0.15)


def test_refinement_meets_its_tolerance_at_a_kink():
    problem = manufactured(lambda x, y: abs(y - 0.1))(hm.HiMod(hm.Channel(1), 1, modes=8))
    assert true_error(hm.refine(problem, 0.25)) < 0.25


def strips(count):
    class Strips(Known):
        """A wall flux of 1 + cos(count phi)."""

        def exact(self):
            y, z = self.x[1], self.x[2]
            terms = range(0, count + 1, 2)
            wave = sum(
                (-1) ** (k // 2) * math.comb(count, k) * y ** (count - k) * z**k for k in terms
            )
            return (y**2 + z**2) / 2 + wave / count

        def bilinear_form(self, u, v, mu):
            return inner(grad(u), grad(v)) * self.dx + u * v * self.ds("wall")

        def linear_form(self, v, mu):
            flux = ufl.dot(grad(self.exact()), self.n) + self.exact()
            return -2 * v * self.dx + flux * v * self.ds("wall", degree=40)

    return Strips


def test_refinement_finds_heating_strips_that_no_mode_feels():
    refined = hm.refine(strips(6)(hm.HiMod(hm.Pipe(2, 1), 1, modes=10)), 1e-3)
    assert true_error(refined) < 1e-3


def test_the_estimate_sees_a_wave_far_past_the_modes():
    problem = strips(6)(hm.HiMod(hm.Pipe(2, 1), 1, modes=1))
    assert hm.discretization_error(problem).relative == pytest.approx(true_error(problem), rel=1e-3)


def test_the_estimate_sees_a_cosine_far_past_educated_modes():
    class Cosine(Known):
        def exact(self):
            return 1 + ufl.cos(30 * math.pi * self.x[1]) / 100

        def linear_form(self, v, mu):
            return (self.exact() - ufl.div(grad(self.exact()))) * v * self.dx

    problem = Cosine(hm.HiMod(hm.Channel(1), 1, modes=3, basis="educated"))
    assert hm.discretization_error(problem).relative == pytest.approx(true_error(problem), rel=1e-3)


def test_a_wave_that_is_too_costly_to_see_warns():
    class Fine(hm.EllipticProblem):
        bilinear_form = Known.bilinear_form

        def linear_form(self, v, mu):
            return (
                (1 + ufl.cos(40 * ufl.atan2(self.x[2], self.x[1]))) * v * self.ds("wall", degree=60)
            )

    with pytest.warns(hm.HiModWarning, match="far too low"):
        hm.discretization_error(Fine(hm.HiMod(hm.Pipe(2, 1), 1, modes=3)))


def test_all_spaces_of_a_periodic_problem_take_the_same_steps():
    @hm.Unsteady(end=50, step=0.25, period=1, tolerance=1e-3)
    class Pulsed(hm.EllipticProblem):
        bilinear_form = Known.bilinear_form

        def linear_form(self, v, mu):
            return (1 + 30 * ufl.sin(2 * math.pi * self.t) * self.x[1]) * v * self.dx

    # One mode holds the mean 1 - exp(-t) alone, and none of the pulse, which is the larger part.
    assert hm.discretization_error(Pulsed(hm.HiMod(hm.Channel(1), 1, modes=1))).relative > 0.8


def test_refinement_passes_on_that_a_source_was_missed():
    class Hidden(hm.EllipticProblem):
        bilinear_form = Known.bilinear_form

        def linear_form(self, v, mu):
            return (1 + 1e6 * ufl.exp(-1e12 * (self.x[0] - 0.3137) ** 2)) * v * self.dx

    with pytest.warns(hm.HiModWarning, match="quadrature"):
        hm.refine(Hidden(hm.HiMod(hm.Channel(1), 2, modes=1)), 0.1)
