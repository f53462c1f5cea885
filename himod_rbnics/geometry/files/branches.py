"""The paths of a file: telling them apart, and picking one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from himod_rbnics.errors import FileError

MAX_BRANCHES = 1000
_LISTED = 12


class Branch(NamedTuple):
    """Samples of a tube or a channel, in the order of their file.

    Attributes:
        points: The centers (n, dimension).
        radii: The radii or half-widths (n,).
        rows: The row (n,) of each in a table, or its number in a VTK file.
        straight: Whether the sections are the planes x[0] = const.
    """

    points: np.ndarray
    radii: np.ndarray
    rows: np.ndarray
    straight: bool = False

    def take(self, index: Any) -> Branch:
        """Some of the samples, or all in another order."""
        return Branch(self.points[index], self.radii[index], self.rows[index], self.straight)

    def distinct(self) -> Branch:
        """The samples without those that repeat the one before."""
        table = np.column_stack([self.points, self.radii])
        return self.take(np.append(True, np.diff(table, axis=0).any(axis=1)))

    def __str__(self) -> str:
        shown = self.points[[0, -1], : 1 if self.straight else None]
        start, end = (", ".join(f"{x:.4g}" for x in point) for point in shown)
        return (
            f"{len(self.radii)} point(s) from ({start}) to ({end}), "
            f"radius {self.radii[0]:.3g} to {self.radii[-1]:.3g}"
        )


def split(samples: Branch) -> list[Branch]:
    """The paths that follow one another with no marker."""
    samples = samples.distinct()
    jumps = _returns(samples) if samples.straight else _jumps(samples)
    if len(jumps) >= MAX_BRANCHES:
        raise FileError(f"the points jump about {len(jumps):,} times: put them in order.")
    return [samples.take(part) for part in np.split(np.arange(len(samples.radii)), jumps + 1)]


def pick(branches: Mapping[str, Branch], branch: Any) -> tuple[str, Branch]:
    """The name and the samples of the chosen path, from its inlet to its outlet."""
    name = next(iter(branches)) if branch is None and len(branches) == 1 else str(branch)
    if name not in branches:
        listed = [f"\n  {key}: {path};" for key, path in list(branches.items())[:_LISTED]]
        more = f" and {len(branches) - _LISTED} more" * (len(branches) > _LISTED)
        wrong = "" if branch is None else f", and none is called {name[:40]!r}"
        raise FileError(
            f"there are {len(branches)} path(s){wrong}. Pick one with branch= (--branch in a "
            f"command):{''.join(listed)[:-1]}{more}."
        )
    path = branches[name].distinct()
    if path.straight:
        return name, path.take(np.argsort(path.points[:, 0], kind="stable"))

    def sharing(end: int) -> int:
        distances = [np.linalg.norm(b.points[end] - path.points[end]) for b in branches.values()]
        return int(np.sum(distances < path.radii[end]))

    # VMTK stores each path from its own outlet back to the inlet that they share.
    return name, path.take(slice(None, None, -1)) if sharing(-1) > sharing(0) else path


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
    arc, last = np.append(0, np.cumsum(np.minimum(lengths, radii[1:]))), len(radii) - 1
    behind = np.searchsorted(arc, arc[long] - 0.999 * radii[long], side="right") - 1
    ahead = np.searchsorted(arc, arc[long + 1] + 0.999 * radii[long + 1])
    chords = [points[long] - points[behind.clip(0)], points[ahead.clip(0, last)] - points[long + 1]]
    sizes = np.linalg.norm(chords, axis=-1) * lengths[long]
    products = (np.array(chords) * steps[long]).sum(axis=-1)
    cosines = np.divide(products, sizes, out=np.ones_like(sizes), where=sizes > 0).min(axis=0)
    return long[cosines < np.where(lengths[long] > 4 * beside[long], 0.7, -0.5)]
