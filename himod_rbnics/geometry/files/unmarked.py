"""Paths that follow one another with no marker between them."""

from __future__ import annotations

import numpy as np

from himod_rbnics.errors import FileError
from himod_rbnics.geometry.files.branches import MAX_BRANCHES, Branch


def split(path: str, samples: Branch) -> dict[str, Branch]:
    """The paths among the samples of the file `path`, numbered from 0."""
    samples = samples.distinct()
    jumps = _returns(samples) if samples.straight else _jumps(samples)
    if len(jumps) >= MAX_BRANCHES:
        raise FileError(f"{path}: the points jump about {len(jumps):,} times: put them in order.")
    parts = np.split(np.arange(len(samples.radii)), jumps + 1)
    return {str(k): samples.take(part) for k, part in enumerate(parts)}


def _returns(samples: Branch) -> np.ndarray:
    """The steps that go back along x by more than noise would."""
    x = samples.points[:, 0]
    steps = np.diff(x) * (1 if np.sign(np.diff(x)).sum() >= 0 else -1)
    return np.flatnonzero(-steps > np.minimum(samples.radii[1:], 0.1 * np.ptp(x)))


def _jumps(samples: Branch) -> np.ndarray:
    """The long steps that turn back, or that stand out and leave the line. A gap does neither."""
    points, radii = samples.points, samples.radii
    steps = np.diff(points, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    beside = np.maximum(np.append(0, lengths[:-1]), np.append(lengths[1:], 0))[: len(lengths)]
    (long,) = np.nonzero((lengths > np.maximum(radii[1:], radii[:-1])) & (lengths >= beside))
    # Directions are taken over a radius, so that noise does not turn them.
    arc = np.append(0, np.cumsum(np.minimum(lengths, radii[1:])))
    behind = np.searchsorted(arc, arc[long] - 0.999 * radii[long], side="right") - 1
    ahead = np.searchsorted(arc, arc[long + 1] + 0.999 * radii[long + 1])
    behind, ahead = behind.clip(0), ahead.clip(0, len(steps))
    least_cosines = np.where(lengths[long] > 4 * beside[long], 0.7, -0.5)
    is_jump = _cosines(points, behind, long, ahead) < least_cosines
    # A direction that was taken across a longer jump is that of no path: stop short of it.
    jump_lengths = np.zeros(len(steps))
    jump_lengths[long[is_jump]] = lengths[long[is_jump]]
    behind += jump_lengths[behind] > lengths[long]
    ahead -= jump_lengths[ahead - 1] > lengths[long]
    return long[_cosines(points, behind, long, ahead) < least_cosines]


def _cosines(
    points: np.ndarray, behind: np.ndarray, steps: np.ndarray, ahead: np.ndarray
) -> np.ndarray:
    """The cosine of the sharper turn on the way from `behind`, along each step, to `ahead`."""
    start, end = points[steps], points[steps + 1]
    chords = np.array([start - points[behind], points[ahead] - end])
    sizes = np.linalg.norm(chords, axis=-1) * np.linalg.norm(end - start, axis=-1)
    products = (chords * (end - start)).sum(axis=-1)
    return np.divide(products, sizes, out=np.ones_like(sizes), where=sizes > 0).min(axis=0)
