"""The number of supremizers in a reduced space, and the stability that results."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from himod_rbnics.errors import warn
from himod_rbnics.online.system import ReducedSystem
from himod_rbnics.reduction.methods import Supremizers
from himod_rbnics.reduction.space import ReducedSpace

# A space is unstable if its states realize less than this share of the inf-sup constant that the
# truth's states give to the same multipliers.
_UNSTABLE = 1e-3
_POINTS = 5  # training points at which that is measured, if B depends on the parameters


def stable_system(
    space: ReducedSpace, option: Supremizers | None, training: np.ndarray
) -> tuple[ReducedSpace, ReducedSystem]:
    """The space with the supremizers asked for, and its system with the unstable sizes marked."""
    if option and option.n is not None:
        space = _limit(space, option.n)
    system = _mark_unstable(space, space.system(), training)
    if not system.is_stable[-1]:
        counts = ", and ".join(
            f"{space.sizes[name]} supremizers for {space.sizes[multiplier]} {multiplier} modes"
            for name, multiplier in space.snapshots.supremized.items()
        )
        warn(f"The reduced space is not inf-sup stable, with {counts}. It will refuse to solve.")
    return space, system


def _limit(space: ReducedSpace, count: int) -> ReducedSpace:
    """The same space with the first `count` supremizers of each multiplier only."""
    names = space.snapshots.supremized
    if all(space.sizes[name] <= count for name in names):
        return space
    limited = space.emptied()
    for snapshots in space.increments:
        full = {name for name in names if limited.sizes[name] >= count}
        limited.grow({name: group for name, group in snapshots.items() if name not in full})
    return limited


def _mark_unstable(
    space: ReducedSpace, system: ReducedSystem, training: np.ndarray
) -> ReducedSystem:
    """The reduced system, with the sizes marked at which it cannot determine its multipliers."""
    if not system.is_multiplier.any():
        return system
    snapshots, truth = space.snapshots, space.snapshots.truth
    multipliers = space.vectors[len(system.lifting) :][system.is_multiplier]
    counts = np.concatenate([[0], np.cumsum(system.is_multiplier)])[system.dimensions]
    stable = np.ones(len(counts), dtype=bool)
    for point in training[: 1 if snapshots.constraint_is_fixed else _POINTS]:
        values = truth.parameters.values(point)
        exact = snapshots.supremizers(multipliers, values)
        gram = exact @ (truth.unknowns.inner_product @ exact.T)
        for n in np.flatnonzero(counts).tolist():
            best = np.sqrt(abs(np.linalg.eigvalsh(gram[: counts[n], : counts[n]])[0]))
            stable[n] &= system.stability_factor(values, (), n) > _UNSTABLE * best
    return replace(system, is_stable=stable)
