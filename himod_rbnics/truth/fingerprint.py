"""Numbers by which a saved model recognizes its problem.

They are values of the assembled forms, and not a hash of their text. Rewriting a form, renaming
the class, or moving to another machine or release thus changes nothing, and a new coefficient,
shape or discretization does.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import astuple
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from himod_rbnics.algebra.expressions import ONE, TIME
from himod_rbnics.algebra.programs import Program, Values
from himod_rbnics.errors import ReductionError
from himod_rbnics.linalg.affine import Affine, Remainder
from himod_rbnics.online.parts import Parts
from himod_rbnics.parameters import ParameterSpace
from himod_rbnics.problems.unsteady import Unsteady
from himod_rbnics.reference.shapes import Shape
from himod_rbnics.stepping.schemes import Scheme
from himod_rbnics.truth.solving import Dynamics

_POINTS = 4096  # parameters and times at which the thetas are probed
_GROUPS = 16  # sums that the file keeps of those probes
_ASSEMBLIES = 8  # the first of the points, at which what does not separate is assembled
_ROUND_OFF = 1e-12  # relative to the sum of the magnitudes that make up a number


def fingerprint(
    dynamics: Dynamics, vectors: np.ndarray, scheme: Scheme | None, declared: Unsteady | None = None
) -> dict[str, np.ndarray]:
    """For each part of a problem, its numbers and their tolerances, as two rows.

    Args:
        dynamics: The problem.
        vectors: A reduced basis as rows. Their sum is a smooth probe, which feels terms of low
            order that a rough probe would drown.
        scheme: The time steps of the model.
        declared: Those of the problem's class, which a call of `offline` may have overridden.
    """
    truth = dynamics.truth
    space, system = truth.parameters, truth.separated_system
    probes = np.column_stack([vectors.sum(axis=0), _scatter(truth.unknowns.size, 1)[:, 0] - 0.5])
    probe = partial(_probe, probes=probes, values=_probe_values(space, scheme))
    shape = Shape(truth.formulation.map, space.values(space.center))
    reference = _scatter(64, shape.map.dimension)
    outline = shape.position(reference[:, 0], reference[:, 1:] - 0.5).ravel()
    parts = {
        "time steps": np.outer([1, _ROUND_OFF], astuple(declared._scheme) if declared else ()),
        "geometry": np.array([outline, np.full(len(outline), 1e-10 * np.abs(outline).max())]),
        "set of fixed unknowns": np.array([[probes[:, 1] @ truth.unknowns.fixed], [1e-6]]),
        "discretization or norm": probe(Affine("", (ONE,), (truth.unknowns.inner_product,))),
        "bilinear form": probe(system.operator),
        "linear form": probe(system.load),
        "Dirichlet data": probe(system.boundary),
    }
    for name, pieces in truth.separated_outputs.items():
        parts[f"output {name!r}"] = np.hstack([probe(piece) for piece in pieces])
    if scheme:
        parts["mass form"] = probe(dynamics.separated_mass)
        parts["initial value"] = _probe(dynamics.initial, probes, _probe_values(space, None))
    if dynamics.nonlinear:
        state = probes[:, 0] / (np.abs(probes[:, 0]).max() + 1e-300)
        whole = Remainder(ONE, lambda values: np.nan_to_num(dynamics.residual(values, state)), ())
        parts["nonlinear form"] = probe(Affine("", (), (), (whole,))) * [[1], [1e3]]
    return parts


def require_same_problem(dynamics: Dynamics, time: Unsteady | None, parts: Parts) -> None:
    """Refuse a problem that differs from the one that a model was built for."""
    truth, saved = dynamics.truth, parts.fingerprint
    scheme = getattr(parts.system, "scheme", None)
    if list(parts.parameters.ranges.items()) != list(truth.parameters.ranges.items()):
        changed = ["parameters"]
    elif parts.vectors.shape[1] != truth.unknowns.size:
        changed = ["number of unknowns"]
    else:
        found = fingerprint(dynamics, parts.vectors, scheme, time)
        changed = differences(saved, found)
        if time and time._scheme == scheme:  # an override has since been written into the class
            changed = [name for name in changed if name != "time steps"]
    if changed:
        raise ReductionError(
            f"The problem has changed since the model was built, in its {changed[0]}. "
            "Run the offline stage again, or load the model without the problem."
        )


def differences(saved: Mapping[str, np.ndarray], found: Mapping[str, np.ndarray]) -> list[str]:
    """The parts in which two fingerprints differ."""
    return [name for name in {**saved, **found} if _differ(saved.get(name), found.get(name))]


def _differ(a: np.ndarray | None, b: np.ndarray | None) -> bool:
    if a is None or b is None or a.shape != b.shape:
        return True
    return not (np.abs(a[0] - b[0]) <= a[1] + b[1]).all()


def _probe_values(space: ParameterSpace, scheme: Scheme | None) -> Values:
    """Parameters all over the range and on its faces, each with one of the times solved for."""
    unit = _scatter(_POINTS, len(space) + 1)
    # An assembly refuses infinite coefficients, which a face of the range may have.
    unit[_ASSEMBLIES:, 1:] = (1.1 * unit[_ASSEMBLIES:, 1:] - 0.05).clip(0, 1)
    points = space.lower + unit[:, 1:] * (space.upper - space.lower)
    times = scheme.times if scheme else np.zeros(1)
    return {**space.values(points), TIME: times[(unit[:, 0] * len(times)).astype(int)]}


def _probe(affine: Affine, probes: np.ndarray, values: Values) -> np.ndarray:
    if affine.remainders:
        rows = [{leaf: x[row] for leaf, x in values.items()} for row in range(_ASSEMBLIES)]
        totals = np.stack([_contract(affine(row), probes) for row in rows], axis=1)
    else:
        thetas = Program(affine.thetas).stack(values, (_POINTS,))
        numbers = np.reshape([_contract(term, probes) for term in affine.terms], (-1, 2, 2))
        thetas = np.where(np.isfinite(thetas), thetas, 0)  # such as 1 / mu at an end of its range
        groups = thetas.reshape(_GROUPS, _POINTS // _GROUPS, len(affine.thetas))
        totals = np.array([groups.sum(1) @ numbers[:, 0], np.abs(groups).sum(1) @ numbers[:, 1]])
    return totals.reshape(2, -1) * [[1], [_ROUND_OFF]]


def _contract(term: Any, probes: np.ndarray) -> np.ndarray:
    """A matrix, vector or number applied to each probe, and the same in absolute values."""
    sizes = np.abs(probes)
    if sparse.issparse(term):
        # Two different vectors, since an antisymmetric part would vanish between equal ones.
        left, magnitude = probes.T * np.linspace(1, 2, len(probes)), abs(term)
        values = [a.dot(term @ b) for a, b in zip(left, probes.T, strict=True)]
        return np.array([values, [size.dot(magnitude @ size) for size in sizes.T]])
    if np.ndim(term):
        return np.array([term @ probes, np.abs(term) @ sizes])
    return np.array([[term, term], [abs(term), abs(term)]])


def _scatter(count: int, dimension: int) -> np.ndarray:
    """Evenly spread points of the unit cube that, unlike numpy's random ones, will never change."""
    steps = 2.0 ** (np.arange(1, dimension + 1) / (dimension + 1))
    multiples = np.arange(1, count + 1)[:, None] * steps
    return multiples - np.floor(multiples)
