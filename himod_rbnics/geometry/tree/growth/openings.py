"""Which ends of a grown tree are open, and the changes that keep those clear of other tubes."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import null_space

from himod_rbnics.errors import GeometryError, warn
from himod_rbnics.geometry.fitting import trimmed
from himod_rbnics.geometry.tree.growth.approaches import TOUCH
from himod_rbnics.geometry.tree.growth.limbs import Limb

_COVERED = 0.4  # the share of an end that its daughters cover, from which it is a fork
_NARROW = 0.5  # their area over its own, below which that is in doubt
# In radii of the end:
_CLEAR = 0.05, 0.15  # the distance from other tubes that it needs, and that it is given,
# and the shifts outwards that are tried for that, in this order.
_SHIFTS = np.concatenate([np.arange(1, 17), -np.arange(1, 13), np.arange(17, 33)]) / 4


def close_forks(limbs: Sequence[Limb]) -> None:
    """Give a target to each tube that ends in a later one, or between its own daughters."""
    for limb in limbs:
        if limb.has_outlet or limb.target is not None:
            continue
        course = limb.course
        section = _section(course.points[-1], course.outwards(-1), course.radii[-1])
        others = [x for x in limbs if x is not limb and x.course.may_meet(course)]
        if not others:
            continue
        gaps = np.array([other.course.offsets(section).gaps for other in others]) / course.radii[-1]
        is_daughter = np.array([other.host == limb.name for other in others])
        # A daughter that starts on the end section, as well as one that holds it, leaves no outlet.
        is_fork = (gaps[is_daughter] < TOUCH).any(axis=0).mean() > _COVERED
        if gaps[:, 0].min() < 0 or is_fork:
            limb.target = others[gaps[:, 0].argmin()].name
            _doubt_closing(limb, [others[k] for k in np.flatnonzero(gaps.min(axis=1) < TOUCH)])


def _doubt_closing(limb: Limb, meeting: Sequence[Limb]) -> None:
    """Warn if the tubes that meet an end are so narrow that they may be mere side branches."""
    center, radius = limb.course.points[-1:], limb.course.radii[-1]
    share = sum(x.course.offsets(center).radii[0] ** 2 for x in meeting) / radius**2
    if share < _NARROW:
        warn(
            f"The path {limb.name!r} gets no outlet, since it ends in {limb.target!r}, but the "
            f"paths that go on from there have only {share:.0%} of its area. If that end is an "
            "outlet, prolong the path past them."
        )


def clear_openings(limbs: Sequence[Limb], trim: float, fit: Callable[[Limb], None]) -> None:
    """Trim the inlet and the outlets, and move each along its tube until no other tube meets it.

    Raises:
        GeometryError: The center of one stays inside another tube.
    """
    openings = [(limbs[0], 0), *((limb, -1) for limb in limbs if limb.target is None)]
    for limb, end in openings if trim else []:
        try:
            limb.set_samples(trimmed(limb.samples, *((0, trim) if end else (trim, 0))))
        except GeometryError as error:
            raise GeometryError(f"in {limb.name!r}, {error}") from None
        fit(limb)
    for _ in range(3):  # a tube that has grown may meet an end that was clear
        moved = [_clear(limb, end, limbs, fit) for limb, end in openings]
        if not any(moved):
            return


def _clear(limb: Limb, end: int, limbs: Sequence[Limb], fit: Callable[[Limb], None]) -> bool:
    """Move an end if it has to be and can be, and tell whether it was."""
    others = [other for other in limbs if other is not limb and other.course.may_meet(limb.course)]
    if not others or _gaps(_moved(limb, end, 0), others).min() > _CLEAR[0] * limb.course.radii[end]:
        return False
    which, radius = "outlet" if end else "inlet", limb.course.radii[end]
    gaps = _gaps(_moved(limb, end, 0), others)
    obstacle = others[gaps.min(axis=1).argmin()].name
    for shift in _SHIFTS[-_SHIFTS * radius < _spare_length(limb, end, others)]:
        if _gaps(_moved(limb, end, shift), others).min() > _CLEAR[1] * radius:
            _shift(limb, end, shift)
            change = "prolonged" if shift > 0 else "shortened"
            limb.notes.append(f"{which} {change} by {abs(shift):g} radii, to clear {obstacle!r}")
            fit(limb)
            return True
    if gaps[:, 0].min() < _CLEAR[0] * radius:
        raise GeometryError(
            f"the {which} of {limb.name!r} lies inside {others[gaps[:, 0].argmin()].name!r}, and "
            "neither a longer nor a shorter tube ends clear of it. Correct the path, or leave it "
            "out with omit=."
        )
    return False


def _spare_length(limb: Limb, end: int, others: Sequence[Limb]) -> float:
    """By how much an end may be shortened: by half the tube, and not up to a junction."""
    course = limb.course
    joints = [x.course.points[0] for x in others if x.host == limb.name]
    joints += [x.course.points[-1] for x in others if x.target == limb.name]
    places = course.offsets(np.reshape(joints, (-1, course.points.shape[1]))).nearest
    rooms = np.abs(course.arc[places] - course.arc[end]) - course.radii[places]
    return float(rooms.min(initial=course.arc[-1] / 2).clip(0))


def _shift(limb: Limb, end: int, shift: float) -> None:
    center = _moved(limb, end, shift)[:1]
    if shift > 0:
        limb.prolong(end, center[0] - limb.course.points[end])
        return
    limb.set_samples(limb.samples)  # the course through the samples tells their places
    place = limb.course.snapped(limb.course.offsets(center).nearest[0])
    (limb.end_at if end else limb.start_at)(place)


def _moved(limb: Limb, end: int, shift: float) -> np.ndarray:
    """The points of an end section, if it lay so many radii further out."""
    course = limb.course
    length, outwards = shift * course.radii[end], course.outwards(end)
    if shift > 0:
        return _section(course.points[end] + length * outwards, outwards, course.radii[end])
    k = np.abs(course.arc - (course.arc[-1] + length if end else -length)).argmin()
    return _section(course.points[k], course.tangents[k], course.radii[k])


def _section(center: np.ndarray, normal: np.ndarray, radius: float) -> np.ndarray:
    """The center of a section, and points that are spread evenly over it up to its rim."""
    if len(center) == 2:
        across = np.append(0, np.linspace(-1, 1, 16))[:, None]
    else:
        rings = np.sqrt([1 / 16, 1 / 4, 1 / 2, 3 / 4, 1])[:, None]
        turns = np.append(0, rings * np.exp(2j * np.pi * np.arange(32) / 32))
        across = np.column_stack([turns.real, turns.imag])
    return center + radius * across @ null_space(normal[None]).T


def _gaps(points: np.ndarray, limbs: Sequence[Limb]) -> np.ndarray:
    """The distances (limbs, n) of points from tubes, with the caps of those."""
    rows = []
    for limb in limbs:
        offsets = limb.course.offsets(points)
        is_first_half = offsets.nearest < len(limb.course.radii) / 2
        is_capped = np.where(is_first_half, limb.host is not None, limb.target is not None)
        rows.append(np.where(is_capped, offsets.capped_gaps, offsets.gaps))
    return np.array(rows)
