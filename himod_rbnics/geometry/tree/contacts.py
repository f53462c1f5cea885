"""Where the tubes of a tree overlap, and which overlaps are faults of its data."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from himod_rbnics.errors import GeometryError, warn
from himod_rbnics.reference.tree.map import Contact, TreeMap
from himod_rbnics.reference.tree.rules import wall_rule
from himod_rbnics.reference.tree.shape import TreeShape, Visits

# In radii:
_MARGIN = 0.2  # by which a contact outreaches the samples that show it,
_APART = 0.75  # the distance from which samples belong to two contacts,
_SLIVER = 0.5  # the shortest stretch that is left between two junctions, or before an end,
_BULGE = 0.2  # and by how much a cap may stand out.
_AROUND, _RINGS = 32, 4  # samples of a section


@dataclass(frozen=True, eq=False)
class _Overlap:
    """Samples that lie in two strands, and hang together.

    Attributes:
        strands: The numbers of the two, in ascending order.
        xi: The places (n, 2) of the samples in each.
        samples: Their numbers (n,).
    """

    strands: tuple[int, int]
    xi: np.ndarray
    samples: np.ndarray


def with_contacts(shape: TreeShape) -> TreeMap:
    """A map with its contacts and its junctions. It warns of grazes, and of caps that stand out.

    Raises:
        GeometryError: An open end lies partly inside another tube.
    """
    xi, eta = _samples(shape)
    found = _visits_of_others(shape, xi, eta)
    found = found.take(found.excess < 0)
    overlaps = _group(shape, np.column_stack([xi[found.point], found.xi]), found.point)
    joined = _at_junctions(shape, overlaps)
    for overlap in joined:
        _check_open_ends(shape, overlap)
    _warn_of_grazes(shape, [overlap for overlap in overlaps if overlap not in joined])
    _warn_of_bulges(shape)
    contacts = tuple(_contact(shape, overlap) for overlap in joined)
    return replace(shape.map, contacts=contacts, junctions=_junctions(shape, contacts))


def _samples(shape: TreeShape) -> tuple[np.ndarray, np.ndarray]:
    """Points xi (n,) and eta (n, section dimension) that fill the sections near another strand."""
    stations, section = shape.stations, shape.map.section
    centers, jacobians = shape.frame(stations, np.zeros(section.dimension))
    reach = 1.2 * shape.map.half_width * np.linalg.norm(jacobians[..., 1:], axis=1).max(axis=1)
    # Of two sections that meet, the larger one finds the other within twice its own reach.
    near = KDTree(centers).query_ball_point(centers, 2 * reach)
    one, other = np.repeat(np.arange(len(near)), [len(x) for x in near]), np.concatenate(near)
    strands = shape.map.strand_at(stations)
    meet = np.linalg.norm(centers[one] - centers[other], axis=1) < reach[one] + reach[other]
    meet &= strands[one] != strands[other]
    xi = stations[np.union1d(one[meet], other[meet])]
    angles = 2 * np.pi * np.arange(_AROUND) / _AROUND
    rim = np.column_stack([np.cos(angles), np.sin(angles)])
    rim = rim if section.dimension == 2 else np.array([[-0.5], [0.5]])
    points = np.concatenate([0 * rim[:1], *(rim * (k + 1) / _RINGS for k in range(_RINGS))])
    eta = (1 - 1e-6) * shape.rim(xi)[:, None, None] * points
    return np.repeat(xi, len(points)), eta.reshape(-1, section.dimension)


def _visits_of_others(shape: TreeShape, xi: np.ndarray, eta: np.ndarray) -> Visits:
    """Those of reference points xi (n,) and eta (n, section dimension) to other strands."""
    own, strands = shape.map.strand_at(xi), enumerate(shape.map.strands)
    queries = [(np.flatnonzero(own != k), limits) for k, limits in strands]
    return shape.find(shape.position(xi, eta), queries)


def _group(shape: TreeShape, xi: np.ndarray, samples: np.ndarray) -> list[_Overlap]:
    """The overlaps among samples that have the places xi (n, 2) in two strands."""
    xi = np.sort(xi, axis=1)
    strands, steps = shape.map.strand_at(xi), _APART * shape.radius_in_xi(xi)
    labels = strands @ [len(shape.map.strands), 1]
    for side in (0, 1):
        order = np.lexsort((xi[:, side], labels))
        is_new = np.diff(labels[order], prepend=-1) != 0
        is_new |= np.diff(xi[order, side], prepend=0) > steps[order, side]
        labels[order] = np.cumsum(is_new)
    order = np.argsort(labels, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []
    return [_Overlap(tuple(strands[rows[0]].tolist()), xi[rows], samples[rows]) for rows in groups]


def _at_junctions(shape: TreeShape, overlaps: list[_Overlap]) -> list[_Overlap]:
    """The overlaps that reach a cap, and those of two tubes that both meet a third one there."""
    joined = [each for each in overlaps if shape.profiles(each.xi)[1].any()]
    while True:
        linked: dict[tuple[int, int], set[int]] = {}
        for each in joined:
            linked.setdefault(each.strands, set()).update(each.samples.tolist())
        more = [each for each in overlaps if each not in joined and _is_linked(each, linked)]
        if not more:
            return joined
        joined += more


def _is_linked(overlap: _Overlap, linked: dict[tuple[int, int], set[int]]) -> bool:
    """Whether a sample in both strands lies in a third, which is joined to each of them there."""
    one, other = overlap.strands
    thirds = {sum(pair) - one for pair in linked if one in pair} - {other}
    for third in thirds:
        with_one, with_other = (linked.get((min(k, third), max(k, third))) for k in (one, other))
        if with_one and with_other and set(overlap.samples.tolist()) & (with_one | with_other):
            return True
    return False


def _contact(shape: TreeShape, overlap: _Overlap) -> Contact:
    ends = np.array([overlap.xi.min(axis=0), overlap.xi.max(axis=0)])
    radii = shape.profiles(ends)[0]
    margins = _MARGIN * shape.radius_in_xi(ends) * radii.min(axis=1, keepdims=True) / radii
    limits = shape.map.strands[list(overlap.strands)].T
    lower, upper = (ends + [[-1], [1]] * margins).clip(*limits).tolist()
    return Contact((lower[0], upper[0]), (lower[1], upper[1]))


def _junctions(shape: TreeShape, contacts: tuple[Contact, ...]) -> tuple[tuple[float, float], ...]:
    """The union of the contacts and the caps, with no sliver between two of them or at an end."""
    spans = shape.map.spans
    caps = [
        pair for s in spans for pair in ((s.start, s.first), (s.last, s.end)) if pair[0] < pair[1]
    ]
    ranges = np.reshape(sorted([*caps, *(x for c in contacts for x in (c.one, c.other))]), (-1, 2))
    slivers = _SLIVER * shape.radius_in_xi(ranges)
    limits = shape.map.strands[shape.map.strand_at(ranges.mean(axis=1))]
    ranges = np.where(np.abs(ranges - limits) < slivers, limits, ranges)
    merged: list[tuple[float, float]] = []
    for (lower, upper), (start, _), (sliver, _) in zip(
        ranges.tolist(), limits, slivers, strict=True
    ):
        if merged and merged[-1][1] > max(start, lower - sliver):
            before = merged.pop()
            lower, upper = before[0], max(before[1], upper)
        merged.append((lower, upper))
    return tuple(merged)


def _describe(shape: TreeShape, xi: float) -> tuple[str, str]:
    """The name of the tube at an xi, and the place along it."""
    place = np.array(xi)
    return repr(
        shape.map.spans[int(shape.map.span_at(place))].name
    ), f"s = {shape.distance(place):.4g}"


def _check_open_ends(shape: TreeShape, overlap: _Overlap) -> None:
    for side, strand in enumerate(overlap.strands):
        for limit in shape.map.strands[strand]:
            (on_end,) = np.nonzero(overlap.xi[:, side] == limit)
            if len(on_end) and not shape.profiles(np.array(limit))[1]:
                (name, _), (other, place) = (
                    _describe(shape, xi) for xi in overlap.xi[on_end[0], [side, 1 - side]]
                )
                raise GeometryError(
                    f"The {'outlet' if limit else 'inlet'} of the tube {name} lies partly inside "
                    f"the tube {other}, at {place} of that one. An open end has to be clear of the "
                    "other tubes: prolong it."
                )


def _warn_of_grazes(shape: TreeShape, grazes: list[_Overlap]) -> None:
    places = []
    for graze in grazes:
        (one, here), (other, there) = (_describe(shape, xi) for xi in np.median(graze.xi, axis=0))
        places.append(f"{one} at {here} and {other} at {there}")
    if places:
        warn(
            f"Tubes touch away from their junctions: {_listed(places)}. They are kept apart there, "
            "and nothing passes between them. To join two tubes, end one inside the other."
        )


def _warn_of_bulges(shape: TreeShape) -> None:
    """Warn of a cap whose outer half stands out, unless other tubes go on from its end."""
    spans, axis = shape.map.spans, np.zeros(shape.map.section.dimension)
    starts = [(s.start, s.first) for s in spans if s.start < s.first]
    ends = np.reshape([(s.end, s.last) for s in spans if s.last < s.end], (-1, 2))
    if starts and len(ends):
        bases = KDTree(shape.position(np.array(starts)[:, 1], axis))
        ends = ends[
            bases.query(shape.position(ends[:, 1], axis))[0] > shape.profiles(ends[:, 1])[0]
        ]
    caps = np.concatenate([np.reshape(starts, (-1, 2)), ends])
    if not len(caps):
        return
    halves = np.sort(np.column_stack([caps[:, 0], caps.mean(axis=1)]), axis=1)
    rules = [wall_rule(shape, halves, 8, 16, side) for side in (-0.5, 0.5)[len(axis) - 1 :]]
    eta = np.concatenate([rule.eta for rule in rules], axis=1)
    xi, eta = np.repeat(rules[0].xi, eta.shape[1]), eta.reshape(-1, len(axis))
    best, heights = _visits_of_others(shape, xi, eta).deepest(), np.ones(len(xi))
    heights[best.point] = best.excess * np.divide(
        *shape.profiles(np.array([best.xi, xi[best.point]]))[0]
    )
    bulging = np.unique(shape.map.span_at(xi[heights > _BULGE]))
    if len(bulging):
        names = _listed([repr(spans[k].name) for k in bulging])
        warn(
            f"The cap that closes the tube {names} breaks through the wall of the tree, and adds a "
            "bulge to it. Start that tube nearer to the wall that it leaves through, or make it no "
            "wider than the tube that it leaves."
        )


def _listed(items: list[str]) -> str:
    return "; ".join(items[:5]) + (f"; and {len(items) - 5} more" if len(items) > 5 else "")
