"""Paths that run from one fork to the next, as 3D Slicer's do, joined into whole ones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from himod_rbnics.geometry.files.branches import Branch
from himod_rbnics.geometry.tree.growth.limbs import Limb

_SAME = 0.05  # radii within which two ends have the same ball
_ONWARDS = 0.5  # the cosine of the sharpest turn at which two paths are joined


def join_segments(limbs: Mapping[str, Limb], roots: Sequence[str]) -> dict[str, list[str]]:
    """Put each path before those that go on from its last ball, which keep their names.

    Args:
        limbs: The paths by name. They are changed.
        roots: Those that start at the inlet.

    Returns:
        For each path that has become a part of others, the names of the next ones.
    """
    waiting = [name for name in limbs if name not in roots]
    ends = {
        (name, end): (*limbs[name].course.points[end], limbs[name].course.radii[end])
        for name in waiting
        for end in (0, -1)
    }
    keys, balls = list(ends), np.array(list(ends.values()))
    joined: dict[str, list[str]] = {}
    parents = list(roots) if waiting else []
    while parents:
        parent = limbs[parents.pop(0)]
        ball, heading = (
            np.append(parent.course.points[-1], parent.course.radii[-1]),
            parent.course.outwards(-1),
        )
        for k in np.flatnonzero(np.linalg.norm(balls - ball, axis=1) < _SAME * ball[-1]):
            name, end = keys[k]
            if name not in waiting:
                continue
            limb = limbs[name]
            waiting.remove(name)
            parents.append(name)
            is_onwards = -limb.course.outwards(end) @ heading > _ONWARDS
            if end:
                limb.reverse()
            if is_onwards:
                limb.set_samples(_joined(parent.samples, limb.samples))
                joined.setdefault(parent.name, []).append(name)
    return joined


def _joined(before: Branch, after: Branch) -> Branch:
    """One path after another, with the ball that they share only once."""

    def join(one: Any, other: Any) -> Any:
        return None if one is None or other is None else np.concatenate([one, other[1:]])

    fields = "points", "radii", "rows", "sections"
    return after._replace(**{x: join(getattr(before, x), getattr(after, x)) for x in fields})
