"""Semi-implicit stages in the kernel. All that does not depend on the wind is solved for first.

With K = rate M + A, a stage without convection has the solution y = K^-1 (f + rate M history).
Convection acts on the rows of the fields alone, so the correction d of those solves

    (S + L(w)) d = -L(w) y,    S = ((K^-1)_fields)^-1,    and    z = y + K^-1 S d.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from himod_rbnics import native
from himod_rbnics.algebra.calculus import differentiate
from himod_rbnics.algebra.expressions import PARAMETER, TIME, ZERO, symbols
from himod_rbnics.algebra.programs import Values
from himod_rbnics.native.flow import FlowKernel, Rule
from himod_rbnics.native.programs import can_compile
from himod_rbnics.online.flow.kinds import Kind
from himod_rbnics.online.flow.terms import Equations, LaggedQuadrature, LaggedTensor
from himod_rbnics.online.system import Stack
from himod_rbnics.stepping.recurrence import Recurrence


class CompiledSteps:
    """The kernel of some equations.

    Args:
        kernel: It lists the coordinates by their kind.
        kinds: Those, in the order of the equations.
        convection: The tensor.
    """

    def __init__(self, kernel: FlowKernel, kinds: np.ndarray, convection: Stack) -> None:
        self._kernel, self._convection = kernel, convection
        self._order = np.argsort(kinds, kind="stable")
        self._back = np.argsort(self._order)
        self._solved = np.flatnonzero(_is_field(kinds[self._order]))

    def prepare(
        self, values: Values, inertia: np.ndarray, matrix: np.ndarray, loads: np.ndarray
    ) -> Callable[[np.ndarray, np.ndarray], None]:
        """What takes the stages, given rate M and K (b, n, n), and the loads (b, stages, n)."""
        order, solved, batch = self._order, self._solved, matrix.shape[:1]
        inverse = np.linalg.inv(matrix)[:, order]
        columns = inverse[..., order[solved]]
        schur = np.linalg.inv(columns[:, solved])
        parameters = self._kernel.parameters
        run = self._kernel.prepare(
            np.reshape([values[leaf] for leaf in parameters], (len(parameters), *batch)).T,
            self._convection.weights(values, batch),
            loads @ inverse.swapaxes(1, 2),
            (inverse @ inertia)[..., order].swapaxes(1, 2),
            schur,
            (columns @ schur).swapaxes(1, 2),
        )
        return partial(self._advance, run)

    def _advance(self, run: Callable, vectors: np.ndarray, chosen: np.ndarray) -> None:
        own = vectors[chosen].take(self._order, axis=2)
        run(own, chosen)
        vectors[chosen] = own.take(self._back, axis=2)


def compile_steps(
    equations: Equations, recurrence: Recurrence, kinds: np.ndarray
) -> CompiledSteps | None:
    """None if the kernels are not built, or if a term has what they lack, such as a spline."""
    velocities, given = (np.flatnonzero(kinds == kind) for kind in (Kind.VELOCITY, Kind.GIVEN))
    if not (native.is_available() and len(velocities)):
        return None
    carried = np.append(velocities, given)
    convection, rules = Stack((), np.zeros((0, len(velocities), len(carried), len(carried)))), []
    for term in (term.take(velocities, carried) for term in equations.nonlinear):
        if isinstance(term, LaggedTensor):
            terms = np.zeros((len(term.stack.thetas), *convection.terms.shape[1:]))
            terms[:, *np.ix_(term.has_row, term.has_column, term.has_column)] = term.stack.terms
            convection = Stack(term.stack.thetas, terms)
        else:
            rules.append(_as_rule(term))
    parameters = tuple(symbols([tree for rule in rules for tree in rule.trees], PARAMETER))
    if TIME in symbols([*parameters, *convection.thetas], PARAMETER):
        return None
    if not all(can_compile(rule.trees, (*parameters, *rule.leaves)) for rule in rules):
        return None
    solved = int(_is_field(kinds).sum())
    kernel = FlowKernel(len(kinds), solved, convection.terms, rules, parameters, recurrence)
    return CompiledSteps(kernel, kinds, convection)


def _is_field(kinds: np.ndarray) -> np.ndarray:
    return np.isin(kinds, (Kind.VELOCITY, Kind.PRESSURE))


def _as_rule(term: LaggedQuadrature) -> Rule:
    (trees, known), winds = term.folded, term.states[: term.winds]
    factors = {
        (test, trial): factor
        for test, tree in enumerate(trees)
        for trial, state in enumerate(term.states[term.winds :], term.winds)
        if (factor := differentiate(tree, state)) is not ZERO
    }
    geometry = np.array([np.broadcast_to(x, len(term.points)) for x in known.values()])
    return Rule(
        tuple(factors.values()),
        (*known, *winds),
        np.reshape(list(factors), (-1, 2)),
        geometry.reshape(len(known), len(term.points)),
        term.tests,
        term.trials,
    )
