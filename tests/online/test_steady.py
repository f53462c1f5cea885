"""The steady solver and its starts, on equations whose roots are known."""

import numpy as np
import pytest

from himod_rbnics.algebra.expressions import parameter
from himod_rbnics.online.starts import Starts
from himod_rbnics.online.steady import solve_steady

A, STATE = parameter("a"), np.zeros(1, dtype=bool)


def solve(function, slope, loads, starts, reach=np.inf):
    """The roots of function(z) = load, for each load."""
    loads = np.array(loads, float)[:, None]
    starts = np.broadcast_to(np.array(starts, float)[:, None, None], (len(starts), *loads.shape))
    residual, jacobian = lambda rows, z: function(z) - loads[rows], lambda _, z: slope(z)[..., None]
    return solve_steady(residual, jacobian, starts, STATE, reach)[:, 0]


def cubic(loads, starts, reach=np.inf):
    """z^3 - 3 z, which has folds at z = -1 and 1, and for the load 18 only the root 3."""
    return solve(lambda z: z**3 - 3 * z, lambda z: 3 * z**2 - 3, loads, starts, reach)


def test_a_point_with_no_root_leaves_the_others_theirs():
    roots = solve(np.square, lambda z: 2 * z, [4, -1, 9], [1])
    assert roots == pytest.approx([2, np.nan, 3], nan_ok=True, rel=1e-12)


def test_the_root_beside_the_start_is_found_although_it_is_unstable():
    assert cubic([0], [0.3]) == pytest.approx([0], abs=1e-12)


def test_a_singular_start_is_followed_by_the_next():
    assert cubic([0], [1, -2]) == pytest.approx([-np.sqrt(3)])


def test_pseudo_time_passes_a_fold_at_which_newton_stops():
    assert cubic([18], [-1.3]) == pytest.approx([3])


@pytest.mark.parametrize("starts", [[-1.3], [-1.3, 2]])
def test_a_root_beyond_the_reach_is_refused(starts):
    assert cubic([18, 18], starts, np.array([4, 5])) == pytest.approx([np.nan, 3], nan_ok=True)


def guesses(known, solution, a):
    starts = Starts((A,), np.array(known)[:, None], solution(np.array(known))[:, None])
    found, reach = starts({A: np.array([a])}, np.zeros((1, 0)), STATE)
    return found.ravel(), reach.item()


def test_the_starts_are_the_interpolation_and_then_the_nearest_solutions():
    found, reach = guesses(np.linspace(0, 1, 11), np.exp, 0.52)
    assert found == pytest.approx(np.exp([0.52, 0.5, 0.6, 0.4]), rel=1e-5)
    assert reach < np.exp(0.52) - np.exp(0.5)


def test_beside_a_jump_between_branches_the_nearest_solution_comes_first():
    found, _ = guesses([0, 0.1, 0.2, 0.3, 0.5, 0.51, 1], lambda a: 1.0 * (a > 0.505), 0.22)
    assert found[0] == 0 and abs(found[-1]) > 0.05


def test_a_single_known_solution_rules_out_no_root():
    found, reach = guesses([0.5], np.exp, 0.9)
    assert found == pytest.approx(np.exp(0.5)) and reach == np.inf
