"""A reduced system in the terms of the online kernel, if that covers it."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from himod_rbnics import native
from himod_rbnics.algebra.expressions import ONE, Expr
from himod_rbnics.native.programs import can_compile
from himod_rbnics.native.reduced import NOT_COMPARING, Comparing, OnlineKernel, Proving
from himod_rbnics.online.bounds import SAFETY, Bound, SafeResidual
from himod_rbnics.online.estimator import Residual
from himod_rbnics.online.lookahead import MARGIN, ROUND_OFF, SIGNIFICANT, Lookahead
from himod_rbnics.online.stability import Anchors, Brezzi, InfSup
from himod_rbnics.online.system import Output, ReducedSystem
from himod_rbnics.parameters import ParameterSpace

LARGEST = 300  # basis vectors, beyond which LAPACK's blocked elimination is the faster one
_NO_RESIDUAL = Residual(np.empty((0, 0)), np.empty(0, dtype=bool))
_NO_ANCHORS = Anchors(np.empty((0, 0)), np.empty(0), np.empty((0, 0)), np.empty((0, 0)))


def solving_kernel(
    parameters: ParameterSpace,
    system: ReducedSystem,
    outputs: Collection[Output],
    residual: Residual | None,
) -> OnlineKernel | None:
    """The kernel that solves a system, with its outputs and the norm of its residual."""
    thetas = [t for output in outputs for t in (*output.constant.thetas, *output.linear.thetas)]
    return _kernel(parameters, system, outputs, residual, NOT_COMPARING, thetas)


def comparing_kernel(parameters: ParameterSpace, lookahead: Lookahead) -> OnlineKernel | None:
    """The kernel that compares the solutions of two sizes."""
    system, metric = lookahead.system, lookahead.metric
    lifts, is_orthonormal = len(system.lifting), metric.thetas == (ONE,)
    terms = metric.terms[: 0 if is_orthonormal else None, lifts:, lifts:]
    if terms.shape[1:] != 2 * system.is_multiplier.shape:
        return None
    comparing = Comparing(terms, system.is_multiplier != 0, ROUND_OFF, SIGNIFICANT, MARGIN)
    thetas = metric.thetas[: len(terms)]
    return _kernel(parameters, system, (), lookahead.residual, comparing, thetas)


def bounding_kernel(
    parameters: ParameterSpace, bound: Bound, space: SafeResidual
) -> OnlineKernel | None:
    """The kernel that bounds errors in the larger space of a bound, or measures an adjoint."""
    system, stability = space.system, bound.stability
    if not isinstance(stability, InfSup | Brezzi):
        return None
    count, further = len(system.operator.thetas), bound.stretch.thetas if bound.stretch else ()
    proving = Proving(space.floor, _arrays(_NO_ANCHORS), None, np.zeros(count), None, SAFETY)
    if space is bound.larger:  # an adjoint needs no constants
        proving = proving._replace(beta=_arrays(stability.beta))
        if isinstance(stability, Brezzi):
            proving = proving._replace(alpha=_arrays(stability.alpha), gamma=stability.gamma)
        if bound.stretch:
            proving = proving._replace(stretch=_arrays(bound.stretch.anchors))
    anchors = (proving.beta, count), (proving.alpha, count), (proving.stretch, len(further))
    rows = len(space.residual.terms)
    has_shapes = proving.gamma.shape == (count,) and space.floor.shape == (rows, 2)
    if not (has_shapes and all(_anchors_fit(arrays, terms) for arrays, terms in anchors if arrays)):
        return None
    comparing = NOT_COMPARING._replace(roles=system.is_multiplier != 0)
    return _kernel(parameters, system, (), space.residual, comparing, further, proving)


def _arrays(anchors: Anchors) -> tuple[np.ndarray, ...]:
    return anchors.thetas, anchors.values, anchors.lower, anchors.upper


def _anchors_fit(arrays: Sequence[np.ndarray], terms: int) -> bool:
    """Whether they have the shapes that C takes for granted, and are finite."""
    thetas, values, *_ = arrays
    has_shape = values.ndim == 1 and thetas.shape in ((len(values), terms), (0, 0))
    return has_shape and all(np.isfinite(array).all() for array in arrays)


def _kernel(
    parameters: ParameterSpace,
    system: ReducedSystem,
    outputs: Collection[Output],
    residual: Residual | None,
    comparing: Comparing,
    further: Collection[Expr],
    proving: Proving | None = None,
) -> OnlineKernel | None:
    """None unless kernels are built, and the system's operations are among theirs."""
    if not native.is_available() or type(system) is not ReducedSystem or not system.operator.thetas:
        return None
    thetas = (*system.operator.thetas, *system.load.thetas, *system.lifting, *further)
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
        comparing=comparing,
        proving=proving,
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
