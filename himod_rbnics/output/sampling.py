"""Fields at reference points, and the shear stress that a velocity gives."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from himod_rbnics.algebra.programs import Program
from himod_rbnics.fields.field import Field, Resolution, Samples
from himod_rbnics.fields.modal import ModalField
from himod_rbnics.reference.maps import at
from himod_rbnics.reference.shapes import Shape


def sample(field: Field, xi: np.ndarray, eta: np.ndarray, gradient: bool = False) -> np.ndarray:
    """The jet (n, y, components, 1 or 1 + dimension) at xi (n,) and eta (y, 2) or (n, y, 2)."""
    if isinstance(field, Shear):
        return field.of(sample(field.velocity, xi, eta, gradient=True))
    if isinstance(field, ModalField):
        return field.jet(xi[:, None], eta, gradient)
    points = field.shape.position(xi[:, None], eta)
    jet = field.evaluate(points.reshape(-1, points.shape[-1]), gradient)
    return jet.reshape(*points.shape[:-1], *jet.shape[1:])


def wall_rule(shape: Shape, xi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points (y, 2) around the walls, and the area (n, y) of each for a unit of xi (n,)."""
    section, points, areas = shape.map.section, [], []
    for wall in section.walls:
        eta, weights = section.exact_rule((47, 47), wall)
        normal = Program(section.normal(wall)).stack(at(xi[:1], eta), weights.shape)
        # Nanson's formula: n da = det(J) J^-T N dA.
        vectors = np.einsum(
            "ya,nyab->nyb", normal, shape.inverse_jacobian(xi[:, None], eta)[..., 1:, :]
        )
        points.append(eta)
        areas.append(weights * shape.volume(xi[:, None], eta) * np.linalg.norm(vectors, axis=-1))
    return np.concatenate(points), np.concatenate(areas, axis=1)


class Shear(Field):
    """The scalar viscosity * sqrt(2 D : D), with D = (grad u + grad u^T) / 2.

    On a wall without slip it is the wall shear stress. It has values only, and no gradient.
    """

    def __init__(self, velocity: Field, viscosity: float = 1.0) -> None:
        self.velocity, self.viscosity, self.shape = velocity, viscosity, velocity.shape

    @property
    def width(self) -> int:
        return 1

    @property
    def resolution(self) -> Resolution:
        return self.velocity.resolution

    def evaluate(self, points: np.ndarray, gradient: bool = False) -> np.ndarray:
        return self.of(self.velocity.evaluate(points, gradient=True))

    def samples(self, other: Resolution, gradient: bool) -> Iterator[Samples]:
        return (s._replace(jet=self.of(s.jet)) for s in self.velocity.samples(other, True))

    def of(self, jet: np.ndarray) -> np.ndarray:
        """The values (..., 1, 1) from the velocity's jet."""
        twice_strain = jet[..., 1:] + jet[..., 1:].swapaxes(-1, -2)
        squares = np.square(twice_strain).sum(axis=(-1, -2), keepdims=True)
        return self.viscosity * np.sqrt(squares / 2)
