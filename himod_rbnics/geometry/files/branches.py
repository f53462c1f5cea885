"""The paths that every reader returns: checking them, directing them, and picking one."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from himod_rbnics.errors import FileError
from himod_rbnics.tables.names import as_saved_by_windows

MAX_POINTS = 200_000
MAX_BRANCHES = 1000
MAX_BYTES = 100 * 2**20
_LISTED = 12


class NoPathError(FileError):
    """A sound file that holds no vessel, such as an empty contour group."""


class Branch(NamedTuple):
    """Samples of a tube or a channel, from the inlet to the outlet once they are read.

    Attributes:
        points: The centers (n, dimension).
        radii: The radii or half-widths (n,).
        rows: The row (n,) of each in a table, or its number in another file.
        straight: Whether the sections are the planes x[0] = const.
        presumed_inlet: The row that is the inlet by custom alone, in one of VMTK's tables.
        roundness: Of contours, how far (n,) each lies from its circle, in radii.
        sections: Beside the radii of inscribed spheres, those (n,) of the sections' areas. They
            are NaN where a section cuts several vessels.
    """

    points: np.ndarray
    radii: np.ndarray
    rows: np.ndarray
    straight: bool = False
    presumed_inlet: Literal["first", "last"] | None = None
    roundness: np.ndarray | None = None
    sections: np.ndarray | None = None

    def take(self, index: Any) -> Branch:
        """Some of the samples, or all in another order."""
        points, radii, rows = self.points[index], self.radii[index], self.rows[index]
        roundness = None if self.roundness is None else self.roundness[index]
        sections = None if self.sections is None else self.sections[index]
        return self._replace(
            points=points, radii=radii, rows=rows, roundness=roundness, sections=sections
        )

    def reversed(self) -> Branch:
        """The samples from the last to the first."""
        return self.take(slice(None, None, -1))

    def is_stub(self) -> bool:
        """Whether it spans less than its radius, as VMTK leaves a path that it fails to trace."""
        return bool(np.ptp(self.points, axis=0).max() <= self.radii.min())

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


def check_size(path: str, limit: int = MAX_BYTES) -> None:
    """Refuse a file that is missing, or too large to read whole."""
    try:
        size = os.path.getsize(path)
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from error
    if size > limit:
        raise FileError(f"{path} is larger than {limit // 2**20} MB, which no vessel's file is.")


def check_samples(samples: Branch, place: str, size: str = "radius") -> None:
    """Refuse what is not finite or not positive. `place` is such as "vessel.csv: row"."""
    finite = (np.abs(np.column_stack([samples.points, samples.radii])) < 1e100).all(axis=1)
    if not finite.all():
        raise FileError(f"{place} {samples.rows[finite.argmin()]} is NaN or infinite.")
    if not (positive := samples.radii > 1e-100).all():
        raise FileError(f"{place} {samples.rows[positive.argmin()]}: the {size} must be positive.")


def from_shared_end(branches: Mapping[str, Branch]) -> dict[str, Branch]:
    """The paths, each reversed if more of the others end where it ends than start where it starts.

    VMTK stores each path from its own outlet back to the inlet that they share. A stub shows no
    direction.
    """
    traced = [path for path in branches.values() if not path.is_stub()]
    if len(traced) < 2:
        return dict(branches)
    ends = np.array([b.points[[0, -1]] for b in traced])
    directed = {}
    for name, path in branches.items():
        distances = np.linalg.norm(ends - path.points[[0, -1]], axis=-1)
        starting, ending = (distances < path.radii[[0, -1]]).sum(axis=0)
        directed[name] = path.reversed() if ending > starting and not path.straight else path
    return directed


def pick(branches: Mapping[str, Branch], branch: Any) -> tuple[str, Branch]:
    """The name and the distinct samples of the chosen path."""
    name = next(iter(branches)) if branch is None and len(branches) == 1 else str(branch)
    if name not in branches and as_saved_by_windows(name) in branches:
        name = as_saved_by_windows(name)
    if name not in branches:
        raise FileError(_choices(branches, None if branch is None else name))
    return name, in_order(branches[name])


def in_order(path: Branch) -> Branch:
    """The distinct samples; those of a straight shape, by ascending x."""
    path = path.distinct()
    return path.take(np.argsort(path.points[:, 0], kind="stable")) if path.straight else path


def _choices(branches: Mapping[str, Branch], wrong: str | None) -> str:
    lines = [f"\n  {repr(key)[1:-1]}: {path}" for key, path in list(branches.items())[:_LISTED]]
    listed = ";".join(lines)
    if len(branches) > _LISTED:
        listed += f" and {len(branches) - _LISTED} more"
    called = "" if wrong is None else f", and none is called {wrong[:40]!r}"
    return (
        f"there are {len(branches)} path(s){called}. Pick one with branch= (--branch in a "
        f"command):{listed}."
    )
