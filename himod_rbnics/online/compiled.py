"""The online stage in one call of a compiled kernel, for the models that it covers."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from himod_rbnics.algebra.programs import Values
from himod_rbnics.native.reduced import OnlineKernel, Proved
from himod_rbnics.online.batches import map_states
from himod_rbnics.online.bounds import Bound, Measured, SafeResidual
from himod_rbnics.online.estimator import Indicator
from himod_rbnics.online.lookahead import Lookahead
from himod_rbnics.online.marshalling import (
    LARGEST,
    bounding_kernel,
    comparing_kernel,
    solving_kernel,
)
from himod_rbnics.online.parts import Parts
from himod_rbnics.online.results import OnlineSolution, evaluate, output_bound
from himod_rbnics.online.sizes import stable_size
from himod_rbnics.online.system import ReducedSystem, State


class CompiledModel:
    """The fast path of a model. Its methods return None for what they leave to numpy.

    The kernel covers steady, linear systems, with their estimates or bounds, and with outputs that
    are not quadratic. It does not pivot, so LAPACK solves the points that it declines.

    Attributes:
        kernel: None if the kernels are not built, or do not cover the system.
    """

    def __init__(self, parts: Parts) -> None:
        self._parts, system = parts, parts.system
        self._indicator = parts.estimator if isinstance(parts.estimator, Indicator) else None
        self._lookahead = parts.estimator if isinstance(parts.estimator, Lookahead) else None
        self._bound = parts.estimator if isinstance(parts.estimator, Bound) else None
        self._bounding: dict[SafeResidual, OnlineKernel | None] = {}
        self._has_outputs = not any(output.quadratic.thetas for output in parts.outputs.values())
        outputs = parts.outputs.values() if self._has_outputs else ()
        residual = self._indicator.residual if self._indicator else None
        self.kernel = solving_kernel(parts.parameters, system, outputs, residual)

        stable = np.flatnonzero(system.is_stable).tolist()
        self._dimensions: dict[int | None, int] = {n: int(system.dimensions[n]) for n in stable}
        if system.size in stable:
            self._dimensions[None] = self._dimensions[system.size]
        self._rivals: dict[int, int] = {}

    def solve(self, points: np.ndarray, n: int | None) -> OnlineSolution | None:
        """As `ReducedModel.solve`, for parsed points."""
        if not (self.kernel and self._has_outputs) or (dimension := self._dimension(n)) > LARGEST:
            return None
        parts = self._parts
        if points.ndim == 1:
            found = self.kernel.solve_one(points, dimension)
            if found is None:
                return None
            coordinates, numbers = found
            outputs = dict(zip(parts.outputs, numbers))  # noqa: B905  (a keyword is slow)
            if parts.derived.formulas:
                outputs |= parts.derived(outputs, parts.parameters.values(points))
            return OnlineSolution(parts, points, coordinates, outputs)
        coordinates, values, declined = self.kernel.solve(points, dimension)
        if declined:
            redone = self._by_lapack(partial(evaluate, parts), points[declined], n)
            for array, rows in zip((coordinates, *values), redone, strict=False):  # plain ones
                array[declined] = rows
        outputs = dict(zip(parts.outputs, values, strict=True))
        outputs |= parts.derived(outputs, parts.parameters.values(points))
        return OnlineSolution(parts, points, coordinates, outputs)

    def estimate_error(self, points: np.ndarray, n: int | None) -> float | np.ndarray | None:
        """As `ReducedModel.estimate_error` of the whole solution, for parsed points."""
        if self._lookahead:
            return self._look_ahead(self._lookahead, points, n)
        indicator = self._indicator
        if not (self.kernel and indicator) or (dimension := self._dimension(n)) > LARGEST:
            return None
        if points.ndim == 1:
            norm = self.kernel.residual_of_one(points, dimension)
            if norm is None:
                return None
            if not indicator.stability.kinds:  # a constant, which needs no values
                return float(norm / indicator.stability.data)
            return float(norm / indicator.factor(self._parts.parameters.values(points)))
        norms, _, declined = self.kernel.residuals(points, dimension)
        if declined:
            residual = indicator.residual
            (redone,) = self._by_lapack(lambda state: [residual.norms(state)], points[declined], n)
            norms[declined] = redone.sum(axis=-1)
        if not indicator.stability.kinds:
            return norms / indicator.stability.data
        return norms / indicator.factor(self._parts.parameters.values(points))

    def bound(
        self,
        points: np.ndarray,
        n: int | None,
        by_numpy: Callable[[State], np.ndarray],
        role: int | None = None,
        output: str | None = None,
    ) -> float | np.ndarray | None:
        """The error bound of a certified model at parsed points, in its range or not.

        Args:
            points: Those.
            n: The size.
            by_numpy: Gives the same bound of a solution, for the points that the kernel declines.
            role: 0 for the bound of the states alone, and 1 for that of the multipliers.
            output: The name of an output, for the bound of that.
        """
        if not (self.kernel and (bound := self._bound)):
            return None
        if not (kernel := self._kernel_of(bound.larger)):
            return None
        dimensions = len(bound.larger.system.is_multiplier), self._dimension(n)
        if points.ndim == 1 and output is None:
            if (pair := kernel.bounds_of_one(points, *dimensions)) is None:
                return None
            return sum(pair) if role is None else pair[role]
        if output is not None and not all(self._kernel_of(x.dual) for x in bound.outputs.values()):
            return None
        proved = kernel.bounds(points, *dimensions)
        if output is not None:
            found = self._of_output(bound, output, points, n, proved)
        else:
            found = proved.bounds.sum(axis=1) if role is None else proved.bounds[:, role].copy()
        if points.ndim == 1:
            return float(found) if np.isfinite(found) else None
        # The bound of an output is infinite where a solve was declined.
        if len(left := np.flatnonzero(np.isnan(found) if output is None else np.isinf(found))):
            (found[left],) = self._by_lapack(lambda state: [by_numpy(state)], points[left], n)
        return found

    def _of_output(
        self, bound: Bound, name: str, points: np.ndarray, n: int | None, proved: Proved
    ) -> np.ndarray:
        """Kernels solve in the larger space and for the adjoints. numpy sums up the bound."""
        parts, values = self._parts, self._parts.parameters.values(points)
        primal = _measured(bound.larger.system, values, proved)

        def of_plain(plain: str, value: np.ndarray) -> np.ndarray:
            space = bound.outputs[plain].dual
            kernel = self._kernel_of(space)
            assert kernel
            adjoint = kernel.bounds(points, len(space.system.is_multiplier), 0)
            dual = _measured(space.system, values, adjoint)
            return bound.of_measured(plain, value, primal, dual, proved.errors)

        if online := self.solve(points, n):
            return output_bound(parts, name, online.outputs, values, of_plain)
        _, *arrays = self._by_lapack(partial(evaluate, parts), points, n)
        found = dict(zip(parts.output_names, arrays, strict=True))
        return output_bound(parts, name, found, values, of_plain)

    def _kernel_of(self, space: SafeResidual) -> OnlineKernel | None:
        """That of the larger space of the bound, or of one of its adjoints."""
        if space not in self._bounding:
            assert self._bound
            is_covered = len(space.system.is_multiplier) <= LARGEST and _starts_with(
                self._bound.larger.system, self._parts.system
            )
            arguments = self._parts.parameters, self._bound, space
            self._bounding[space] = bounding_kernel(*arguments) if is_covered else None
        return self._bounding[space]

    def _look_ahead(
        self, lookahead: Lookahead, points: np.ndarray, n: int | None
    ) -> float | np.ndarray | None:
        if not (self.kernel and (kernel := self._comparing_kernel)):
            return None
        dimension, dimensions = self._dimension(n), lookahead.system.dimensions
        if (rival := self._rivals.get(dimension)) is None:
            size = lookahead.rivals(stable_size(self._parts.system, n))[0]
            rival = self._rivals[dimension] = int(dimensions[size])
        is_ahead = rival > dimension
        larger, smaller = (rival, dimension) if is_ahead else (dimension, rival)
        if larger > LARGEST:
            return None
        if points.ndim == 1:
            gap = kernel.gap_of_one(points, larger, smaller)
            estimate = math.inf if gap is None else sum(gap if is_ahead else gap[2:])
            return estimate if estimate < math.inf else None
        (_, distance, rest, _), _ = kernel.gaps(points, larger, smaller)
        estimates = rest[:, 0] + rest[:, 1]
        if is_ahead:
            estimates += distance[:, 0] + distance[:, 1]
        if len(left := np.flatnonzero(~np.isfinite(estimates))):  # declined, or blind
            (parts,) = self._by_lapack(lambda state: [lookahead(state)], points[left], n)
            estimates[left] = parts.sum(axis=1)
        return estimates

    @cached_property
    def _comparing_kernel(self) -> OnlineKernel | None:
        assert self._lookahead
        return comparing_kernel(self._parts.parameters, self._lookahead)

    def _dimension(self, n: int | None) -> int:
        """The number of basis vectors at the size n. The usual sizes skip the checks."""
        if (n is None or type(n) is int) and n in self._dimensions:
            return self._dimensions[n]
        return self._dimensions[stable_size(self._parts.system, n)]

    def _by_lapack(
        self, function: Callable[[State], list[np.ndarray]], points: np.ndarray, n: int | None
    ) -> list[np.ndarray]:
        parameters, system = self._parts.parameters, self._parts.system
        return map_states(function, parameters, system, points, stable_size(system, n))


def _measured(system: ReducedSystem, values: Values, proved: Proved) -> Measured:
    batch = proved.coordinates.shape[:-1]
    weights = system.operator.weights(values, batch), system.load.weights(values, batch)
    return Measured(State(values, *weights, proved.coordinates), proved.norms, proved.round_off)


def _starts_with(larger: ReducedSystem, system: ReducedSystem) -> bool:
    """Whether a system is the leading part of a larger one, whose elimination then solves both."""
    pairs = (larger.operator, system.operator), (larger.load, system.load)
    return larger.lifting == system.lifting and all(
        whole.thetas == part.thetas
        and np.array_equal(whole.leading(*part.terms.shape[1:]).terms, part.terms)
        for whole, part in pairs
    )
