"""The numbers that decide the quadrature rules.

A fingerprint records them. If they have changed since, it allows for the error of the quadrature.
"""

from __future__ import annotations

import numpy as np

#: Raise this with any other change that moves an integral by more than round-off.
REVISION = 1

#: The relative size of the first polynomial coefficient that a rule leaves out.
ROUND_OFF = 1e-13
#: The same for a matrix in 3D. What is left out reaches only the entries that couple the highest
#: modes, so a solution's error is this times the size of those.
MATRIX_TOLERANCE = 1e-7
#: A term that is no polynomial in the solution is treated as one of this degree.
NONLINEAR_DEGREE = 3
#: The points spent on finding the degree of coefficients, and the sections probed in 3D.
PROBE_BUDGET, PROBED_SECTIONS = 2**23, 320

# By the dimension of the section:
#: The pieces along and across in which jumps are looked for.
SEARCH_PIECES = {1: (512, 128), 2: (128, 24)}
#: The points in the pieces that a jump crosses.
FINE_POINTS = {1: 2**18, 2: 2**22}
#: The most points on an axis, for smooth coefficients.
MAX_ACROSS = {1: 512, 2: 144}
#: On a full mesh, a usual rule misplaces a jump by percents. Its degree is raised, within these
#: limits, until the cells across add up to `MESH_JUMP_POINTS`.
MESH_JUMP_DEGREES = {1: (20, 60), 2: (10, 10)}
MESH_JUMP_POINTS = 480


def signature() -> np.ndarray:
    """All the numbers above."""
    tables = SEARCH_PIECES, FINE_POINTS, MAX_ACROSS, MESH_JUMP_DEGREES
    numbers = REVISION, ROUND_OFF, MATRIX_TOLERANCE, NONLINEAR_DEGREE, PROBE_BUDGET, PROBED_SECTIONS
    return np.hstack(
        [numbers, *(row for table in tables for row in table.values()), MESH_JUMP_POINTS]
    )
