"""The online stage in one call of a compiled kernel, for the models that it covers."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import partial

import numpy as np

from himod_rbnics import native
from himod_rbnics.native.programs import can_compile
from himod_rbnics.native.reduced import OnlineKernel
from himod_rbnics.online.batches import Unsolved, map_states
from himod_rbnics.online.estimator import Indicator, Residual
from himod_rbnics.online.parts import Parts
from himod_rbnics.online.results import OnlineSolution, evaluate
from himod_rbnics.online.sizes import stable_size
from himod_rbnics.online.system import Output, ReducedSystem, State
from himod_rbnics.parameters import ParameterSpace

_CHUNK = 2**14  # points in one call of `residual_norms`
_LARGEST = 200  # basis vectors, beyond which LAPACK's blocked elimination is the faster one
_NO_RESIDUAL = Residual(np.empty((0, 0)), np.empty(0, dtype=bool))


class CompiledModel:
    """The fast path of a model. Its methods return None for what they leave to numpy.

    The kernel covers steady, linear systems, with outputs that are not quadratic, and with an
    indicator. It does not pivot, so LAPACK solves the points that it declines.

    Attributes:
        kernel: None if the kernels are not built, or do not cover the system.
    """

    def __init__(self, parts: Parts) -> None:
        self._parts, system = parts, parts.system
        self._indicator = parts.estimator if isinstance(parts.estimator, Indicator) else None
        self._has_outputs = not any(output.quadratic.thetas for output in parts.outputs.values())
        outputs = parts.outputs.values() if self._has_outputs else ()
        residual = self._indicator.residual if self._indicator else None
        self.kernel = _lay_out(parts.parameters, system, outputs, residual)

        stable = np.flatnonzero(system.is_stable).tolist()
        self._dimensions: dict[int | None, int] = {n: int(system.dimensions[n]) for n in stable}
        if system.size in stable:
            self._dimensions[None] = self._dimensions[system.size]

    def solve(self, points: np.ndarray, n: int | None) -> OnlineSolution | None:
        """As `ReducedModel.solve`, for parsed points."""
        if not (self.kernel and self._has_outputs) or (dimension := self._dimension(n)) > _LARGEST:
            return None
        parts = self._parts
        if points.ndim == 1:
            found = self.kernel.solve_one(points, dimension)
            if found is None:
                return None
            coordinates, numbers = found
            outputs = dict(zip(parts.outputs, numbers))  # noqa: B905  (a keyword is slow)
            return OnlineSolution(parts, points, coordinates, outputs)
        coordinates, values, declined = self.kernel.solve(points, dimension)
        if declined:
            redone = self._by_lapack(partial(evaluate, parts), points[declined], n)
            for array, rows in zip((coordinates, *values), redone, strict=True):
                array[declined] = rows
        outputs = dict(zip(parts.outputs, values, strict=True))
        return OnlineSolution(parts, points, coordinates, outputs)

    def estimate_error(self, points: np.ndarray, n: int | None) -> float | np.ndarray | None:
        """As `ReducedModel.estimate_error` of the whole solution, for parsed points."""
        indicator = self._indicator
        if not (self.kernel and indicator) or (dimension := self._dimension(n)) > _LARGEST:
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


def residual_norms(
    parameters: ParameterSpace, system: ReducedSystem, residual: Residual, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """At each point, the sum of `residual.norms` and `residual.magnitude`, for the largest size.

    The result is None if the kernel does not cover the system, or a point has no solution.
    """
    dimension = int(system.dimensions[-1])
    kernel = _lay_out(parameters, system, (), residual) if dimension <= _LARGEST else None
    if kernel is None:
        return None

    def measure(state: State) -> list[np.ndarray]:
        return [f(state).sum(axis=-1) for f in (residual.norms, residual.magnitude)]

    norms, magnitudes = np.empty((2, len(points)))
    for start in range(0, len(points), _CHUNK):
        part = slice(start, start + _CHUNK)
        norms[part], magnitudes[part], declined = kernel.residuals(points[part], dimension)
        if declined:
            rows = np.add(start, declined)
            try:
                redone = map_states(measure, parameters, system, points[rows], system.size)
            except Unsolved:
                return None
            norms[rows], magnitudes[rows] = redone
    return norms, magnitudes


def _lay_out(
    parameters: ParameterSpace,
    system: ReducedSystem,
    outputs: Collection[Output],
    residual: Residual | None,
) -> OnlineKernel | None:
    """The kernel of a system, if kernels are built and its operations are among theirs."""
    if not native.is_available() or type(system) is not ReducedSystem or not system.operator.thetas:
        return None
    thetas = (*system.operator.thetas, *system.load.thetas, *system.lifting)
    for output in outputs:
        thetas += (*output.constant.thetas, *output.linear.thetas)
    if not can_compile(thetas, parameters.symbols) or not _fits(system, outputs, residual):
        return None
    residual = residual or _NO_RESIDUAL
    return OnlineKernel(
        operator=system.operator.terms,
        load=system.load.terms,
        outputs=[(output.constant.terms, output.linear.terms) for output in outputs],
        residual=residual.terms,
        residual_sizes=residual.sizes,
        equations=residual.is_multiplier != 0,
        thetas=thetas,
        symbols=parameters.symbols,
    )


def _fits(system: ReducedSystem, outputs: Collection[Output], residual: Residual | None) -> bool:
    """Whether the arrays have the shapes that C takes for granted. They may come from a file."""
    operators, _, columns = system.operator.terms.shape
    rows = len(system.load.thetas) + columns * operators
    if residual and residual.terms.shape[:-1] != (rows,):
        return False
    return all(
        output.constant.terms.ndim == 1 and output.linear.terms.shape[1:] == (columns,)
        for output in outputs
    )
