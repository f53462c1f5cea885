"""Proved bounds of the quadratic parts of outputs."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from himod_rbnics.linalg.affine import Affine
from himod_rbnics.linalg.certificates import Prover
from himod_rbnics.reduction.snapshots import Snapshots


def bound_curvatures(
    snapshots: Snapshots, squares: Mapping[str, Affine]
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """For each output a constant K for each term Q, and for each lifting l a size s.

    With Q made symmetric, and for all e and w that vanish on the fixed unknowns,

        |e . Q w| <= K |e| |w|,    |e . Q l| <= K |e| s.

    The norm of Q on all unknowns would serve as K, but a constant has almost no H1 norm on a small
    domain. That K is 1e12 times too large on a micrometre.
    """
    unknowns, liftings = snapshots.truth.unknowns, snapshots.liftings.T
    prover = Prover(unknowns.inner_product, np.flatnonzero(~unknowns.fixed))
    # Any sizes are valid. They lie between a lifting's norm and that of its fixed part alone.
    sizes, largest = (
        _root(vectors, unknowns.inner_product @ vectors)
        for vectors in (liftings, liftings * unknowns.fixed[:, None])
    )
    curvatures = {}
    for name, quadratic in squares.items():
        constants = []
        for term in quadratic.terms:
            free = np.abs(prover.spectrum(term)).max()
            images = (term + term.T) @ liftings / 2
            dual_norms = _root(images, unknowns.riesz(images))
            sizes = np.maximum(sizes, np.minimum(dual_norms / free, largest) if free else largest)
            constants.append((dual_norms[sizes > 0] / sizes[sizes > 0]).max(initial=free))
        curvatures[name] = np.array(constants)
    return curvatures, sizes


def _root(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The root of the product of each pair of columns."""
    return np.sqrt(np.abs((left * right).sum(axis=0)))
