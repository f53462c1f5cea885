"""How a path lies to the tree so far, and where in it the path's tube has to start."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from himod_rbnics.geometry.tree.growth.courses import Course
from himod_rbnics.geometry.tree.growth.limbs import Limb

# In radii of the path:
TOUCH = 0.1  # how far outside a tube a center still lies on it, and how far inside it is safe,
_BURIED = 0.1  # by how much a ball may stand out of the tree, and still count as inside,
_LEAD = 4.0  # the longest stretch before it enters the tree, which is dropped or added,
_NEAR = 2.0  # and how far before its last buried ball it may start, so as to start at a sample.
_STRETCH = 20  # points of a course, or three radii, over which two ways are compared


class Approach:
    """A path that is not yet in the tree, with a few numbers for each point of its course.

    Attributes:
        gaps: The distances (n,) of the centers from the tree, in their radii; negative inside.
        bulges: By how many of their radii (n,) the balls stand out of it.
        hosts: The numbers (n,) of the tubes that the centers lie deepest in.
        exit: The first point at which it has left the tree: 0 if it does not start there, and n
            if it never leaves.
    """

    def __init__(self, limb: Limb, tree: Sequence[Limb] = ()) -> None:
        self.limb, self.exit = limb, 0
        self.gaps, self.bulges = np.full((2, len(limb.course.radii)), np.inf)
        self.hosts = np.zeros(len(self.gaps), dtype=int)
        for number, tube in enumerate(tree):
            self.meet(number, tube.course)

    @property
    def is_inside(self) -> np.ndarray:
        """Whether each center lies in the tree, or on its boundary."""
        return self.gaps < TOUCH

    def meet(self, number: int, tube: Course) -> None:
        """Take another tube of the tree into account, unless it is far away."""
        own = self.limb.course
        if not own.may_meet(tube):
            return
        offsets = tube.offsets(own.points)
        gaps = offsets.gaps / own.radii
        self.hosts[gaps < self.gaps] = number
        self.gaps = np.minimum(self.gaps, gaps)
        self.bulges = np.minimum(self.bulges, offsets.capped_gaps / own.radii + 1)
        entry = int(self.is_inside.argmax())
        leaving = entry + int(np.append(self.is_inside[entry:], False).argmin())
        lead = _LEAD * own.radii[0]
        if not self.limb.has_outlet:
            # More of it before the tree than after it is a short branch that runs backwards.
            rest = own.arc[-1] - own.arc[min(leaving, len(own.arc) - 1)]
            lead = min(lead, max(rest, TOUCH * own.radii[0]))
        self.exit = leaving if self.is_inside[entry] and own.arc[entry] < lead else 0

    def last_buried(self) -> int | None:
        """The last point before the exit whose ball lies in the tree, as far as any does."""
        is_deep = self.gaps[: self.exit] < -TOUCH
        if not is_deep.any():
            return None
        bulges = np.where(is_deep, self.bulges[: self.exit], np.inf)
        return int(np.flatnonzero(bulges <= max(bulges.min(), 0) + _BURIED)[-1])


def start_in(tree: Sequence[Limb], path: Approach) -> Limb | None:
    """Cut or prolong a path so that it starts at its last ball in the tree, and give that tube.

    A longer buried part would repeat the functions of its host, and make the space ill-conditioned.
    """
    limb, course = path.limb, path.limb.course
    start = path.last_buried()
    if start is None:
        return _prolong_into(tree, path)
    before = np.floor(course.places[start])
    k = int(np.searchsorted(course.places, before))
    is_near = course.arc[start] - course.arc[k] < _NEAR * course.radii[start]
    is_buried = path.gaps[k] < -TOUCH and path.bulges[k] < max(path.bulges[start], 0) + _BURIED
    limb.start_at(before if is_near and is_buried else course.places[start])
    return tree[path.hosts[start]]


def _prolong_into(tree: Sequence[Limb], path: Approach) -> Limb | None:
    """Go on straight if that leads into the tree, and else towards the nearest centerline."""
    limb, nearest = path.limb, tree[path.hosts[0]].course
    point, radius = limb.course.points[0], limb.course.radii[0]
    aim = nearest.points[nearest.offsets(point[None]).nearest[0].clip(2, len(nearest.radii) - 3)]
    for step in (_LEAD * radius * limb.course.outwards(0), aim - point):
        lead = limb.samples.take([0, 0])._replace(points=np.array([point + step, point]))
        trial = Approach(Limb(limb.name, lead), tree)
        trial.exit = len(trial.gaps) - 1
        if (start := trial.last_buried()) is not None:
            limb.prolong(0, trial.limb.course.points[start] - point)
            if path.gaps[0] > TOUCH:
                limb.notes.append(f"prolonged over a gap of {path.gaps[0]:.2g} radii")
            return tree[trial.hosts[start]]
    return None


def widest(paths: Sequence[Approach]) -> Approach:
    """Of paths that share their start, that which takes the wider way wherever two of them part.

    A way counts for less if it turns off, by half at a right angle: a tube cannot follow a corner.
    """

    def width(path: Approach, other: Approach) -> float:
        course = path.limb.course
        gaps = other.limb.course.offsets(course.points[path.exit :]).gaps
        outside = path.exit + np.flatnonzero(gaps > TOUCH * course.radii[path.exit :])
        if not len(outside):
            return 0.0
        fork = np.arange(max(outside[0] - _STRETCH, 0), outside[0] + 1)
        straightness = (1 + course.straightness(fork, 1).min()) / 2
        return float(straightness * course.radii[outside[:_STRETCH]].sum())

    best = paths[0]
    for path in paths[1:]:
        if width(path, best) > (1 + 1e-6) * width(best, path):
            best = path
    return best
