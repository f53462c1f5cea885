"""Zernike and Bessel modes, against their closed forms."""

import numpy as np
import pytest
from scipy.special import jn_zeros

from himod_rbnics.reference.disc import Disc
from himod_rbnics.spaces.himod.modes.basis import Side
from himod_rbnics.spaces.himod.modes.disc import disc_modes
from himod_rbnics.spaces.himod.modes.educated import Educated
from himod_rbnics.spaces.himod.modes.polynomial import Polynomial

FIXED, FREE = Side("wall", True, 2.0), Side("wall", False, 2.0)


def gram(modes, orders=(0, 0), boundary=None):
    eta, weights = Disc().exact_rule(2 * np.array(modes.degrees) + 2, boundary)
    table = modes.tabulate(eta, orders)
    return (table.T * weights) @ table


@pytest.mark.parametrize("basis", [Polynomial(), Educated(robin=0.7)])
@pytest.mark.parametrize("wall", [FIXED, FREE])
def test_modes_are_orthonormal_and_vanish_on_a_fixed_wall(basis, wall):
    modes = disc_modes(basis, 45, wall, False).modes
    assert gram(modes) == pytest.approx(np.eye(45), abs=1e-12)
    assert (np.abs(gram(modes, boundary="wall")).max() < 1e-20) == wall.fixed


def test_a_cosine_is_never_parted_from_its_sine():
    counts = [len(disc_modes(Polynomial(), n, FIXED, False).modes) for n in range(1, 11)]
    assert counts == [1, 3, 3, 4, 6, 6, 8, 8, 10, 10]


def test_derivatives_of_a_polynomial_are_exact():
    eta, weights = Disc().exact_rule((12, 12))
    y, z = eta.T
    series = (weights * y**3 * z**2) @ Disc().tabulate((6, 5), eta, (0, 0))
    for orders, expected in {
        (1, 0): 3 * y**2 * z**2,
        (1, 1): 6 * y**2 * z,
        (0, 2): 2 * y**3,
    }.items():
        assert Disc().tabulate((6, 5), eta, orders) @ series == pytest.approx(expected, abs=1e-11)


def test_educated_modes_have_bessels_eigenvalues():
    modes = disc_modes(Educated(), 6, FIXED, False).modes
    roots = [jn_zeros(m, k)[-1] for m, k in ((0, 1), (1, 1), (1, 1), (0, 2), (2, 1), (2, 1))]
    stiffness = gram(modes, (1, 0)) + gram(modes, (0, 1))
    assert stiffness == pytest.approx(np.diag(np.square(roots)), abs=1e-10)


def test_robin_modes_meet_their_wall_condition():
    modes = disc_modes(Educated(robin=0.7), 15, FREE, False).modes
    point = np.array([0.6, 0.8])
    slope = point @ [modes.tabulate(point, orders) for orders in ((1, 0), (0, 1))]
    assert slope / FREE.size == pytest.approx(-0.7 * modes.tabulate(point), abs=1e-10)
