"""From the paths in files to tubes that form a tree: each is directed, cut and fitted in turn."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from himod_rbnics.errors import GeometryError
from himod_rbnics.geometry.files.branches import Branch
from himod_rbnics.geometry.fitting import Fit, Outline, fit_samples, trimmed
from himod_rbnics.geometry.tree.courses import Course
from himod_rbnics.geometry.tree.inlets import Inlet, as_text

# In radii of the tube in question:
_BURIED = 0.1  # by how much its ball may stand out of the tree, and still count as inside,
_DEEP = 0.1  # how far inside its host it has to start,
_REACH = 2.0  # and the widest gap to the tree that is closed.


@dataclass(eq=False)
class Limb:
    """A path on its way into a tree. Its lengths are those of the file, but for the outline's.

    Attributes:
        samples: What is left of it.
        host: The tube that it starts in.
        target: The tube that it ends in, if it has no outlet.
        notes: What was done to it, in words.
        buried: How many of its first samples lie inside the host, or were added.
        added: How many of its last samples were added.
    """

    name: str
    samples: Branch
    host: str | None = None
    target: str | None = None
    notes: list[str] = field(default_factory=list)
    buried: int = 0
    added: int = 0
    outline: Outline = field(init=False)
    fit: Fit = field(init=False)
    course: Course = field(init=False)

    def __post_init__(self) -> None:
        self.set_samples(self.samples)

    def set_samples(self, samples: Branch) -> None:
        """Take other samples, and the course through them."""
        self.samples, self.course = samples, Course(samples.points, samples.radii)

    def fit_outline(self, scale: float, names: tuple[str, ...]) -> None:
        """Fit the samples. From then on, the course is that of the fitted tube."""
        counted = slice(self.buried, len(self.samples.radii) - self.added)
        try:
            self.outline, self.fit = fit_samples(self.samples, scale, self.name, names, counted)
        except GeometryError as error:
            raise GeometryError(f"in {self.name!r}, {error}") from None
        points, radii = self.outline.sample()
        self.course = Course(points / scale, radii / scale)


class _Waiting:
    """A path that is not yet in the tree, and how each point of its course lies to that.

    Attributes:
        gaps: The distances (n,) of the centers from the tree, negative inside.
        bulges: By how many of their radii (n,) the balls stand out of it.
        hosts: The numbers (n,) of the tubes that they lie deepest in.
    """

    def __init__(self, limb: Limb) -> None:
        self.limb = limb
        self.gaps, self.bulges = np.full((2, len(limb.course.radii)), np.inf)
        self.hosts = np.zeros(len(self.gaps), dtype=int)

    def meet(self, number: int, tube: Course) -> None:
        """Take another tube of the tree into account."""
        own = self.limb.course
        offsets = tube.offsets(own.points)
        self.hosts[offsets.gaps < self.gaps] = number
        self.gaps = np.minimum(self.gaps, offsets.gaps)
        distances = np.hypot(offsets.across, offsets.beyond.clip(0))
        self.bulges = np.minimum(self.bulges, (distances - offsets.radii) / own.radii + 1)
        vars(self).pop("exit", None)

    def reverse(self) -> None:
        """Let it run the other way."""
        self.limb.set_samples(self.limb.samples.reversed())
        self.limb.notes.append("reversed")
        self.gaps, self.bulges, self.hosts = self.gaps[::-1], self.bulges[::-1], self.hosts[::-1]
        vars(self).pop("exit", None)

    @property
    def is_inside(self) -> np.ndarray:
        """Whether each center lies in the tree, or on its boundary."""
        return self.gaps < _DEEP * self.limb.course.radii

    @cached_property
    def exit(self) -> int:
        """The first point at which it has left the tree; or the number of points."""
        return _exit(self.limb.course, self.is_inside)


class Growth:
    """A tree that grows from its inlet. At each fork the wider path goes on, and the other starts.

    Attributes:
        limbs: The tubes, each after its host.
        stubs: For each path that never leaves the others, the tube that it ends in.
    """

    def __init__(self, limbs: Mapping[str, Limb], inlet: Inlet, scale: float, trim: float) -> None:
        self.limbs: list[Limb] = []
        self.stubs: dict[str, str] = {}
        self._scale, self._trim, self._names = scale, trim, tuple(limbs)
        self._waiting = {name: _Waiting(limb) for name, limb in limbs.items()}
        for name, end in dict(inlet.ends[::-1]).items():
            if end:
                self._waiting[name].reverse()
        self._rooted = {name for name, _ in inlet.ends} if len(inlet.ends) > 1 else set()
        self._place(_widest([self._waiting[name] for name, _ in inlet.ends]))
        while self._drop_stubs():
            self._place(self._next())

    def _drop_stubs(self) -> bool:
        """Drop what lies in the tree, and tell whether any path is left."""
        for name, path in list(self._waiting.items()):
            if path.is_inside.all():
                self.stubs[name] = self.limbs[path.hosts[-1]].name
                del self._waiting[name]
        return bool(self._waiting)

    def _next(self) -> _Waiting:
        """The widest path that starts in the tree; else one that ends in it; else the nearest."""
        paths = list(self._waiting.values())
        if attached := [path for path in paths if path.is_inside[0]]:
            points = np.array([path.limb.course.points[path.exit] for path in attached])
            radii = np.array([path.limb.course.radii[path.exit] for path in attached])
            is_rival = np.linalg.norm(points - points[radii.argmax()], axis=1) < radii.max()
            return _widest([attached[k] for k in np.flatnonzero(is_rival)])
        for path in paths:
            for number, limb in enumerate(self.limbs):
                path.meet(number, limb.course)
        gaps = np.array([(path.gaps / path.limb.course.radii)[[0, -1]] for path in paths])
        k, is_last = np.unravel_index(gaps.argmin(), gaps.shape)
        path = paths[k]
        if gaps.min() > _REACH:
            end = -int(is_last)
            raise GeometryError(
                f"the path {path.limb.name!r} starts outside the tree: its nearer end, at "
                f"({as_text(path.limb.course.points[end] * self._scale)}), lies "
                f"{path.gaps[end] * self._scale:.3g} from {self.limbs[path.hosts[end]].name!r}. "
                "Prolong it into the vessel that it leaves, or leave it out with omit=."
            )
        if is_last:
            path.reverse()
        return path

    def _place(self, path: _Waiting) -> None:
        limb = self._waiting.pop(path.limb.name).limb
        samples, is_first = limb.samples, not self.limbs
        if not is_first:
            samples = self._from_junction(path)
        if self._trim:
            samples = trimmed(samples, self._trim * is_first, self._trim)
        limb.samples = samples
        limb.fit_outline(self._scale, self._names)
        for other in self._waiting.values():
            if other.limb.course.may_meet(limb.course):
                other.meet(len(self.limbs), limb.course)
        self.limbs.append(limb)

    def _from_junction(self, path: _Waiting) -> Branch:
        """The samples from the last ball inside the tree on."""
        limb, course = path.limb, path.limb.course
        is_deep = (path.gaps < -_DEEP * course.radii)[: path.exit]
        bulges = np.where(is_deep, path.bulges[: path.exit], np.inf)
        start = np.flatnonzero(bulges <= max(bulges.min(), 0) + _BURIED)[-1]
        limb.host = self.limbs[path.hosts[start]].name
        first = int(course.places[start])
        limb.buried = max(int(np.ceil(course.places[path.exit - 1])) - first, 0)
        return limb.samples.take(slice(first, None))


def _exit(course: Course, is_inside: np.ndarray) -> int:
    """The first point outside, after those that are inside at the start or soon after it."""
    entry = int(is_inside.argmax())
    if not is_inside[entry] or course.arc[entry] > 2 * _REACH * course.radii[0]:
        return 0
    return entry + int(np.append(is_inside[entry:], False).argmin())


def _widest(paths: list[_Waiting]) -> _Waiting:
    """Of paths that share their start, that which takes the wider way wherever two of them part."""

    def width(path: _Waiting, other: _Waiting) -> float:
        course = path.limb.course
        gaps = other.limb.course.offsets(course.points[path.exit :]).gaps
        (outside,) = np.nonzero(gaps > _DEEP * course.radii[path.exit :])
        # Twenty points span three radii. A path that ends before counts for less.
        return float(course.radii[path.exit + outside[:20]].sum())

    best = paths[0]
    for path in paths[1:]:
        if width(path, best) > (1 + 1e-6) * width(best, path):
            best = path
    return best
