"""The wall shear stress of a reduced flow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from himod_rbnics.algebra.programs import Values
from himod_rbnics.fields.modal import Component, ModalField
from himod_rbnics.online.system import Stack
from himod_rbnics.reference.shapes import Shape
from himod_rbnics.solutions.wall import WallStress


@dataclass(frozen=True, eq=False)
class WallMap:
    """The viscous force on the wall, as the viscosity times a linear map of the coordinates.

    Attributes:
        components: The functions along the wall.
        stack: Terms (1, coordinates, unknowns of those functions).
    """

    components: tuple[Component, ...]
    stack: Stack

    def __call__(self, shape: Shape, values: Values, z: np.ndarray) -> WallStress:
        def field() -> ModalField:
            vector = self.stack.weights(values, ()) @ (z @ self.stack.terms[:, : len(z)])
            return ModalField(shape, self.components, vector)

        return WallStress(field)
