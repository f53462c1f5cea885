"""Dirichlet data as modal coefficients."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from himod_rbnics.algebra.expressions import Expr
from himod_rbnics.algebra.programs import Program, Values
from himod_rbnics.fields.modal import Component
from himod_rbnics.forms.grids import Region
from himod_rbnics.reference.maps import at
from himod_rbnics.reference.sections import ENDS


def fit_walls(
    component: Component, is_lifting: np.ndarray, data: Mapping[str, Expr], values: Values
) -> np.ndarray:
    """The coefficients (node, k) that interpolate wall data along the fiber.

    Around the section, the data are projected in L2 onto the modes that carry them.
    """
    modes, xi = component.modes, component.fiber.points
    nodal = np.zeros(component.unknowns.shape)
    if not is_lifting.any():
        return nodal
    traces, samples = [], []
    for wall in filter(data.__contains__, modes.section.walls):
        eta, weights = modes.section.exact_rule(2 * np.array(modes.degrees) + 32, wall)
        (sample,) = Program([data[wall]])({**values, **at(xi, eta[:, None])})
        root = np.sqrt(weights)[:, None]
        traces.append(root * modes.tabulate(eta)[:, is_lifting])
        samples.append(root * np.broadcast_to(sample, (len(eta), len(xi))))
    nodal[:, is_lifting] = (np.linalg.pinv(np.vstack(traces)) @ np.vstack(samples)).T
    return nodal


def fit_ends(
    component: Component,
    is_lifting: np.ndarray,
    data: Mapping[str, Expr],
    values: Values,
    nodal: np.ndarray,
) -> np.ndarray:
    """`nodal` with the data of the ends projected in L2, keeping its values on the walls."""
    modes, nodal = component.modes, nodal.copy()
    for end, node in zip(ENDS, (0, -1), strict=True):
        if end not in data:
            continue
        region = Region(modes.section, component.fiber.vertices, end)
        (grid,) = region.grids([data[end]], values, (0, *(2 * np.array(modes.degrees) + 1)))
        (sample,) = Program([data[end]])({**values, **grid.coordinates})
        table = modes.tabulate(grid.eta)
        misfit = np.ravel(sample) - table @ nodal[node]
        # The other modes are orthonormal and vanish on the Dirichlet walls.
        nodal[node, ~is_lifting] = (grid.across * misfit) @ table[:, ~is_lifting]
    return nodal
