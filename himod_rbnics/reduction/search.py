"""The steps of a greedy search: where it may still look, and what it adds there."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from himod_rbnics.errors import SolverError
from himod_rbnics.parallel import share, team_size
from himod_rbnics.reduction.nested import NestedSpace
from himod_rbnics.reduction.pod import IncrementalSVD, energy_size
from himod_rbnics.reduction.snapshots import Snapshot, warn_of_failures
from himod_rbnics.reduction.surveys import Rows, survey_or_blame

_LEFT_OUT = 1e-2  # the share of a trajectory's error energy that a greedy step leaves


class Search:
    """Adds snapshots at training points to a space.

    Attributes:
        ends: The size of the space before the first step, and after each.
    """

    def __init__(self, space: NestedSpace, training: np.ndarray) -> None:
        self._space, self._training = space, training
        self.ends = [len(space)]
        self._chosen: list[int] = []
        self._refused: list[int] = []  # points whose snapshots held nothing new
        self._is_usable = np.ones(len(training), dtype=bool)
        self._failures: list[SolverError] = []
        earlier = space.snapshots.earlier  # whose points come first in the training set
        self._earlier = list(range(len(earlier.points) if earlier and not len(space) else 0))

    def survey(self, survey: Callable[[np.ndarray], Rows], *shapes: tuple[int, ...]) -> Rows:
        """The rows of a survey, shared among the ranks. They are zero where the truth fails."""
        points = self._training[self._is_usable]
        shares = np.array_split(points, min(team_size(), len(points)))
        found = list(share(partial(survey_or_blame, survey, list(shapes)), shares))
        arrays = [np.zeros((len(self._training), *shape)) for shape in shapes]
        for array, pieces in zip(arrays, zip(*found, strict=True), strict=True):
            array[self._is_usable] = np.concatenate(pieces)
        return arrays

    def step(self, scores: np.ndarray, residuals: np.ndarray, n_max: int | None) -> bool:
        """Try to extend the space at the worst point, and return whether the search goes on.

        Args:
            scores: How bad the space is at each point.
            residuals: The residuals there, relative to their terms.
            n_max: The size that the step must not pass.
        """
        space, truth = self._space, self._space.snapshots.truth
        # A steady model reproduces the chosen points, whose residuals thus show the round-off.
        known = residuals[[] if truth.scheme else self._chosen + self._refused]
        is_open = residuals > 4 * known[np.isfinite(known)].max(initial=1e-15)
        is_open[self._refused] = False
        is_earlier = bool(self._earlier)
        if not (is_earlier or is_open.any()) or len(space) == n_max:
            return False
        worst = (
            self._earlier.pop(0) if is_earlier else int(np.argmax(np.where(is_open, scores, -1)))
        )
        enrich = _add_trajectory if truth.scheme else _add_snapshot
        try:
            has_grown = enrich(space, self._training[worst], n_max and n_max - len(space))
        except SolverError as error:  # the search goes on without this point
            if not truth.nonlinear or np.count_nonzero(self._is_usable) == 1:
                raise
            self._failures.append(error)
            self._is_usable[worst] = False
            return True
        if not has_grown and is_earlier:
            return True
        if not has_grown:
            self._refused.append(worst)
            return not truth.scheme
        self._chosen.append(worst)
        self.ends.append(len(space))
        return True

    def finish(self, maxima: list[float]) -> dict[str, np.ndarray]:
        """The history of the first steps, given the largest estimate at each of their ends."""
        if self._failures:
            warn_of_failures(self._failures)
        points = self._training[self._chosen[: len(maxima) - 1]]
        return {"points": points, "estimates": np.array(maxima)}


def _add_snapshot(space: NestedSpace, point: np.ndarray, room: int | None) -> bool:
    """Add the steady truth at one parameter, unless it holds nothing new."""
    return space.grow({name: [part] for name, part in space.snapshots(point).items()})


def _add_trajectory(space: NestedSpace, point: np.ndarray, room: int | None) -> bool:
    """The POD-greedy step: add up to `room` leading modes of a run's projection errors."""
    snapshots, basis = space.snapshots, space.basis
    unknowns, parameters = snapshots.truth.unknowns, snapshots.truth.parameters
    fields = [name for name in snapshots.names if name in unknowns.blocks]
    errors = {name: IncrementalSVD(unknowns.inner_product, room) for name in fields}
    for stage in snapshots.series(point):
        for name, compression in errors.items():
            vector, noise = stage[name]
            projection = (basis @ (unknowns.inner_product @ vector)) @ basis
            compression.add(Snapshot(vector - projection, noise))
    found = {name: compression.decompose() for name, compression in errors.items()}
    count = max(energy_size(eigenvalues, _LEFT_OUT) for eigenvalues, _ in found.values())
    modes = {name: rows[:count][:room] for name, (_, rows) in found.items()}
    for name, multiplier in snapshots.supremized.items():
        modes[name] = snapshots.supremizers(modes[multiplier], parameters.values(point))
    return space.add_modes(modes)
