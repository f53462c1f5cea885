"""Zero tangential velocity on an end that is not perpendicular to an axis."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from himod_rbnics.algebra.programs import Values
from himod_rbnics.errors import FormError
from himod_rbnics.fields.rotations import Rotation, to_cartesian
from himod_rbnics.forms.charts import TANGENTIAL_ZERO
from himod_rbnics.forms.formulation import Formulation
from himod_rbnics.reference.sections import ENDS
from himod_rbnics.reference.shapes import Shape


def slanted_ends(formulation: Formulation) -> list[str]:
    """The ends whose Dirichlet data refer to their own frame."""
    return [end for end in ENDS if formulation.dirichlet.get((end, 1)) is TANGENTIAL_ZERO]


def end_frame(formulation: Formulation, end: str) -> np.ndarray:
    """The columns normal and tangents of a slanted end.

    Raises:
        FormError: The unknowns of the end cannot be rotated.
    """
    mapping, parameters = formulation.map, formulation.parameters
    for wall in mapping.section.walls:
        if len({(wall, c) in formulation.dirichlet for c in range(mapping.dimension)}) > 1:
            raise FormError(
                f"normal_flow() on the {end} needs data for all components on {wall!r}, or none."
            )
    points = np.vstack([parameters.center, *(parameters.sample(16) if len(parameters) else ())])
    shape = Shape(mapping, parameters.values(points))
    xi = np.full(len(points), float(ENDS.index(end)))
    normals = shape.inverse_jacobian(xi, np.zeros((1, mapping.section.dimension)))[:, 0]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    if np.ptp(normals, axis=0).max() > 1e-10:
        raise FormError(
            f"normal_flow() needs an end of fixed direction, but the {end} turns with the "
            "parameters. Leave its velocity free, or prescribe flow_rate() there."
        )
    return np.linalg.qr(normals[:1].T, mode="complete")[0]


def rotated(
    assemble: Callable[..., Any], rotations: Sequence[Rotation], size: int
) -> Callable[..., Any]:
    """An assembly in Cartesian components, as one in the unknowns."""
    if not rotations:
        return assemble
    change = sparse.eye_array(size, format="csr")
    for rotation in rotations:
        rows, columns, entries = np.broadcast_arrays(
            rotation.unknowns[:, :, None],
            rotation.unknowns[:, None],
            rotation.frame - np.eye(len(rotation.frame)),
        )
        change += sparse.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())), change.shape)

    def assemble_rotated(values: Values, state: np.ndarray | None = None) -> Any:
        result = assemble(values, None if state is None else to_cartesian(rotations, state))
        if sparse.issparse(result):
            result = result @ change
            return sparse.csr_array(change.T) @ result
        return result @ change if np.ndim(result) else result

    return assemble_rotated
