"""The number of supremizers in a reduced space, and the stability that results."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import TypeVar

import numpy as np

from himod_rbnics.errors import warn
from himod_rbnics.online.system import ReducedSystem
from himod_rbnics.reduction.methods import Supremizers
from himod_rbnics.reduction.nested import NestedSpace
from himod_rbnics.reduction.snapshots import Snapshot

# A space is unstable if its states realize less than this share of the inf-sup constant that the
# truth's states give to the same multipliers.
_UNSTABLE = 1e-3
_POINTS = 5  # training points at which that is measured, if B depends on the parameters

Space = TypeVar("Space", bound=NestedSpace)


def limit_supremizers(
    space: Space, size: int, option: Supremizers | None, keeps_rest: bool
) -> tuple[Space, int]:
    """The space with no more supremizers up to a size than an option allows, and that size.

    With `keeps_rest`, the further sizes follow, and the first of them gets what was left out.
    """
    names, count = space.snapshots.supremized, option.n if option else None
    if count is None or all(space.counts[size][name] <= count for name in names):
        return space, size
    limited, left_out = space.emptied(), defaultdict[str, list[Snapshot]](list)
    for snapshots in space.increments[:size]:
        full = {name for name in names if limited.counts[-1][name] >= count}
        limited.grow({name: group for name, group in snapshots.items() if name not in full})
        for name in sorted(full):
            left_out[name] += snapshots[name]
    new_size = len(limited)
    if keeps_rest:
        first, *further = space.increments[size:] or [{}]
        limited.grow({k: [*left_out[k], *first.get(k, ())] for k in space.snapshots.names})
        for snapshots in further:
            limited.grow(snapshots)
    return limited, new_size


def stable_system(space: NestedSpace, size: int, training: np.ndarray) -> ReducedSystem:
    """The system of a space with its unstable sizes marked, and a warning if `size` is one."""
    system, counts = _mark_unstable(space, space.system(), training), space.counts[size]
    if not system.is_stable[size]:
        said = ", and ".join(
            f"{counts[name]} supremizers for {counts[multiplier]} {multiplier} modes"
            for name, multiplier in space.snapshots.supremized.items()
        )
        warn(f"The reduced space is not inf-sup stable, with {said}. It will refuse to solve.")
    return system


def _mark_unstable(
    space: NestedSpace, system: ReducedSystem, training: np.ndarray
) -> ReducedSystem:
    """The reduced system, with the sizes marked at which it cannot determine its multipliers."""
    if not (system.is_multiplier.any() and space.snapshots.supremized):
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
