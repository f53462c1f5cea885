"""The kernels of junctions, against the product rule written out in numpy."""

import numpy as np
import pytest

from himod_rbnics.native import patches
from himod_rbnics.native.constants import POINTS


@pytest.mark.parametrize("has_kernels", [True, False])
@pytest.mark.parametrize(("dimension", "length"), [(0, 1), (2, 3), (3, 1), (3, 4)])
def test_the_sums_are_those_of_the_expanded_functions(dimension, length, has_kernels, monkeypatch):
    if not has_kernels:
        monkeypatch.setattr(patches, "find_library", lambda: None)
    normal = np.random.default_rng(dimension).standard_normal
    nodes, modes, (g, t, p) = 3, 5, (2, 3, 3 * POINTS)
    (shapes, slopes), along = normal((2, nodes, g, t, p)), normal((dimension, g, t, p))
    jacobians = normal((dimension, dimension, g, t, p))
    across = normal((1 + dimension, modes, g, t, p))
    rows = np.array([shapes, slopes]), along, jacobians, across
    table = patches.PatchTable(*(part.reshape(-1, g, t, p) for part in rows))
    table.shifts[:] = normal(table.shifts.shape)

    jets = np.einsum("igtp,akgtp->agtikp", shapes, across)
    jets[1:] += np.einsum("igtp,agtp,kgtp->agtikp", slopes, along, across[0])
    jets = jets.reshape(-1, g, t, nodes * modes, p)
    jets[1:] += np.einsum("gtmx,xagtp->agtmp", table.shifts, jacobians)
    jets, weights, u = jets[:length], normal((2, length, g, p)), normal((2, g, t, nodes * modes))
    assert np.allclose(table.combine(weights[0]), np.einsum("agp,agtmp->gtmp", weights[0], jets))
    assert np.allclose(table.evaluate(u, length), np.einsum("jgtm,agtmp->jagp", u, jets))
    assert np.allclose(table.test(weights), np.einsum("jagp,agtmp->jgtm", weights, jets))
