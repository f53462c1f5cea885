"""Numbers by which a saved model recognizes its problem.

They are values of the assembled forms, and not a hash of their text. Rewriting a form, renaming
the class, or moving to another machine or release thus changes nothing, and a new coefficient,
shape or discretization does.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from himod_rbnics.errors import ReductionError
from himod_rbnics.fields.expressions import ONE, TIME
from himod_rbnics.fields.maps import Shape
from himod_rbnics.fields.programs import Program
from himod_rbnics.linalg.affine import Affine, Remainder
from himod_rbnics.online.parts import Parts
from himod_rbnics.parameters import ParameterSpace
from himod_rbnics.problems.dynamics import Dynamics
from himod_rbnics.problems.unsteady import Unsteady

_POINTS = 64  # parameters at which the thetas are probed
_ASSEMBLIES = 2  # the first of them, at which what does not separate is assembled too
_ROUND_OFF = 1e-12  # relative to the sum of the magnitudes that make up a number


def fingerprint(dynamics: Dynamics, vectors: np.ndarray, unsteady: bool) -> dict[str, np.ndarray]:
    """For each part of a problem, its numbers and their tolerances, as two rows.

    Args:
        dynamics: The problem.
        vectors: A reduced basis as rows. Their sum is a smooth probe, which feels terms of low
            order that a rough probe would drown.
        unsteady: Whether the problem is solved in time.
    """
    truth = dynamics.truth
    space, system = truth.parameters, truth.separated_system
    probes = np.column_stack([vectors.sum(axis=0), _scatter(truth.unknowns.size, 1)[:, 0] - 0.5])
    shape = Shape(truth.formulation.map, space.values(space.center))
    reference = _scatter(_POINTS, shape.map.dimension)
    outline = shape.position(reference[:, 0], reference[:, 1:] - 0.5).ravel()
    parts = {
        "geometry": np.array([outline, np.full(len(outline), 1e-10 * np.abs(outline).max())]),
        "set of fixed unknowns": np.array([[probes[:, 1] @ truth.unknowns.fixed], [1e-6]]),
        "bilinear form": _probe(system.operator, probes, space),
        "linear form": _probe(system.load, probes, space),
        "Dirichlet data": _probe(system.boundary, probes, space),
    }
    for name, pieces in truth.separated_outputs.items():
        parts[f"output {name!r}"] = np.hstack([_probe(a, probes, space) for a in pieces])
    if unsteady:
        parts["mass form"] = _probe(dynamics.separated_mass, probes, space)
        parts["initial value"] = _probe(dynamics.initial, probes, space)
    if dynamics.nonlinear:
        state = probes[:, 0] / (np.abs(probes[:, 0]).max() + 1e-300)
        whole = Remainder(ONE, lambda values: np.nan_to_num(dynamics.residual(values, state)), ())
        parts["nonlinear form"] = _probe(Affine("", (), (), (whole,)), probes, space) * [[1], [1e3]]
    return parts


def require_same_problem(dynamics: Dynamics, time: Unsteady | None, parts: Parts) -> None:
    """Refuse a problem that differs from the one that a model was built for."""
    truth, saved, times = dynamics.truth, parts.fingerprint, parts.system.times
    if list(parts.parameters.ranges.items()) != list(truth.parameters.ranges.items()):
        changed = ["parameters"]
    elif parts.vectors.shape[1] != truth.unknowns.size:
        changed = ["number of unknowns"]
    elif time and time._scheme != getattr(parts.system, "scheme", None):
        changed = ["time steps"]
    else:
        found = fingerprint(dynamics, parts.vectors, times is not None)
        changed = [name for name in {**saved, **found} if _differ(saved.get(name), found.get(name))]
    if changed:
        raise ReductionError(
            f"The problem has changed since the model was built, in its {changed[0]}. "
            "Run the offline stage again, or load the model without the problem."
        )


def _differ(a: np.ndarray | None, b: np.ndarray | None) -> bool:
    if a is None or b is None or a.shape != b.shape:
        return True
    return bool((np.abs(a[0] - b[0]) > a[1] + b[1]).any())


def _probe(affine: Affine, probes: np.ndarray, space: ParameterSpace) -> np.ndarray:
    points = space.lower + _scatter(_POINTS, len(space) + 1)[:, 1:] * (space.upper - space.lower)
    times = _scatter(_POINTS, 1)[:, 0]
    thetas = Program(affine.thetas).stack({**space.values(points), TIME: times}, (_POINTS,))
    numbers = np.reshape([_contract(term, probes) for term in affine.terms], (-1, 2, 2))
    totals = np.array([thetas @ numbers[:, 0], np.abs(thetas) @ numbers[:, 1]])
    for row in range(_ASSEMBLIES if affine.remainders else 0):
        totals[:, row] = _contract(affine({**space.values(points[row]), TIME: times[row]}), probes)
    rows = _ASSEMBLIES if affine.remainders else _POINTS
    return totals[:, :rows].reshape(2, -1) * [[1], [_ROUND_OFF]]


def _contract(term: Any, probes: np.ndarray) -> np.ndarray:
    """A matrix, vector or number applied to each probe, and the same in absolute values."""
    sizes = np.abs(probes)
    if sparse.issparse(term):
        # Two different vectors, since an antisymmetric part would vanish between equal ones.
        left = probes * np.linspace(1, 2, len(probes))[:, None]
        return np.array([(left * (term @ probes)).sum(0), (sizes * (abs(term) @ sizes)).sum(0)])
    if np.ndim(term):
        return np.array([term @ probes, np.abs(term) @ sizes])
    return np.array([[term, term], [abs(term), abs(term)]])


def _scatter(count: int, dimension: int) -> np.ndarray:
    """Evenly spread points of the unit cube that, unlike numpy's random ones, will never change."""
    steps = 2.0 ** (np.arange(1, dimension + 1) / (dimension + 1))
    return (np.arange(1, count + 1)[:, None] * steps) % 1
