"""Semi-implicit stages of a reduced flow: the driver of c/flow.c.

online/flow/compiled.py has the equations. The indices are

==== ==========================================================
b    point of a batch
k    stage
n    coordinate
v    velocity; these are the first coordinates
c    coordinate that is carried; these are the first too
r    unknown of a stage; the velocities are the first
==== ==========================================================
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from ctypes import addressof, c_float
from typing import NamedTuple

import numpy as np

from himod_rbnics.algebra.expressions import Expr
from himod_rbnics.native import structs
from himod_rbnics.native.constants import POINTS
from himod_rbnics.native.loader import library
from himod_rbnics.native.pointers import address, doubles, indices, pointer_to
from himod_rbnics.native.programs import compile_program
from himod_rbnics.stepping.recurrence import Recurrence

_CHUNK = 8 * POINTS  # entries of the convection's matrix that are summed together


class Rule(NamedTuple):
    """The matrix sum_p sum_(s, t) tree_st(p) tests[s, p] trials[t, p]^T.

    Attributes:
        trees: One for each pair.
        leaves: Their symbols beside the parameters: those of the geometry, and then of the wind.
        pairs: The s and the t of each.
        geometry: The values (symbols, p).
        tests: The functions (s, p, v).
        trials: The functions (t, p, c), of which the first give the wind.
    """

    trees: tuple[Expr, ...]
    leaves: tuple[Expr, ...]
    pairs: np.ndarray
    geometry: np.ndarray
    tests: np.ndarray
    trials: np.ndarray


class FlowKernel:
    """All that the points of a batch share.

    Args:
        size: The number of coordinates.
        solved: That of the unknowns of a stage.
        tensor: The terms (q, v, c, c), whose last axis is the wind's. They are read from memory at
            each stage, so they are kept in single precision. All arithmetic is in double.
        rules: The other nonlinear terms.
        parameters: The symbols of those, beside their leaves.
        recurrence: The stages.
    """

    def __init__(
        self,
        size: int,
        solved: int,
        tensor: np.ndarray,
        rules: Sequence[Rule],
        parameters: tuple[Expr, ...],
        recurrence: Recurrence,
    ) -> None:
        self.parameters, (terms, velocities, carried, _) = parameters, tensor.shape
        self._scales = np.abs(tensor).max(axis=(1, 2, 3), initial=1e-300)
        by_wind = _padded(np.moveaxis(tensor / self._scales[:, None, None, None], 3, 1))
        by_wind = _padded(by_wind.reshape(terms, carried, velocities * by_wind.shape[-1]), _CHUNK)
        chunks = by_wind.reshape(terms, carried, by_wind.shape[-1] // _CHUNK, _CHUNK).swapaxes(1, 2)
        self._flow = structs.Flow(
            size=size,
            velocities=velocities,
            carried=carried,
            solved=solved,
            terms=terms,
            chunks=chunks.shape[1],
            rules=len(rules),
            parameters=len(parameters),
            given=recurrence.given,
            stages=len(recurrence.times),
            sources=indices(recurrence.sources),
            weights=doubles(recurrence.weights),
            tensor=pointer_to(c_float, np.ascontiguousarray(chunks, np.float32)),
            rule=(structs.Rule * len(rules))(*(self._rule(rule) for rule in rules)),
        )

    def prepare(
        self,
        points: np.ndarray,
        thetas: np.ndarray,
        offsets: np.ndarray,
        propagators: np.ndarray,
        schur: np.ndarray,
        spreads: np.ndarray,
    ) -> Callable[[np.ndarray, np.ndarray], None]:
        """The function that fills in the stages of vectors (chosen, all, n), for chosen points.

        Args:
            points: The values (b, parameters).
            thetas: Those (b, q) of the tensor.
            offsets: K^-1 f, (b, k, n).
            propagators: The transposes of K^-1 rate M, (b, n, n).
            schur: S, (b, r, r).
            spreads: The transposes of K^-1 S, (b, r, n).
        """
        parts = points, thetas * self._scales, offsets, propagators, schur, spreads
        batch = structs.Batch(*map(doubles, parts))

        def run(vectors: np.ndarray, chosen: np.ndarray) -> None:
            arrays = address(chosen), address(vectors)
            if library().flow_march(addressof(self._flow), addressof(batch), len(chosen), *arrays):
                raise MemoryError

        return run

    def _rule(self, rule: Rule) -> structs.Rule:
        return structs.Rule(
            program=compile_program(rule.trees, (*self.parameters, *rule.leaves)),
            points=rule.tests.shape[1],
            pairs=len(rule.pairs),
            known=len(rule.geometry),
            winds=len(rule.leaves) - len(rule.geometry),
            pair=indices(rule.pairs),
            geometry=doubles(rule.geometry.T),
            tests=doubles(_padded(rule.tests)),
            trials=doubles(_padded(rule.trials)),
        )


def _padded(array: np.ndarray, multiple: int = POINTS) -> np.ndarray:
    """With zeros after its last axis."""
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, -array.shape[-1] % multiple)])
