"""Newton's method on equations whose roots are known."""

import pickle

import numpy as np
import pytest

from himod_rbnics.stepping.newton import Newton, NoConvergence


def solve(function, slope, guess):
    """Each entry is an equation of its own."""
    guess = np.array(guess, dtype=float)
    newton = Newton(np.zeros(guess.shape[-1], dtype=bool))
    return newton(function, lambda u: lambda r: r / slope(u), guess)


def test_the_line_search_tames_the_arctangent():
    root = solve(lambda u: np.arctan(u - 1), lambda u: 1 / (1 + (u - 1) ** 2), [10])
    assert root == pytest.approx([1], rel=1e-12)


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_the_accuracy_is_the_same_in_any_unit(unit):
    root = solve(lambda u: u**2 - 2 * unit**2, lambda u: 2 * u, [unit])
    assert root / unit == pytest.approx([2**0.5], rel=1e-11)


def test_a_root_at_zero_is_reached():
    assert solve(np.expm1, np.exp, [1]) == pytest.approx([0], abs=1e-15)


def test_a_step_that_overflows_is_shortened():
    assert solve(lambda u: np.exp(u) - 1000, np.exp, [0]) == pytest.approx([np.log(1000)])


def test_each_problem_of_a_batch_gets_its_own_root():
    squares = np.array([[1e-4], [1], [1e6]])
    roots = solve(lambda u: u**2 - squares, lambda u: 2 * u, np.ones((3, 1)))
    assert roots == pytest.approx(np.sqrt(squares), rel=1e-10)


@pytest.mark.parametrize("square", [-1, np.nan])
def test_a_failure_names_its_problem_and_survives_pickling(square):
    squares = np.array([[2], [square], [3]])
    with pytest.raises(NoConvergence, match="residuals were") as caught:
        solve(lambda u: u**2 - squares, lambda u: 2 * u, np.full((3, 1), 0.7))
    assert pickle.loads(pickle.dumps(caught.value)).failed.tolist() == [False, True, False]
