"""Which end of which path is the inlet of a tree."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from himod_rbnics.errors import ArgumentError, GeometryError, warn
from himod_rbnics.geometry.sizes import numbers
from himod_rbnics.geometry.tree.growth.courses import Course, as_text
from himod_rbnics.geometry.tree.growth.limbs import Limb
from himod_rbnics.tables.names import listed

_SHARED = 0.5  # radii within which two ends are one, if they point the same way
_ALIGNED = 0.9  # the cosine from which they do
_WIDER = 1.25  # by this factor a last end must be wider than all first ends, to be the inlet
_EQUAL = 0.05  # the share within which two ends are as wide as each other
_UPSTREAM = 0.1  # the mean cosine from which branches lean against the flow


class Inlet(NamedTuple):
    """Where the flow enters.

    Attributes:
        ends: For each path that has the inlet, 0 if that is its first end and -1 if its last.
        reason: In a few words, how it was found.
        is_guessed: Whether only the widths of the ends speak for it.
    """

    ends: dict[str, int]
    reason: str
    is_guessed: bool


def find_inlet(courses: Mapping[str, Course], choice: Any, scale: float) -> Inlet:
    """The open end that the user chose; else that which most paths share; else the widest.

    Args:
        courses: The paths by name.
        choice: None, the name of a path, or a point after scaling.
        scale: The factor from the paths' lengths to the user's.
    """
    ends = [(name, end) for name in courses for end in (0, -1)]
    centers = np.array([courses[name].points[end] for name, end in ends])
    radii = np.array([courses[name].radii[end] for name, end in ends])
    directions = np.array([courses[name].outwards(end) for name, end in ends])
    distances = np.linalg.norm(centers[:, None] - centers, axis=-1)
    is_shared = (distances < _SHARED * radii[:, None]) & (directions @ directions.T > _ALIGNED)
    is_shared |= np.eye(len(ends), dtype=bool)
    is_open = np.ones(len(ends), dtype=bool)
    for k, course in enumerate(courses.values()):
        is_inside = course.offsets(centers).gaps < 0.1 * radii
        is_open &= ~is_inside | is_shared[:, 2 * k : 2 * k + 2].any(axis=1)
    is_first = np.arange(len(ends)) % 2 == 0

    is_guessed = False
    if choice is not None:
        best = _chosen(choice, list(courses), centers * scale, radii * scale, is_open)
        reason = "as given"
    elif len(courses) == 1:
        best, reason = 0, "the start of the only path"
    elif (is_shared.sum(axis=1) == len(courses)).any():
        best, reason = int(is_shared.sum(axis=1).argmax()), "where all paths start"
    elif is_open.any():
        widths = is_open * radii * np.where(is_first, _WIDER, 1)
        best, is_guessed = int(widths.argmax()), True
        is_widest = radii[best] >= radii[is_open].max()
        reason = "the widest open end" if is_widest else "the widest open start"
    else:
        raise GeometryError("every end lies inside another path, so that there is no inlet.")
    return Inlet(dict(ends[k] for k in np.flatnonzero(is_shared[best])), reason, is_guessed)


def doubt_inlet(place: str, limbs: Sequence[Limb], scale: float) -> None:
    """Warn if a grown tree, with its inlet on the first tube, looks as if it had it elsewhere."""
    main, outlets = limbs[0], [limb for limb in limbs if limb.target is None]
    for rival in sorted(outlets, key=lambda limb: -limb.course.radii[-1]):
        ratio = rival.course.radii[-1] / main.course.radii[0]
        if ratio > 1 + _EQUAL:
            cause = f"the outlet of {rival.name!r} is {ratio - 1:.0%} wider"
        elif ratio > 1 - _EQUAL and rival.is_reversed:
            cause = f"{rival.name!r} starts at an end that is as wide"
        elif ratio > 1 / _WIDER and rival is main and _lean(main, limbs) < -_UPSTREAM:
            cause = "its branches lean towards that end"
        else:
            continue
        inlet, other = main.course.end_as_text(0, scale), rival.course.end_as_text(-1, scale)
        warn(
            f"{place}: the inlet is taken to be on {main.name!r} at ({inlet}), but {cause}. Give "
            f"inlet=({inlet}) to confirm it, or another end, such as inlet=({other})."
        )
        return


def _lean(host: Limb, limbs: Sequence[Limb]) -> float:
    """The mean cosine, by area, between a tube and the daughters where they start."""
    daughters = [limb.course for limb in limbs if limb.host == host.name]
    if not daughters:
        return 0.0
    starts = np.array([course.points[0] for course in daughters])
    along = host.course.tangents[host.course.offsets(starts).nearest]
    cosines = -(along * [course.outwards(0) for course in daughters]).sum(axis=1)
    return float(np.average(cosines, weights=[np.median(x.radii) ** 2 for x in daughters]))


def _chosen(
    choice: Any, names: list[str], centers: np.ndarray, radii: np.ndarray, is_open: np.ndarray
) -> int:
    """The number of the end that a name or a point stands for."""
    if isinstance(choice, str | Integral) and not isinstance(choice, bool):
        if str(choice) not in names:
            raise ArgumentError(f"inlet={choice!r:.80} is none of the paths {listed(names)}.")
        first = 2 * names.index(str(choice))
        if not is_open[first : first + 2].any():
            raise GeometryError(f"both ends of {choice!r} lie inside other paths: it has no inlet.")
        return first if is_open[first] else first + 1
    point = numbers(choice)
    if point.shape != centers.shape[1:] or not np.isfinite(point).all():
        raise ArgumentError(
            f"inlet must be the name of a path, or a point of {centers.shape[1]} coordinates, not "
            f"{choice!r:.80}."
        )
    distances = np.where(is_open, np.linalg.norm(centers - point, axis=1), np.inf)
    best = int(distances.argmin())
    if not distances[best] < 3 * radii[best]:
        raise GeometryError(
            f"no open end lies within 3 radii of inlet=({as_text(point)}). The nearest is at "
            f"({as_text(centers[best])}), after scaling."
        )
    return best
