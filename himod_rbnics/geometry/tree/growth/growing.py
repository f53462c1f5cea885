"""A tree that grows from its inlet: each path is directed, cut and fitted in turn."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from himod_rbnics.errors import GeometryError
from himod_rbnics.geometry.tree.growth.approaches import TOUCH, Approach, start_in, widest
from himod_rbnics.geometry.tree.growth.courses import Course
from himod_rbnics.geometry.tree.growth.limbs import Limb

# In radii of the path in question:
_REACH = 1.0  # the widest gap to the tree that is closed,
_CROSSING = 0.5  # how deep in the tree its middle must lie, if neither end does,
_SWELLING = 0.3  # and by how much a path with its centers inside must stand out, to be kept.
_MISS = 0.2  # A tube that misses its path by more is parted at a corner,
_CORNER = 0.5  # which is a turn with a smaller cosine than this.


class Growth:
    """At each fork the wider path goes on, and the other one starts as a tube of its own.

    Args:
        limbs: The paths by name.
        roots: Those that start at the inlet.
        fit: The function that fits the outline of a limb.

    Attributes:
        limbs: The tubes, each after its host.
        order: The names of all paths and tubes, in the order of the files.
        remarks: A sentence for each path that was dropped or parted.
    """

    def __init__(
        self, limbs: Mapping[str, Limb], roots: Sequence[str], fit: Callable[[Limb], None]
    ) -> None:
        self.limbs: list[Limb] = []
        self.order = list(limbs)
        self.remarks: list[str] = []
        self._fit = fit
        self._waiting = {name: Approach(limb) for name, limb in limbs.items()}
        self._add(widest([self._waiting[name] for name in roots]).limb)
        while self._waiting:
            self._attach(self._next())

    def _add(self, limb: Limb) -> None:
        """Fit a tube, and drop the paths that it swallows."""
        del self._waiting[limb.name]
        limb = self._fitted(limb)
        self.limbs.append(limb)
        for name, path in list(self._waiting.items()):
            path.meet(len(self.limbs) - 1, limb.course)
            if path.exit == len(path.gaps) and not _is_swelling(path):
                host = self.limbs[path.hosts[-1]].name
                self.remarks.append(f"Dropped {name!r}, which never leaves {host!r}.")
                del self._waiting[name]

    def _fitted(self, limb: Limb) -> Limb:
        """A fitted tube, or its part before a corner that it cannot follow. The rest waits."""
        course = limb.course
        try:
            self._fit(limb)
            if limb.fit.center_deviation < _MISS or (corner := self._corner(course)) is None:
                return limb
        except GeometryError:
            if (corner := self._corner(course)) is None:
                raise
        trunk = Limb(self._new_name(limb, "trunk"), limb.samples, host=limb.host, target=limb.name)
        trunk.end_at(corner)
        limb.start_at(corner)
        limb.target = None
        self.remarks.append(f"{limb.name!r} turns sharply at a fork, where {trunk.name!r} ends.")
        self._waiting[limb.name] = Approach(limb, self.limbs)
        return self._fitted(trunk)

    def _corner(self, course: Course) -> float | None:
        """The place among its samples of a path's sharpest turn inside another path, if any."""
        inner = np.flatnonzero(np.minimum(course.arc, course.arc[-1] - course.arc) > course.radii)
        cosines = course.straightness(inner, 1)
        for k in inner[np.argsort(cosines)[: np.count_nonzero(cosines < _CORNER)]]:
            paths = self._waiting.values()
            if any(x.limb.course.offsets(course.points[[k]]).gaps < 0 for x in paths):
                return course.snapped(k)
        return None

    def _new_name(self, limb: Limb, part: str) -> str:
        """A name for a part of a path, which comes before the path in the `order`."""
        name = f"{limb.name}_{part}"
        while name in self.order:
            name += "_"
        self.order.insert(self.order.index(limb.name), name)
        return name

    def _next(self) -> Approach:
        """The widest path that starts in the tree; else one that meets it; else the nearest."""
        paths = list(self._waiting.values())
        if attached := [x for x in paths if x.is_inside[0] or (x.limb.has_outlet and x.exit)]:
            exits = [(x.limb.course, min(x.exit, len(x.gaps) - 1)) for x in attached]
            points = np.array([course.points[k] for course, k in exits])
            radii = np.array([course.radii[k] for course, k in exits])
            is_rival = np.linalg.norm(points - points[radii.argmax()], axis=1) < radii.max()
            return widest([attached[k] for k in np.flatnonzero(is_rival)])
        for path in paths:
            if path.is_inside[-1]:
                return self._reversed(path)
        for path in paths:
            if (place := self._entry_from_the_side(path.limb)) is not None:
                return self._halved(path.limb, place)
        return self._nearest(paths)

    def _nearest(self, paths: list[Approach]) -> Approach:
        """The path with an end near the tree, from that end; else half of one that crosses it."""
        ends = np.concatenate([path.limb.course.points[[0, -1]] for path in paths])
        radii = np.concatenate([path.limb.course.radii[[0, -1]] for path in paths])
        gaps = np.array([limb.course.offsets(ends).gaps for limb in self.limbs]) / radii
        host, end = np.unravel_index(gaps.argmin(), gaps.shape)
        path = paths[end // 2]
        if gaps.min() > _REACH:
            crossing = min(paths, key=lambda x: x.gaps.min())
            if crossing.gaps.min() < -_CROSSING:
                middle = crossing.limb.course.snapped(int(crossing.gaps.argmin()))
                return self._halved(crossing.limb, middle)
            others = f" So do {len(paths) - 1} more." if len(paths) > 1 else ""
            raise GeometryError(
                f"the path {path.limb.name!r} starts outside the tree: its nearer end, at "
                f"({path.limb.course.end_as_text(-(end % 2))}), lies {gaps.min():.3g} of its radii "
                f"from {self.limbs[host].name!r}.{others} Prolong it into the vessel that it "
                "leaves, or leave it out with omit=."
            )
        return self._reversed(path) if end % 2 else path

    def _reversed(self, path: Approach) -> Approach:
        path.limb.reverse()
        return Approach(path.limb, self.limbs)

    def _entry_from_the_side(self, limb: Limb) -> float | None:
        """The place among a path's samples at which a tube ends in it, far from its own ends."""
        course = limb.course
        offsets = course.offsets(np.array([tube.course.points[-1] for tube in self.limbs]))
        is_entry = (offsets.gaps < TOUCH * offsets.radii) & (offsets.beyond < -2 * offsets.radii)
        return course.snapped(offsets.nearest[is_entry][0]) if is_entry.any() else None

    def _halved(self, limb: Limb, place: float) -> Approach:
        """Replace a path by its two parts from a place on, and give the first of them."""
        del self._waiting[limb.name]
        first, second = (Limb(self._new_name(limb, x), limb.samples) for x in ("start", "end"))
        first.end_at(place)
        first.reverse()
        second.start_at(place)
        self._waiting |= {half.name: Approach(half, self.limbs) for half in (first, second)}
        self.remarks.append(f"{limb.name!r} is entered from the side, and makes two tubes.")
        return self._waiting[first.name]

    def _attach(self, path: Approach) -> None:
        limb = path.limb
        if path.exit == len(path.gaps):
            limb.host, limb.target = (self.limbs[k].name for k in path.hosts[[0, -1]])
        else:
            limb.host = self._host_of(path)
            if path.is_inside[-1] and not limb.has_outlet:
                limb.reverse()
                limb.target = self._host_of(Approach(limb, self.limbs))
                limb.reverse()
        self._add(limb)

    def _host_of(self, path: Approach) -> str:
        host = start_in(self.limbs, path)
        if host is None:
            raise GeometryError(
                f"the path {path.limb.name!r} is too wide for the tube "
                f"{self.limbs[path.hosts[0]].name!r} that it leaves. Is the inlet the right one?"
            )
        return host.name


def _is_swelling(path: Approach) -> bool:
    """Whether a path inside the tree widens it, as the contours of an aneurysm do."""
    is_anchored = (path.gaps[[0, -1]] < -TOUCH).all()
    return bool(not path.limb.has_outlet and is_anchored and path.bulges.max() > _SWELLING)
