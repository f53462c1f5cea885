"""An earlier model, which stands in for the truth solves that it was made from."""

from __future__ import annotations

import numpy as np

from himod_rbnics.algebra.expressions import TIME
from himod_rbnics.errors import ReductionError
from himod_rbnics.online.batches import map_states
from himod_rbnics.online.parts import Parts
from himod_rbnics.online.system import State
from himod_rbnics.reduction.checkpoint import Solve
from himod_rbnics.stepping.schemes import Schedule

_NOISE = 1e-9  # of a reduced solution


class Earlier:
    """A model that is being extended. Its vectors are in the unknowns of the truth.

    Attributes:
        points: Those (n, parameters) at which it has seen the truth.
    """

    def __init__(self, parts: Parts) -> None:
        self._parts, record = parts, parts.record
        # A POD of the format version 1 has not recorded its points. Any others show its basis too.
        spread = parts.parameters.sample(2 * parts.system.size + 1, "latin-hypercube", 0)
        self.points = record.get("history.points", record.get("training.points", spread))
        self._unused = {point.tobytes() for point in self.points}

    def require_steps(self, schedule: Schedule | None) -> None:
        """Refuse a truth with other time steps."""
        own = tuple(getattr(self._parts.system, name, None) for name in ("scheme", "period"))
        if own != ((schedule.scheme, schedule.period) if schedule else (None, None)):
            raise ReductionError("A model is extended with the Unsteady that it was built with.")

    def with_points(self, training: np.ndarray) -> np.ndarray:
        """Its own points, and then those of some others that are new."""
        return np.vstack([self.points, *(x for x in training if not self.stands_in(x))])

    def stands_in(self, point: np.ndarray) -> bool:
        """Whether it answers for the truth at a point, which it does once."""
        return point.tobytes() in self._unused

    def use_up(self, point: np.ndarray) -> None:
        """Leave any further solve at a point to the truth."""
        self._unused.discard(point.tobytes())

    def solves(self, point: np.ndarray) -> list[Solve]:
        """Its stages at a point."""
        parts, system = self._parts, self._parts.system

        def stages(state: State) -> list[np.ndarray]:
            stage = state.stages or state
            return [np.ravel(stage.values[TIME]), np.atleast_2d(stage.coordinates)]

        times, z = map_states(stages, parts.parameters, system, point, system.size)
        return [(t, u, _NOISE * u) for t, u in zip(times.tolist(), z @ parts.vectors, strict=True)]
