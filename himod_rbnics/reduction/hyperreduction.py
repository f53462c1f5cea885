"""The nonlinear terms of a reduced system: an exact tensor, and empirical quadratures."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from himod_rbnics.algebra.programs import Program, Values
from himod_rbnics.errors import ReductionError
from himod_rbnics.fields.modal import ModalLayout
from himod_rbnics.forms.terms import Terms
from himod_rbnics.memory import available_memory
from himod_rbnics.online.nonlinear import Quadrature, Tensor
from himod_rbnics.online.starts import Starts
from himod_rbnics.online.system import Stack
from himod_rbnics.reduction.empirical_quadrature import Goal, States, train_quadrature
from himod_rbnics.reduction.snapshots import EXAMPLES, Snapshots
from himod_rbnics.reduction.terms import with_trial_as_state
from himod_rbnics.reference.domain import Boundary

_TOLERANCE = 1e-6  # of an empirical quadrature, unless EIM gives one
_OF_BACKFLOW, _TURNED = 0.1, 0.1  # the tolerance, and the size of flows that are turned round
_COPIES = 4  # of a tensor, while it is cut to size
_KEPT = 2**24  # entries of matrices


class Hyperreduction:
    """Projects B(u) u and R(u). Its methods take the liftings and a growing basis, as rows.

    Args:
        snapshots: The source of the terms, and of solutions to train on.
        tolerance: That of the quadratures; 0 for the default.
    """

    def __init__(self, snapshots: Snapshots, tolerance: float) -> None:
        self._snapshots, self._space = snapshots, snapshots.truth.space
        self._tolerance, self._lifts = tolerance or _TOLERANCE, len(snapshots.liftings)
        tables = snapshots.terms.quadratic
        self._quadratic = {theta: self._space.assembler(b, 2) for theta, b in tables.items()}
        self._kept: list[list[Any]] = []

    def products(self, vectors: np.ndarray, tests: np.ndarray) -> np.ndarray:
        """T[q, i, j, k] = test_i . B_q(w_k) w_j."""
        shape = len(self._quadratic), len(tests), len(vectors), len(vectors)
        if (size := _COPIES * 8 * math.prod(shape)) > available_memory():
            raise ReductionError(
                f"The tensor of so large a model would need about {size / 1e9:,.0f} GB of memory, "
                "which is more than this machine has. Give a smaller n_max."
            )
        tensor = np.zeros(shape)
        columns = np.ascontiguousarray(vectors.T)
        for k, vector in enumerate(vectors):
            for slab, matrix in zip(tensor, self._matrices(k, vector), strict=True):
                slab[..., k] = tests @ (matrix @ columns)
        return tensor

    def tensors(self, vectors: np.ndarray, tests: Sequence[np.ndarray]) -> list[Tensor]:
        """Those products, made symmetric in j and k, for each set of tests."""
        tensor = self.products(vectors, np.concatenate(tests))
        tensor = (tensor + tensor.swapaxes(-1, -2)) / 2
        parts = np.split(tensor, np.cumsum([len(test) for test in tests])[:-1], axis=1)
        return [Tensor(Stack(tuple(self._quadratic), np.ascontiguousarray(t))) for t in parts]

    def quadratures(
        self, vectors: np.ndarray, tests: np.ndarray | None, terms: Terms | None = None
    ) -> Iterator[Quadrature]:
        """A rule in the interior and on each boundary, where there are terms.

        Args:
            vectors: The liftings and the basis.
            tests: The test functions; None for a functional.
            terms: By default those of R.
        """
        regions: dict[Boundary | None, Terms] = defaultdict(dict)
        for slot, coefficient in (self._snapshots.terms.rest if terms is None else terms).items():
            regions[slot.boundary][slot] = coefficient
        if not regions or len(vectors) == self._lifts:
            return
        states = best_coordinates(self._snapshots, self._snapshots.examples, vectors)
        # Newton's iterates and the solutions of smaller sizes lie off the snapshots; so do these.
        random, lifts, layout = np.random.default_rng(0), self._lifts, self._space.layout
        for values, z in states * max(1, EXAMPLES // (2 * len(states))):
            noise = np.append(np.zeros(lifts), random.normal(0, 0.1, len(z) - lifts))
            states.append((values, z * (1 + noise)))
        assert isinstance(layout, ModalLayout)
        for boundary, own in regions.items():
            assemble = self._space.assembler(with_trial_as_state(own), int(tests is not None))
            goal = self._goal(boundary, states)
            rule = train_quadrature(own, assemble, layout, tests, vectors, goal)
            if len(rule.points):
                yield rule

    def _goal(self, boundary: Boundary | None, states: States) -> Goal:
        """Backflow is a small term, and often none. It has to be there if the flow ever turns."""
        if not (self._snapshots.truth.formulation.flow.is_stabilized and boundary):
            return Goal(states, self._tolerance)
        turned = [(values, -_TURNED * z) for values, z in states[::10]]
        return Goal([*states[::2], *turned], _OF_BACKFLOW, is_relative=False)

    def starts(self, vectors: np.ndarray, fixed: int) -> Starts:
        """The known solutions, less their first coordinates, for Newton's method to start from."""
        space = self._snapshots.truth.parameters
        spans = np.where(space.upper > space.lower, space.upper - space.lower, 1).tolist()
        thetas = tuple(leaf / span for leaf, span in zip(space.symbols, spans, strict=True))
        zero = space.values(space.center), np.zeros(vectors.shape[1])
        known = best_coordinates(self._snapshots, self._snapshots.examples or [zero], vectors)
        points = np.array([Program(thetas).stack(values) for values, _ in known])
        return Starts(thetas, points, np.array([z[fixed:] for _, z in known]))

    def _matrices(self, k: int, vector: np.ndarray) -> list[Any]:
        """The terms of B(w_k). The first ones are kept, since each step of a greedy needs them."""
        if k < len(self._kept):
            return self._kept[k]
        matrices = [assemble({}, vector).tocsr() for assemble in self._quadratic.values()]
        if k == len(self._kept) and (k + 1) * sum(matrix.nnz for matrix in matrices) <= _KEPT:
            self._kept.append(matrices)
        return matrices


def best_coordinates(
    snapshots: Snapshots, solutions: Iterable[tuple[Values, np.ndarray]], vectors: np.ndarray
) -> list[tuple[Values, np.ndarray]]:
    """Those of the best approximation of each solution, with its parameters."""
    liftings, found = snapshots.liftings, []
    for values, solution in solutions:
        weights = snapshots.lifting_weights(values, solution)
        image = snapshots.truth.unknowns.inner_product @ (solution - weights @ liftings)
        found.append((values, np.append(weights, vectors[len(liftings) :] @ image)))
    return found
