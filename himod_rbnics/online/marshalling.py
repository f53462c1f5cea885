"""A reduced system in the terms of the online kernel, if that covers it."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from himod_rbnics import native
from himod_rbnics.algebra.expressions import ONE, Expr
from himod_rbnics.native.programs import can_compile
from himod_rbnics.native.reduced import NOT_COMPARING, Comparing, OnlineKernel
from himod_rbnics.online.estimator import Residual
from himod_rbnics.online.lookahead import MARGIN, ROUND_OFF, SIGNIFICANT, Lookahead
from himod_rbnics.online.system import Output, ReducedSystem
from himod_rbnics.parameters import ParameterSpace

LARGEST = 300  # basis vectors, beyond which LAPACK's blocked elimination is the faster one
_NO_RESIDUAL = Residual(np.empty((0, 0)), np.empty(0, dtype=bool))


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


def _kernel(
    parameters: ParameterSpace,
    system: ReducedSystem,
    outputs: Collection[Output],
    residual: Residual | None,
    comparing: Comparing,
    further: Collection[Expr],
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
