"""A folder of finished truth solves, from which an offline stage resumes.

The stage is deterministic, so a second run asks for the same parameters and finds them there.
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from himod_rbnics.algebra.expressions import TIME
from himod_rbnics.algebra.programs import Values
from himod_rbnics.errors import ArgumentError, FileError, ReductionError, warn
from himod_rbnics.online.archive import read_archive, write_archive
from himod_rbnics.parallel import share
from himod_rbnics.stepping.schemes import Scheme
from himod_rbnics.truth.fingerprint import differences, fingerprint
from himod_rbnics.truth.solving import Dynamics

_VERSION = 1
_MANIFEST = "himod-checkpoint.npz"

#: The parameters and time, the solution, and its round-off.
Step = tuple[Values, np.ndarray, np.ndarray]


class Checkpoint:
    """One file for each solve, written whole or not at all.

    Raises:
        ReductionError: The folder holds the solves of another problem.
    """

    def __init__(
        self, folder: str | os.PathLike[str], dynamics: Dynamics, scheme: Scheme | None
    ) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise ArgumentError(f"checkpoint must name a folder, not {folder!r:.80}.")
        self._folder, self._truth = Path(folder), dynamics.truth
        list(share(lambda _: self._claim(dynamics, scheme), [None]))  # on one rank

    def __call__(
        self, solve: Callable[[np.ndarray], Iterable[Step]], point: np.ndarray
    ) -> list[Step]:
        """The steps of a solve, from its file if there is one."""
        path = self._folder / f"{hashlib.sha256(point.tobytes()).hexdigest()[:32]}.npz"
        if path.exists():
            try:
                saved = read_archive(path)
                values = [self._truth.values(point, t) for t in saved["times"]]
                return list(zip(values, saved["solutions"], saved["noises"], strict=True))
            except (FileError, KeyError):
                warn(f"{path} is damaged, so its solve is repeated.")
        steps = list(solve(point))
        columns = zip(*[(values[TIME], *vectors) for values, *vectors in steps], strict=True)
        arrays = dict(zip(("times", "solutions", "noises"), map(np.array, columns), strict=True))
        write_archive(path, {"point": point, **arrays})
        return steps

    def _claim(self, dynamics: Dynamics, scheme: Scheme | None) -> None:
        path, unknowns = self._folder / _MANIFEST, self._truth.unknowns
        saved = read_archive(path) if path.exists() else {}
        if saved and saved.pop("version", None) != _VERSION:
            raise FileError(f"{path} is not a checkpoint of this release.")
        smooth = saved.pop("probe") if saved else unknowns.riesz(np.ones(unknowns.size))[None]
        found = {
            "parameters": np.outer([1, 0], list(",".join(self._truth.parameters.names).encode()))
        }
        found["scheme"] = np.outer(
            [1, 0], [scheme.end, scheme.step, scheme.order] if scheme else []
        )
        if smooth.shape[1] == unknowns.size:
            parts = fingerprint(dynamics, smooth, scheme)
            found |= {name: row for name, row in parts.items() if not name.startswith("output")}
        if saved and (changed := differences(saved, found)):
            raise ReductionError(
                f"The problem has changed since the checkpoint in {self._folder} was made, in its "
                f"{changed[0]}. Name another folder, or delete that one."
            )
        if not saved:
            self._make_folder()
            write_archive(path, {"version": np.array(_VERSION), "probe": smooth, **found})

    def _make_folder(self) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise FileError(f"Cannot make the folder {self._folder}: {error.strerror}.") from error
        # Solves without a manifest could belong to any problem.
        if any(self._folder.glob("?" * 32 + ".npz")):
            raise FileError(f"{self._folder} has solves but no {_MANIFEST}. Name another folder.")
