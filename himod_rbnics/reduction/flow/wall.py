"""The map from the coordinates of a reduced flow to its wall shear stress.

Each vector has the stress of its own gradient. The truth takes its stress from the balance of
momentum, which is more accurate, and the difference is fitted by damped least squares. Small modes
thus keep their gradient, and an error in them is not magnified.
"""

from __future__ import annotations

import numpy as np

from himod_rbnics.algebra.programs import Program
from himod_rbnics.fields.modal import ModalField
from himod_rbnics.online.flow.wall import WallMap
from himod_rbnics.online.system import Stack
from himod_rbnics.parallel import share
from himod_rbnics.progress import progress
from himod_rbnics.reduction.flow.snapshots import FlowSnapshots
from himod_rbnics.reduction.hyperreduction import best_coordinates
from himod_rbnics.truth.walls import Motion

_DAMPING = 0.01  # of the largest singular value of the coordinates


def fit_wall(snapshots: FlowSnapshots, vectors: np.ndarray) -> WallMap | None:
    """None if the truth has no such stress."""
    truth, parameters = snapshots.truth, snapshots.truth.parameters
    wall, viscosity = truth.wall, truth.formulation.flow.viscosity
    if not (wall and truth.space.is_pulled_back and snapshots.motions):
        return None

    def field(item: tuple[np.ndarray, Motion]) -> ModalField:
        stress = wall.stress(*item)
        assert isinstance(stress, ModalField)
        return stress

    def rate(item: tuple[np.ndarray, Motion]) -> np.ndarray:
        return field(item).vector / Program([viscosity])(parameters.values(item[0]))[0]

    def rates(items: list[tuple[np.ndarray, Motion]]) -> np.ndarray:
        return np.array(list(progress(share(rate, items), "Wall shear stress", len(items))))

    motions = sorted(snapshots.motions, key=lambda item: tuple(item[0]))  # a point assembles once
    solutions = [(parameters.values(x, motion.time), motion.solution) for x, motion in motions]
    is_flow, usual = vectors[:, snapshots.is_velocity].any(axis=1), motions[len(motions) // 2][1]
    z = np.array([z[is_flow] for _, z in best_coordinates(snapshots, solutions, vectors)])
    # A usual flow is the wind, since it may set the viscosity.
    own = [Motion(usual.time, x, None, usual.solution) for x in vectors[is_flow]]
    by_gradient = rates([(parameters.center, motion) for motion in own])
    left, values, right = np.linalg.svd(z, full_matrices=False)
    gains = values / (values**2 + (_DAMPING * values.max(initial=1e-150)) ** 2)
    terms = np.zeros((1, len(vectors), by_gradient.shape[-1]))
    terms[0, is_flow] = by_gradient + right.T * gains @ left.T @ (rates(motions) - z @ by_gradient)
    return WallMap(field(motions[0]).components, Stack((viscosity,), terms))
