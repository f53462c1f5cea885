import numpy as np
import pytest

import himod_rbnics as hm

TRAPEZOID = hm.Channel(1, lower=0, upper=lambda x: 1 + x)


class Projection(hm.EllipticProblem):
    """The solution is a y, exactly."""

    parameters = {"a": (0, 3)}

    def bilinear_form(self, u, v, mu):
        return u * v * self.dx

    def linear_form(self, v, mu):
        return mu.a * self.x[1] * v * self.dx


def solve(a, cells=3, geometry=TRAPEZOID):
    return Projection(hm.HiMod(geometry, cells, 2, 3)).solve([a])


def test_values_gradients_and_norms_are_those_of_the_closed_form():
    solution = solve(2)
    np.testing.assert_allclose(solution([(0, 1), (1, 2), (0.5, 0.25)]), [2, 4, 0.5])
    np.testing.assert_allclose(solution.gradient((0.3, 0.7)), [0, 2], atol=1e-12)
    assert solution.norm("L2") == pytest.approx(np.sqrt(5))
    assert solution.norm("H1") == pytest.approx(np.sqrt(5 + 6))


def test_a_distance_works_across_discretizations():
    assert hm.distance(solve(3, cells=5), solve(1), "H1") == pytest.approx(np.sqrt(11))
    assert hm.distance(solve(3, cells=5), solve(2), relative=True) == pytest.approx(0.5)


def test_a_later_solve_leaves_a_solution_as_it_was():
    problem = Projection(hm.HiMod(TRAPEZOID, 3, 2, 3))
    first, second = problem.solve([1]), problem.solve([2])
    assert (first((0, 1)), second((0, 1))) == pytest.approx((1, 2))


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([(0.5, 1), (0.5, 1.6)], r"\(0.5, 1.6\) lies outside"),
        ((1.1, 1), "outside"),
        ((np.nan, 0), "NaN"),
        ((0, 0, 0), "shape"),
        (np.array([1j, 0]), "real numbers"),
        ("ab", "real numbers"),
    ],
)
def test_bad_points_are_refused(points, message):
    with pytest.raises(hm.Error, match=message):
        solve(1)(points)


def test_bad_comparisons_are_refused():
    with pytest.raises(hm.Error, match="Unknown norm"):
        solve(1).norm("H2")
    with pytest.raises(hm.Error, match="different domains"):
        hm.distance(solve(1), solve(1, geometry=hm.Channel(1)))
    with pytest.raises(hm.Error, match="compares solutions"):
        hm.distance(solve(1), np.zeros(3))
    assert not hasattr(solve(1), "pressure")
