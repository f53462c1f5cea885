import itertools

import numpy as np
import pytest

from himod_rbnics.reference.quadrature import gauss, tabulate_legendre
from himod_rbnics.spaces.himod.modes.basis import Side
from himod_rbnics.spaces.himod.modes.educated import Educated, wavenumbers
from himod_rbnics.spaces.himod.modes.polynomial import Polynomial

ENDS = np.array([-0.5, 0.5])


def values(series, points, order=0):
    return tabulate_legendre(len(series) - 1, points, order) @ series


def test_the_papers_wavenumbers_are_the_reference_ones():
    expected = [0.6221056964, 3.2639890544, 6.3461943534]
    np.testing.assert_allclose(wavenumbers(3, 0.2, 0.2), expected, rtol=1e-10)


@pytest.mark.parametrize("ratios", list(itertools.product([np.inf, 0, 3], repeat=2)))
def test_educated_modes_are_the_eigenfunctions_for_each_pair_of_walls(ratios):
    fixed, size = np.isinf(ratios), 2
    sides = [Side(name, f, size) for name, f in zip(("bottom", "top"), fixed, strict=True)]
    series = Educated(robin=np.where(fixed, 0, ratios).tolist()).interval(6, *sides)
    points, weights = gauss(60)
    modes, curvature = values(series, points), values(series, points, 2)
    np.testing.assert_allclose(modes.T * weights @ modes, np.eye(6), atol=1e-12)
    np.testing.assert_allclose(curvature, modes * (weights @ (curvature * modes)), atol=1e-8)
    assert np.count_nonzero(np.diff(modes > 0, axis=0), axis=0).tolist() == [*range(6)]
    for end, ratio in zip(ENDS, ratios, strict=True):
        value, outward = values(series, end), 2 * end * values(series, end, 1) / size
        np.testing.assert_allclose(
            value if np.isinf(ratio) else outward + ratio * value, 0, atol=1e-10
        )


@pytest.mark.parametrize("fixed", list(itertools.product([False, True], repeat=2)))
def test_polynomial_modes_are_orthonormal_and_vanish_on_dirichlet_walls_only(fixed):
    series = Polynomial().interval(40, Side("bottom", fixed[0], 1), Side("top", fixed[1], 1))
    np.testing.assert_allclose(series.T @ series, np.eye(40), atol=1e-13)
    assert tuple(np.abs(values(series, ENDS)).max(axis=1) < 1e-11) == fixed
