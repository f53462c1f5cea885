"""The number of supremizers in a reduced flow, and the stability that results."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from himod_rbnics.online.system import ReducedSystem
from himod_rbnics.reduction.space import ReducedSpace

# A space is unstable if its velocities realize less than this share of the inf-sup constant that
# the truth's velocities give to the same pressures.
_UNSTABLE = 1e-3
_POINTS = 5  # training points at which that is measured, if B depends on the parameters


def limit_supremizers(space: ReducedSpace, count: int) -> ReducedSpace:
    """The same space with its first `count` supremizers only."""
    if count >= space.sizes["supremizers"]:
        return space
    limited = space.emptied()
    for level in space.levels:
        wanted = limited.sizes["supremizers"] < count
        limited.add_level({name: s for name, s in level.items() if wanted or name != "supremizers"})
    return limited


def mark_unstable(
    space: ReducedSpace, system: ReducedSystem, training: np.ndarray
) -> ReducedSystem:
    """The reduced system, with the sizes marked at which it cannot determine its pressure."""
    if not system.is_pressure.any():
        return system
    snapshots = space.snapshots
    pressures = space.vectors[len(system.lifting) :][system.is_pressure]
    counts = np.concatenate([[0], np.cumsum(system.is_pressure)])[system.dimensions]
    stable = np.ones(len(counts), dtype=bool)
    for point in training[: 1 if snapshots.divergence_is_fixed else _POINTS]:
        exact = snapshots.supremizers(pressures, point)
        gram = exact @ (snapshots.system.unknowns.inner_product @ exact.T)
        values = snapshots.system.parameters.values(point)
        for n in np.flatnonzero(counts).tolist():
            best = np.sqrt(abs(np.linalg.eigvalsh(gram[: counts[n], : counts[n]])[0]))
            stable[n] &= system.stability_factor(values, (), n) > _UNSTABLE * best
    return replace(system, is_stable=stable)
