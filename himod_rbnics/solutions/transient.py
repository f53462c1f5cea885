"""The result of an unsteady solve."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from numbers import Integral
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from himod_rbnics.errors import ArgumentError
from himod_rbnics.fields.field import Field
from himod_rbnics.solutions.solution import Solution, part_of


class Transient:
    """A solution in time. `solution[k]` is the `Solution` at `times[k]`.

    Iteration gives the steps that were kept, and a slice such as `solution[-100::5]` is a
    `Transient` again.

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

    @property
    def velocity(self) -> Transient:
        """The velocity of a flow."""
        return self._part("velocity")

    @property
    def pressure(self) -> Transient:
        """The pressure of a flow."""
        return self._part("pressure")

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Iterator[Solution]:
        return (self[k] for k in self.kept)

    @overload
    def __getitem__(self, k: int) -> Solution: ...

    @overload
    def __getitem__(self, k: slice) -> Transient: ...

    def __getitem__(self, k: int | slice) -> Solution | Transient:
        if isinstance(k, slice):
            return self._slice(k)
        if not isinstance(k, Integral) or not -len(self) <= k < len(self):
            raise _NoSuchStep(f"The steps run from 0 to {len(self) - 1}, so there is no {k!r}.")
        k = int(k) % len(self)
        if k not in self.kept:
            raise _NoSuchStep(f"Step {k} was not kept: see the argument `keep` of Unsteady.")
        outputs = {name: float(values[k]) for name, values in self.outputs.items()}
        return Solution(self._fields_at(k), self.mu, outputs)

    def __call__(self, points: ArrayLike) -> np.ndarray:
        """The values at physical points, with a leading axis for the steps that were kept."""
        return np.array([step(points) for step in self])

    def norm(self, norm: str = "L2") -> float:
        """The largest "L2" or "H1" norm of the steps that were kept."""
        return max(step.norm(norm) for step in self)

    def plot(self, path: str | os.PathLike[str] | None = None, **options: Any) -> Any:
        """Draw the outputs against time, or animate the fields, and return the figure.

        Args:
            path: A picture file to write, if any. A `.gif` gets the steps that were kept.
            **options: `title`, and for an animation `fps`, the frames in a second.
        """
        from himod_rbnics.output.series import Series, plot_series

        series = Series(self.times, self.kept, self._fields_at, self.outputs)
        return plot_series(series, path, **options)

    def export(self, path: str | os.PathLike[str]) -> Any:
        """Write the steps that were kept as a `.pvd` series for ParaView, and return its path."""
        from himod_rbnics.output.series import Series, export_series

        series = Series(self.times, self.kept, self._fields_at, self.outputs)
        return export_series(series, path)

    def __getstate__(self) -> dict[str, Any]:
        """The attributes, with the kept fields in place of the function that makes them."""
        fields = {k: self._fields_at(k) for k in self.kept.tolist()}
        return vars(self) | {"_fields_at": fields.__getitem__}

    def _part(self, name: str) -> Transient:
        part_of(self[self.kept[-1]], name)  # refuses a solution that has no such field
        return Transient(
            self.times, self.kept, lambda k: {name: self._fields_at(k)[name]}, self.mu, self.outputs
        )

    def _slice(self, part: slice) -> Transient:
        try:
            steps = np.arange(len(self))[part]
        except (TypeError, ValueError):
            raise ArgumentError(f"A slice counts steps in whole numbers, unlike {part}.") from None
        kept = np.flatnonzero(np.isin(steps, self.kept))
        if not len(kept):
            raise _NoSuchStep(f"No step of {part} was kept: see the argument `keep` of Unsteady.")
        outputs = {name: values[steps] for name, values in self.outputs.items()}
        return Transient(
            self.times[steps], kept, lambda k: self._fields_at(int(steps[k])), self.mu, outputs
        )

    def __repr__(self) -> str:
        return (
            f"<Transient to t={self.times[-1]:g} in {len(self) - 1} steps, {len(self.kept)} kept; "
            f"outputs: {', '.join(self.outputs) or 'none'}>"
        )


class _NoSuchStep(ArgumentError, IndexError):
    """Also an IndexError, as any sequence raises."""
