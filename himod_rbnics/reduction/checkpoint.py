"""A folder of finished truth solves, from which an offline stage resumes.

The stage is deterministic, so a second run asks for the same parameters and finds them there.
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from himod_rbnics.errors import ArgumentError, FileError, ReductionError, warn
from himod_rbnics.files import creating
from himod_rbnics.migrations import FORMAT_VERSION, migrate
from himod_rbnics.online.archive import checksum, read_archive, write_archive
from himod_rbnics.parallel import share
from himod_rbnics.truth.fingerprint import differences, fingerprint, scheme_numbers
from himod_rbnics.truth.truth import Truth

_MANIFEST = "himod-checkpoint.npz"

#: The time of an implicit equation, its solution, and the round-off of that.
Solve = tuple[float, np.ndarray, np.ndarray]


class Checkpoint:
    """One file for each parameter, written whole or not at all, in the stored order of unknowns.

    Raises:
        ReductionError: The folder holds the solves of another problem.
    """

    def __init__(self, folder: str | os.PathLike[str], truth: Truth) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise ArgumentError(f"checkpoint must name a folder, not {folder!r:.80}.")
        self._folder, self._truth = Path(folder), truth
        self._offered = b""
        self._to_stored = truth.space.stored_order
        self._from_stored = np.argsort(self._to_stored)
        (self._manifest,) = share(lambda _: self._claim(), [None])  # on one rank

    def __call__(
        self, solve: Callable[[np.ndarray], Iterable[Solve]], point: np.ndarray
    ) -> list[Solve]:
        """The solves at a parameter, from their file if there is one."""
        path = self._path(point)
        self._require_claim()
        if path.exists():
            try:
                saved = read_archive(path)
                vectors = (
                    saved[n].take(self._from_stored, axis=1) for n in ("solutions", "noises")
                )
                return list(zip(saved["times"], *vectors, strict=True))
            except (FileError, LookupError):
                warn(f"{path} is damaged, so its solve is repeated.")
        solves = list(solve(point))
        times, solutions, noises = map(np.array, zip(*solves, strict=True))
        stored = {"solutions": solutions[:, self._to_stored], "noises": noises[:, self._to_stored]}
        self._require_claim()
        write_archive(path, {"point": point, "times": times, **stored})
        return solves

    def has(self, point: np.ndarray) -> bool:
        """Whether the solves at a parameter are there."""
        return self._path(point).exists()

    def _path(self, point: np.ndarray) -> Path:
        return self._folder / f"{hashlib.sha256(point.tobytes()).hexdigest()[:32]}.npz"

    def _claim(self) -> bytes:
        """Make the folder this problem's, unless it is another's. Return the manifest's hash."""
        path = self._folder / _MANIFEST
        if not path.exists():
            self._offer_manifest(path)
        saved = read_archive(path)  # which may be that of a run that started at the same time
        digest = checksum(saved).tobytes()
        if digest != self._offered:
            self._require_same_problem(path, saved)
        return digest

    def _offer_manifest(self, path: Path) -> None:
        unknowns = self._truth.unknowns
        probe = unknowns.riesz(np.ones(unknowns.size))[None]
        header = {"version": np.array(FORMAT_VERSION), "probe": probe[:, self._to_stored]}
        arrays = header | self._fingerprint(probe)
        self._make_folder()
        self._offered = checksum(arrays).tobytes()
        with creating(path) as draft:
            write_archive(draft, arrays)

    def _require_claim(self) -> None:
        """Refuse a folder that has been emptied since, and that another run may have claimed."""
        path = self._folder / _MANIFEST
        if not path.exists() or checksum(read_archive(path)).tobytes() != self._manifest:
            raise FileError(
                f"The checkpoint in {self._folder} was deleted or replaced during this run. "
                "Give each run a folder of its own."
            )

    def _require_same_problem(self, path: Path, saved: dict[str, np.ndarray]) -> None:
        version, probe = saved.pop("version", np.zeros(0)).tolist(), saved.pop("probe", None)
        if version not in range(1, FORMAT_VERSION + 1) or probe is None:
            raise FileError(f"{path} is not a checkpoint of this release or of an earlier one.")
        saved = migrate("Checkpoint", {"fingerprint": saved}, version)["fingerprint"]
        changed = ["number of unknowns"]
        if probe.shape == (1, self._truth.unknowns.size):
            found = self._fingerprint(probe[:, self._from_stored])
            changed = differences(self._truth, saved, found)
        if changed:
            raise ReductionError(
                f"The problem has changed since the checkpoint in {self._folder} was made, in its "
                f"{changed[0]}. Name another folder, or delete that one."
            )

    def _fingerprint(self, probe: np.ndarray) -> dict[str, np.ndarray]:
        """That of a model, but for the outputs, which no solve depends on."""
        truth = self._truth
        parts = fingerprint(truth, probe)
        return {
            "parameters": np.outer([1, 0], list(",".join(truth.parameters.names).encode())),
            "scheme": np.outer([1, 0], [*scheme_numbers(truth.scheme), *_cycle_numbers(truth)]),
            **{name: rows for name, rows in parts.items() if not name.startswith("output")},
        }

    def _make_folder(self) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise FileError(f"Cannot make the folder {self._folder}: {error.strerror}.") from error
        # Solves without a manifest could belong to any problem.
        if any(self._folder.glob("?" * 32 + ".npz")) and not (self._folder / _MANIFEST).exists():
            raise FileError(f"{self._folder} has solves but no {_MANIFEST}. Name another folder.")


def _cycle_numbers(truth: Truth) -> list[float]:
    """What else decides the solves of a periodic or a semi-implicit run."""
    schedule = truth.schedule
    if not (schedule and (schedule.period or (schedule.is_lagged and truth.nonlinear))):
        return []
    return [schedule.period or 0, schedule.tolerance if schedule.period else 0, schedule.is_lagged]
