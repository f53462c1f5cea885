"""A tree that grows from its inlet: each path is directed, cut and fitted in turn."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from himod_rbnics.errors import GeometryError
from himod_rbnics.geometry.tree.growth.approaches import TOUCH, Approach, start_in, widest
from himod_rbnics.geometry.tree.growth.inlets import as_text
from himod_rbnics.geometry.tree.growth.limbs import Limb

# In radii of the path in question:
_REACH = 1.0  # the widest gap to the tree that is closed,
_SWELLING = 0.3  # and by how much a path with its centers inside must stand out, to be kept.


class Growth:
    """At each fork the wider path goes on, and the other one starts as a tube of its own.

    Args:
        limbs: The paths by name.
        roots: Those that start at the inlet.
        fit: The function that fits the outline of a limb.

    Attributes:
        limbs: The tubes, each after its host.
        stubs: For each path that never leaves the others, the tube that it ends in.
        halves: For each path that is entered from the side, the names of its two tubes.
    """

    def __init__(
        self, limbs: Mapping[str, Limb], roots: Sequence[str], fit: Callable[[Limb], None]
    ) -> None:
        self.limbs: list[Limb] = []
        self.stubs: dict[str, str] = {}
        self.halves: dict[str, list[str]] = {}
        self._fit = fit
        self._waiting = {name: Approach(limb) for name, limb in limbs.items()}
        self._add(widest([self._waiting[name] for name in roots]).limb)
        while self._waiting:
            self._attach(self._next())

    def _add(self, limb: Limb) -> None:
        """Fit a tube, and drop the paths that it swallows."""
        del self._waiting[limb.name]
        self._fit(limb)
        self.limbs.append(limb)
        for name, path in list(self._waiting.items()):
            path.meet(len(self.limbs) - 1, limb.course)
            if path.exit == len(path.gaps) and not _is_swelling(path):
                self.stubs[name] = self.limbs[path.hosts[-1]].name
                del self._waiting[name]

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
        """The path with an end nearest to the tree, starting from that end."""
        ends = np.concatenate([path.limb.course.points[[0, -1]] for path in paths])
        radii = np.concatenate([path.limb.course.radii[[0, -1]] for path in paths])
        gaps = np.array([limb.course.offsets(ends).gaps for limb in self.limbs]) / radii
        host, end = np.unravel_index(gaps.argmin(), gaps.shape)
        path = paths[end // 2]
        if gaps.min() > _REACH:
            others = f" So do {len(paths) - 1} more." if len(paths) > 1 else ""
            raise GeometryError(
                f"the path {path.limb.name!r} starts outside the tree: its nearer end, at "
                f"({as_text(ends[end])}), lies {gaps.min():.3g} of its radii from "
                f"{self.limbs[host].name!r}.{others} Prolong it into the vessel that it leaves, or "
                "leave it out with omit=."
            )
        return self._reversed(path) if end % 2 else path

    def _reversed(self, path: Approach) -> Approach:
        path.limb.reverse()
        path.limb.notes.append("reversed")
        return Approach(path.limb, self.limbs)

    def _entry_from_the_side(self, limb: Limb) -> float | None:
        """The place among a path's samples at which a tube ends in it, far from its own ends."""
        course = limb.course
        offsets = course.offsets(np.array([tube.course.points[-1] for tube in self.limbs]))
        is_entry = (offsets.gaps < TOUCH * offsets.radii) & (offsets.beyond < -2 * offsets.radii)
        return course.places[offsets.nearest[is_entry][0]] if is_entry.any() else None

    def _halved(self, limb: Limb, place: float) -> Approach:
        """Replace a path by its two parts from a place on, and give the first of them."""
        del self._waiting[limb.name]
        names = self.halves[limb.name] = [f"{limb.name}_start", f"{limb.name}_end"]
        parts = (
            (limb.samples.reversed(), len(limb.samples.radii) - 1 - place),
            (limb.samples, place),
        )
        for name, (samples, start) in zip(names, parts, strict=True):
            if name in self._waiting or any(name == tube.name for tube in self.limbs):
                raise GeometryError(
                    f"a half of {limb.name!r} needs the name {name!r}: rename that."
                )
            half = Limb(name, samples)
            half.start_at(start)
            self._waiting[name] = Approach(half, self.limbs)
        return self._waiting[names[0]]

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
