"""A whole truth solve in one call of a compiled kernel, for the systems that it covers."""

from __future__ import annotations

import numpy as np

from himod_rbnics.algebra.expressions import Expr
from himod_rbnics.linalg.affine import Affine
from himod_rbnics.linalg.frontal import STABLE, FrontalSolver
from himod_rbnics.linalg.solver import SINGULAR, Solver
from himod_rbnics.native.programs import can_compile
from himod_rbnics.native.truth import CompiledSystem

__all__ = ["CompiledSystem", "compile_system"]


def compile_system(
    solver: Solver | None,
    operator: Affine,
    load: Affine,
    dirichlet: Affine,
    symbols: tuple[Expr, ...],
) -> CompiledSystem | None:
    """The compiled solve of A u = f on the free unknowns, with u = g on the others.

    There is one if the solver is frontal, A, f and g have no remainders, and the kernels know all
    operations of their thetas.

    Args:
        solver: The solver for the terms of A, if it has one that serves all parameters.
        operator: A.
        load: f.
        dirichlet: g, which is zero on the free unknowns.
        symbols: The parameters.
    """
    if not isinstance(solver, FrontalSolver) or not len(solver.free):
        return None
    if not operator.terms or operator.remainders or load.remainders or dirichlet.remainders:
        return None
    if not can_compile((*operator.thetas, *load.thetas, *dirichlet.thetas), symbols):
        return None
    thetas, loads = _lifted_load(operator, load, dirichlet, solver.free)
    return CompiledSystem(
        solver.fronts,
        solver.scaling,
        loads=loads,
        liftings=dirichlet.terms,
        thetas=(*operator.thetas, *thetas, *dirichlet.thetas),
        symbols=symbols,
        probe=solver.probe[solver.free],
        max_growth=STABLE,
        max_condition=SINGULAR,
    )


def _lifted_load(
    operator: Affine, load: Affine, dirichlet: Affine, free: np.ndarray
) -> tuple[list[Expr], list[np.ndarray]]:
    """The thetas and the nonzero terms of f - A g, on the free unknowns."""
    pairs = list(zip(load.thetas, load.terms, strict=True))
    for theta, matrix in zip(operator.thetas, operator.terms, strict=True):
        for factor, lifting in zip(dirichlet.thetas, dirichlet.terms, strict=True):
            pairs.append((-theta * factor, matrix @ lifting))
    pairs = [(theta, vector) for theta, vector in pairs if vector.any()]
    return [theta for theta, _ in pairs], [vector[free] for _, vector in pairs]
