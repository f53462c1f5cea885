"""The solutions of a flow, as the material of its reduced space."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from himod_rbnics.algebra.expressions import TIME
from himod_rbnics.algebra.programs import Values
from himod_rbnics.linalg.affine import NOTHING
from himod_rbnics.linalg.solver import Inverse
from himod_rbnics.online.flow.kinds import Kind
from himod_rbnics.reduction.checkpoint import Checkpoint, Solve
from himod_rbnics.reduction.earlier import Earlier
from himod_rbnics.reduction.flow.given import Given
from himod_rbnics.reduction.reservoir import Reservoir
from himod_rbnics.reduction.snapshots import Snapshots
from himod_rbnics.reduction.terms import AffineTerms, MakeAffine
from himod_rbnics.truth.results import until_repeated
from himod_rbnics.truth.solving import steps
from himod_rbnics.truth.stages import matrices_at
from himod_rbnics.truth.truth import Truth
from himod_rbnics.truth.walls import Motion

_MOTIONS = 300  # whose wall shear stress is found


class FlowSnapshots(Snapshots):
    """Its liftings are the functions of `Given`, and then one for each lumped field.

    Of a periodic run, only the last cycle counts.

    Args:
        make_affine: Interpolates what does not separate.
        keeps_supremizers: Whether to have them even if the shape is fixed.

    Attributes:
        kinds: The `Kind` of each lifting.
        is_solenoidal: Whether the liftings and the snapshots are all free of divergence.
        ends: For each training point, the last two solutions of its run.
        motions: An even random choice of the steps so far, each with its point.
    """

    def __init__(
        self,
        truth: Truth,
        terms: AffineTerms,
        checkpoint: Checkpoint | None,
        earlier: Earlier | None,
        make_affine: MakeAffine,
        keeps_supremizers: bool,
    ) -> None:
        homogeneous = terms._replace(dirichlet=NOTHING, initial=NOTHING)
        super().__init__(truth, homogeneous, checkpoint, earlier)
        unknowns, formulation = truth.unknowns, truth.formulation
        is_open = unknowns.nullspace is None
        self.is_solenoidal = self.constraint_is_fixed and is_open and not keeps_supremizers
        if self.is_solenoidal:
            self.supremized = {}
        velocity, pressure, *lumped = formulation.variables
        self.names = (velocity.name, *self.supremized, pressure.name)
        self.given = Given(truth, terms, make_affine, self._extended)

        units = np.reshape([truth.space.constant(x.name) for x in lumped], (-1, unknowns.size))
        units *= ~unknowns.fixed
        images = (unknowns.inner_product @ units.T).T
        norms = np.sqrt(np.einsum("ij,ij->i", units, images))[:, None]
        self.liftings, self._duals = np.vstack([self.given.vectors, units / norms]), images / norms
        capacitors = {x.capacitor.name for x in formulation.flow.outlets if x.capacitor}
        kinds = [Kind.CAPACITOR if x.name in capacitors else Kind.LUMPED for x in lumped]
        self.kinds = np.array([Kind.GIVEN] * len(self.given.vectors) + kinds, dtype=int)
        self.ends: dict[tuple[float, ...], deque[tuple[Values, np.ndarray]]] = {}
        self.motions: Reservoir[tuple[np.ndarray, Motion]] = Reservoir(_MOTIONS)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """That of a stage without convection, in the middle of the range."""
        truth, scheme = self.truth, self.truth.scheme
        values = truth.parameters.values(truth.parameters.center, scheme.end if scheme else 0.0)
        matrix, nonlinear = (
            matrices_at(truth, values, scheme.rate if scheme else 0.0).total,
            truth.nonlinear,
        )
        if not nonlinear:
            return matrix
        viscous = nonlinear.lagged if nonlinear.can_lag else nonlinear.jacobian
        return matrix + viscous(values, np.zeros(truth.unknowns.size)).tocsr()

    @cached_property
    def inverse(self) -> Inverse:
        """That of the `matrix`."""
        return self.truth.unknowns.invert(self.matrix)

    def without_divergence(self, vector: np.ndarray) -> np.ndarray:
        """A velocity, less the divergence that round-off has left in it."""
        defect = self.matrix @ vector * self.truth.unknowns.is_multiplier
        return vector - self.inverse(defect) * self.is_velocity

    @cached_property
    def is_velocity(self) -> np.ndarray:
        """Whether each unknown belongs to the velocity."""
        unknowns = self.truth.unknowns
        return np.isin(np.arange(unknowns.size), unknowns.blocks[self.names[0]])

    def balanced(self, counts: dict[str, int]) -> dict[str, int]:
        """The pressure keeps up with the velocity, since its level hides the energy of its drop."""
        velocity, pressure = self.names[0], self.names[-1]
        return counts | {pressure: max(counts[pressure], counts[velocity])}

    def lifting_weights(self, values: Values, solution: np.ndarray) -> np.ndarray:
        return np.append(self.given.weights(values, solution), self._duals @ solution)

    def remember(self, values: Values, solution: np.ndarray) -> None:
        self.examples.offer((values, solution))
        truth, t = self.truth, values[TIME]
        point = np.array([values[leaf] for leaf in truth.parameters.symbols], dtype=float)
        if not truth.schedule:
            self.motions.offer((point, Motion(t, solution, 0 * solution, solution)))
            return
        scheme, last = truth.schedule.scheme, self.ends.setdefault(tuple(point), deque(maxlen=2))
        if len(last) == 2 and np.isclose((t - last[0][0][TIME]) / scheme.step, 2):
            (_, older), (_, old) = last
            history, wind = (
                ((4 * old - older) / 3, 2 * old - older) if scheme.order == 2 else (old, old)
            )
            wind = wind if truth.schedule.is_lagged else solution
            self.motions.offer(
                (point, Motion(t, solution, scheme.rate * (solution - history), wind))
            )
        last.append((values, solution))

    def solve(self, point: np.ndarray) -> Iterator[Solve]:
        """Of a periodic run, those of the last cycle and the two before it."""
        schedule = self.truth.schedule
        if not (schedule and schedule.cycle):
            return super().solve(point)
        run = until_repeated(
            iter(steps(self.truth, point)), self.truth, schedule.cycle, schedule.tolerance
        )
        return iter(deque((step.stages[-1] for step in run if step.stages), schedule.cycle + 2))

    def solutions(self, point: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
        schedule = self.truth.schedule
        if not (schedule and schedule.cycle):
            return super().solutions(point)
        cycle = list(self.solves(point))[-schedule.cycle :]
        return ((float(t), solution) for t, solution, _ in (cycle[-1], *cycle))

    def _extended(self, data: np.ndarray) -> np.ndarray:
        """The velocities of the stages that have Dirichlet data (n, unknowns) and no load."""
        extended = [x - self.inverse(self.matrix @ x) * self.is_velocity for x in data]
        return np.reshape(extended, data.shape)
