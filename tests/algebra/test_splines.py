import numpy as np
import pytest
from scipy.interpolate import PPoly

from himod_rbnics.algebra.splines import Spline


@pytest.mark.parametrize("periodic", [False, True])
def test_values_and_derivatives_equal_scipys(periodic):
    breaks, coefficients = np.array([0, 0.3, 1, 2.5]), np.random.default_rng(0).random((3, 4))
    reference = PPoly(coefficients.T[::-1], breaks, "periodic" if periodic else True)
    spline, x = Spline(breaks, coefficients, periodic), np.linspace(-1.01, 4, 41)
    for order in range(5):
        np.testing.assert_allclose(spline(x), reference(x, order), atol=1e-13)
        spline = spline.derivative


def test_a_spline_in_a_tree_keeps_its_hash_while_the_interpreter_shuts_down(monkeypatch):
    spline = Spline(np.array([0.0, 1.0]), np.ones((1, 2)))
    before = hash(spline)
    monkeypatch.setattr("himod_rbnics.algebra.splines.zlib", None)
    assert hash(spline) == before
