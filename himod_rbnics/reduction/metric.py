"""The norm of a reduced solution on the shape that belongs to its parameters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from himod_rbnics.algebra.expressions import ONE
from himod_rbnics.linalg.affine import Affine
from himod_rbnics.online.system import Stack
from himod_rbnics.reduction.interpolation import Interpolation
from himod_rbnics.truth.assembly import separate_form
from himod_rbnics.truth.truth import Truth


class _Rough(NamedTuple):
    """The limits of an interpolation that serves an estimate only."""

    tolerance: float = 1e-2
    n_max: int = 300


class Metric:
    """The inner products of a growing set of vectors. All ranks have to construct it together."""

    def __init__(self, truth: Truth) -> None:
        form, space = truth.formulation.inner_product, truth.space
        if truth.formulation.domain.map.parameters:
            product = separate_form(space, form, space.tabulate(form))
            self._product = Interpolation(truth, _Rough(), points=100)(product)
        else:
            self._product = Affine(form.name, (ONE,), (truth.unknowns.inner_product,))
        self._gram = np.empty((len(self._product.terms), 0, 0))

    def __call__(self, vectors: np.ndarray) -> Stack:
        """The terms (q, vectors, vectors), for rows that begin with those of the last call."""
        old, more = self._gram.shape[-1], len(vectors) - self._gram.shape[-1]
        gram = np.pad(self._gram, ((0, 0), (0, more), (0, more)))
        for term, matrix in zip(gram, self._product.terms, strict=True):
            term[:, old:] = vectors @ (matrix @ vectors[old:].T)
            term[old:, :old] = term[:old, old:].T
        self._gram = gram
        return Stack(self._product.thetas, gram)
