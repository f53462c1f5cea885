"""A path on its way into a tree."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from himod_rbnics.errors import GeometryError
from himod_rbnics.geometry.files.branches import Branch
from himod_rbnics.geometry.fitting import Fit, Outline, fit_samples
from himod_rbnics.geometry.tree.growth.courses import Course

ADDED = -1


@dataclass(eq=False)
class Limb:
    """The samples of one tube, and then its fit. Only the outline and the fit are scaled.

    Attributes:
        samples: What is left of the path. Those that were added to it have the row `ADDED`.
        has_outlet: Whether the file leaves no doubt that its far end is an outlet.
        host: The tube that it starts in.
        target: The tube that it ends in, if it has no outlet.
        is_reversed: Whether it runs against the order of its file.
        notes: What else was done to it, in words.
        course: The line through the samples; after `fit_outline`, that of the fitted tube.
    """

    name: str
    samples: Branch
    has_outlet: bool = False
    host: str | None = None
    target: str | None = None
    is_reversed: bool = False
    notes: list[str] = field(default_factory=list)
    course: Course = field(init=False)
    outline: Outline = field(init=False)
    fit: Fit = field(init=False)

    def __post_init__(self) -> None:
        self.set_samples(self.samples)

    def set_samples(self, samples: Branch) -> None:
        """Take other samples, and the course through them."""
        self.samples, self.course = samples, Course(samples.points, samples.radii)

    def reverse(self) -> None:
        """Let the samples run the other way."""
        self.set_samples(self.samples.reversed())
        self.is_reversed = not self.is_reversed

    def prolong(self, end: int, step: np.ndarray) -> None:
        """Add samples with the radius of the end 0 or -1, from that end along a vector."""
        old = self.samples if end else self.samples.reversed()
        count = int(np.ceil(2 * np.linalg.norm(step) / old.radii[-1]))
        new = old.take(np.arange(len(old.radii) + count).clip(max=len(old.radii) - 1))
        new.points[-count:] += np.outer(np.arange(1, count + 1) / count, step)
        new.rows[-count:] = ADDED
        self.set_samples(new if end else new.reversed())

    def start_at(self, place: float) -> None:
        """Drop what comes before a place among the samples, which may lie between two of them."""
        first, share = divmod(place, 1)
        samples = self.samples.take(np.arange(int(first), len(self.samples.radii)))
        if share:
            samples.points[0] += share * (samples.points[1] - samples.points[0])
            samples.radii[0] += share * (samples.radii[1] - samples.radii[0])
            samples.rows[0] = ADDED
        self.set_samples(samples)

    def end_at(self, place: float) -> None:
        """Drop what comes after such a place."""
        self.reverse()
        self.start_at(len(self.samples.radii) - 1 - place)
        self.reverse()

    def fit_outline(self, scale: float, names: tuple[str, ...]) -> None:
        """Fit the samples. `names` are those of all paths."""
        is_read = self.samples.rows != ADDED
        counted = is_read if is_read.any() else ~is_read
        try:
            self.outline, self.fit = fit_samples(self.samples, scale, self.name, names, counted)
        except GeometryError as error:
            raise GeometryError(f"in {self.name!r}, {error}") from None
        points, radii = self.outline.sample()
        self.course = Course(points / scale, radii / scale)
