"""Zero tangential velocity on an end that is not perpendicular to an axis."""

from __future__ import annotations

import numpy as np

from himod_rbnics.errors import FormError
from himod_rbnics.forms.charts import TANGENTIAL_ZERO
from himod_rbnics.forms.formulation import Formulation, Variable
from himod_rbnics.reference.domain import Boundary
from himod_rbnics.reference.shapes import Shape


def slanted_ends(variable: Variable) -> list[Boundary]:
    """The ends on which the Dirichlet data of a field refer to the end's own frame."""
    return sorted({end for (end, _), tree in variable.dirichlet.items() if tree is TANGENTIAL_ZERO})


def end_frame(formulation: Formulation, variable: Variable, end: Boundary) -> np.ndarray:
    """The columns normal and tangents of a slanted end.

    Raises:
        FormError: The unknowns of the end cannot be rotated.
    """
    mapping, parameters = formulation.domain.map, formulation.parameters
    for wall in formulation.domain.walls:
        if len({(wall, c) in variable.dirichlet for c in variable.components}) > 1:
            raise FormError(
                f"normal_flow() on the {end} needs data for all components on {wall.name!r}, "
                "or none."
            )
    points = np.vstack([parameters.center, *(parameters.sample(16) if len(parameters) else ())])
    shape = Shape(mapping, parameters.values(points))
    xi = np.full(len(points), end.value)
    normals = shape.inverse_jacobian(xi, np.zeros((1, mapping.section.dimension)))[:, 0]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    if np.ptp(normals, axis=0).max() > 1e-10:
        raise FormError(
            f"normal_flow() needs an end of fixed direction, but the {end} turns with the "
            "parameters. Leave its velocity free, or prescribe flow_rate() there."
        )
    return np.linalg.qr(normals[:1].T, mode="complete")[0]
