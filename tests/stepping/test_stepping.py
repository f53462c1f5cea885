"""The schemes on du/dt + k u = f(t)."""

import numpy as np
import pytest

from himod_rbnics.stepping.schemes import Scheme


def march(scheme, k, force):
    def stage(t, history, guess):
        return (force(t) + scheme.rate * history) / (scheme.rate + k)

    return np.ravel(list(scheme.march(np.ones(1), stage, np.zeros(1, dtype=bool))))


@pytest.mark.parametrize("order", [1, 2])
def test_the_worst_step_converges_at_the_stated_order(order):
    def error(scheme):
        found = march(scheme, 1, lambda t: np.cos(t) - np.sin(t))
        return np.abs(found - np.cos(scheme.times)).max()

    coarse, fine = (error(Scheme(1, step, order)) for step in (0.01, 0.005))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.05)


@pytest.mark.parametrize("k", [0, 10, 1e6])
def test_a_linear_function_of_time_is_exact_from_the_first_step(k):
    scheme = Scheme(1, 0.1, 2)
    found = march(scheme, k, lambda t: 2 + k * (1 + 2 * t))
    assert found == pytest.approx(1 + 2 * scheme.times, abs=1e-13)


@pytest.mark.parametrize("order", [1, 2])
def test_a_stiff_mode_is_gone_after_the_first_step(order):
    assert np.abs(march(Scheme(1, 0.1, order), 1e9, lambda t: 0)[1:]).max() < 1e-7
