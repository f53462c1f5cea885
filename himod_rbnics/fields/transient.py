"""The result of an unsteady solve."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from himod_rbnics.errors import ArgumentError
from himod_rbnics.fields.field import Field
from himod_rbnics.fields.solution import Solution, distance


class Transient:
    """A solution in time. `solution[k]` is the `Solution` at `times[k]`.

    Iteration gives the steps that were kept.

    Attributes:
        mu: The parameters, by name.
        times: The start, and the end of every step.
        outputs: For each output, its value at each of the times.
        kept: The indices of the times whose fields were kept.
    """

    def __init__(
        self,
        times: np.ndarray,
        kept: np.ndarray,
        fields: Callable[[int], Mapping[str, Field]],
        mu: Mapping[str, float],
        outputs: Mapping[str, np.ndarray],
    ) -> None:
        self.times, self.kept, self._fields_at = times, kept, fields
        self.mu, self.outputs = dict(mu), dict(outputs)

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Iterator[Solution]:
        return (self[k] for k in self.kept)

    def __getitem__(self, k: int) -> Solution:
        if not isinstance(k, Integral) or not -len(self) <= k < len(self):
            raise _NoSuchStep(f"The steps run from 0 to {len(self) - 1}, so there is no {k!r}.")
        k = int(k) % len(self)
        if k not in self.kept:
            raise _NoSuchStep(f"Step {k} was not kept: see the argument `keep` of Unsteady.")
        outputs = {name: float(values[k]) for name, values in self.outputs.items()}
        return Solution(self._fields_at(k), self.mu, outputs)

    def norm(self, norm: str = "L2") -> float:
        """The largest "L2" or "H1" norm of the steps that were kept."""
        return max(step.norm(norm) for step in self)

    def plot(self, path: str | os.PathLike[str] | None = None, **options: Any) -> Any:
        """Draw the outputs against time and return the figure; a `.gif` animates the fields."""
        from himod_rbnics.output.series import plot_transient

        return plot_transient(self, path, **options)

    def export(self, path: str | os.PathLike[str]) -> Any:
        """Write the steps that were kept as a `.pvd` series for ParaView, and return its path."""
        from himod_rbnics.output.series import export_transient

        return export_transient(self, path)

    def _distance(self, other: Transient, norm: str, relative: bool) -> float:
        end = max(self.times[-1], other.times[-1])
        ticks = [np.rint(side.times[side.kept] / end * 1e9) for side in (self, other)]
        common, own, theirs = np.intersect1d(*ticks, return_indices=True)
        if not common.any():
            raise ArgumentError("The two solutions have kept no time in common after the start.")
        pairs = [
            (self[k], other[m]) for k, m in zip(self.kept[own], other.kept[theirs], strict=True)
        ]
        largest = max(distance(a, b, norm) for a, b in pairs)
        if not relative or not largest:
            return largest
        reference = max(b.norm(norm) for _, b in pairs)
        return largest / reference if reference else np.inf

    def __repr__(self) -> str:
        return (
            f"<Transient to t={self.times[-1]:g} in {len(self) - 1} steps, {len(self.kept)} kept; "
            f"outputs: {', '.join(self.outputs) or 'none'}>"
        )


class _NoSuchStep(ArgumentError, IndexError):
    pass
