"""Dirichlet data as modal coefficients."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from himod_rbnics.algebra.expressions import Expr
from himod_rbnics.algebra.programs import Program, Values
from himod_rbnics.fields.modal import Component
from himod_rbnics.forms.grids import Region
from himod_rbnics.reference.domain import Boundary
from himod_rbnics.reference.maps import at
from himod_rbnics.reference.shapes import Shape

_NARROWEST = 0.2  # of the section, on which the data of a cap are taken


def fit_boundary_data(
    component: Component,
    is_lifting: np.ndarray,
    data: Mapping[Boundary, Expr],
    shape: Shape,
    values: Values,
) -> np.ndarray:
    """The coefficients (node, k) of one component's data. The walls win at a corner.

    The walls' data go to the liftings, and what that leaves of an end's to the other modes.
    """
    nodal = np.zeros(component.unknowns.shape)
    if is_lifting.any():
        walls = {wall: data[wall] for wall in sorted(data) if not wall.is_end}
        nodal[:, is_lifting] = _fit_walls(component, is_lifting, walls, shape, values)
    for end in data:
        if end.is_end:
            node = component.fiber.node_at(end.value)
            rest = _fit_end(component, end, data[end], nodal[node], values)
            nodal[node, ~is_lifting] = rest[~is_lifting]
    return nodal


def _fit_walls(
    component: Component,
    is_lifting: np.ndarray,
    data: Mapping[Boundary, Expr],
    shape: Shape,
    values: Values,
) -> np.ndarray:
    """At each node of the fiber, the L2 projection of the data onto the liftings' traces."""
    modes, xi = component.modes, component.fiber.points
    # The wall of a cap closes in on the axis, where the liftings cannot be told apart.
    rims, kinds = np.unique(shape.rim(xi).clip(_NARROWEST), return_inverse=True)
    traces, samples = [], []
    for wall, datum in data.items():
        eta, weights = modes.section.exact_rule(2 * np.array(modes.degrees) + 32, wall.name)
        points, root = rims[:, None, None] * eta, np.sqrt(weights)[:, None]
        traces.append(root * modes.tabulate(points)[..., is_lifting])
        given = {**values, **at(xi[:, None], points[kinds])}
        samples.append(root * Program([datum]).stack(given, (len(xi), len(eta))))
    projections = np.linalg.pinv(np.concatenate(traces, axis=1))
    return (projections[kinds] @ np.concatenate(samples, axis=1))[..., 0]


def _fit_end(
    component: Component, end: Boundary, datum: Expr, lifted: np.ndarray, values: Values
) -> np.ndarray:
    """The integrals of (datum - sum_l lifted_l phi_l) phi_k over an end.

    They are the L2 projection onto the modes that are no liftings, since those are orthonormal.
    """
    modes = component.modes
    region = Region(modes.section, component.fiber.vertices, end)
    (grid,) = region.grids([datum], values, (0, *(2 * np.array(modes.degrees) + 1)))
    (sample,) = Program([datum])({**values, **grid.coordinates})
    table = modes.tabulate(grid.eta)
    return (grid.across * (np.ravel(sample) - table @ lifted)) @ table
