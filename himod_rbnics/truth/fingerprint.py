"""Numbers by which a saved model or a checkpoint recognizes its problem.

They are values of the assembled forms, and not a hash of their text. Rewriting a form, renaming
the class, or moving to another machine or release thus changes nothing, and a new coefficient,
shape or discretization does. How they are computed is part of the format.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from himod_rbnics.algebra.expressions import ONE, TIME, Expr
from himod_rbnics.algebra.programs import Program, Values
from himod_rbnics.forms import rules
from himod_rbnics.forms.terms import has_jumps
from himod_rbnics.linalg.affine import Affine
from himod_rbnics.parameters import ParameterSpace
from himod_rbnics.reference.shapes import Shape
from himod_rbnics.stepping.schemes import Scheme
from himod_rbnics.truth.assembly import unseparated
from himod_rbnics.truth.initial import initial_load
from himod_rbnics.truth.truth import Truth

#: For each part of a problem, its numbers and their tolerances, as two rows.
Fingerprint = Mapping[str, np.ndarray]

_POINTS = 4096  # parameters and times at which the thetas are probed
_GROUPS = 16  # sums that the file keeps of those probes
_ASSEMBLIES = 8  # the first of the points, at which what does not separate is assembled
_ROUND_OFF = 1e-12  # relative to the sum of the magnitudes that make up a number
# By how much two quadratures may differ, relative to a number.
_SMOOTH, _ROUGH = 1e-6, 1e-3


class _Probes(NamedTuple):
    """The vectors (unknowns, 2) that matrices are applied to, and those that test the result.

    The two differ, since an antisymmetric part would vanish between equal ones.
    """

    right: np.ndarray
    left: np.ndarray


def fingerprint(truth: Truth, vectors: np.ndarray, declared: Scheme | None = None) -> dict:
    """The fingerprint of a separated truth.

    Args:
        truth: The problem.
        vectors: A reduced basis as rows. Their sum is a smooth probe, which feels terms of low
            order that a rough probe would drown.
        declared: The time steps of the problem's class, which `offline` may have overridden.
    """
    size, space, order = truth.unknowns.size, truth.parameters, truth.space.stored_order
    rough, ramp = np.empty((2, size))
    rough[order], ramp[order] = _scatter(size, 1)[:, 0] - 0.5, np.linspace(1, 2, size)
    smooth = vectors.sum(axis=0)
    right = np.column_stack([smooth, rough])
    probes = _Probes(right, right * ramp[:, None])
    probe = partial(_probe, probes=probes, values=_probe_values(space, truth.scheme))

    shape = Shape(truth.formulation.domain.map, space.values(space.center))
    reference = _scatter(64, shape.map.dimension)
    outline = shape.position(reference[:, 0], reference[:, 1:] - 0.5).ravel()
    parts = {
        "time steps": np.outer([1, _ROUND_OFF], scheme_numbers(declared)),
        "geometry": np.array([outline, np.full(len(outline), 1e-10 * np.abs(outline).max())]),
        "set of fixed unknowns": np.array([[rough @ truth.unknowns.fixed], [1e-6]]),
        "discretization or norm": probe(Affine("", (ONE,), (truth.unknowns.inner_product,))),
        "bilinear form": probe(truth.operator),
        "linear form": probe(truth.load),
        "Dirichlet data": probe(truth.dirichlet),
    }
    for name, pieces in truth.outputs.parts().items():
        parts[f"output {name!r}"] = np.hstack([probe(piece) for piece in pieces])
    if truth.scheme:
        parts["mass form"] = probe(truth.mass)
        parts["initial value"] = _probe(truth.initial, probes, _probe_values(space, None))
    if truth.nonlinear:
        residual, state = truth.nonlinear.residual, smooth / (np.abs(smooth).max() + 1e-300)
        whole = unseparated("", lambda values: np.nan_to_num(residual(values, state)))
        parts["nonlinear form"] = probe(whole) * [[1], [1e3]]
    return parts | {"quadrature": np.outer([1, 0], rules.signature())}


def scheme_numbers(scheme: Scheme | None) -> list[float]:
    """What a fingerprint holds of a time scheme. A further field of it needs a part of its own."""
    return [scheme.end, scheme.step, scheme.order] if scheme else []


def differences(truth: Truth, saved: Fingerprint, found: Fingerprint) -> list[str]:
    """The parts in which a saved fingerprint differs from the one that was found for a truth.

    Under the same quadrature rules, that is by more than round-off. Under others, it is by more
    than their error, so that a change which is too small for a truth to resolve passes.
    """
    changed = [name for name in {**saved, **found} if _differ(saved.get(name), found.get(name))]
    if "quadrature" not in changed:
        return changed
    changed.remove("quadrature")
    slack = _quadrature_errors(truth)
    return [
        name for name in changed if _differ(saved.get(name), found.get(name), slack.get(name, 0))
    ]


def _differ(a: np.ndarray | None, b: np.ndarray | None, slack: float = 0.0) -> bool:
    if a is None or b is None or a.shape != b.shape:
        return True
    # A number may be small by cancellation, so a share of its magnitudes counts as well.
    size = np.abs(b[0]) + 1e-2 * b[1] / _ROUND_OFF
    return not (np.abs(a[0] - b[0]) <= a[1] + b[1] + slack * size).all()


def _quadrature_errors(truth: Truth) -> dict[str, float]:
    """For each part that is an integral, how much it may move with the rules."""
    formulation, space = truth.formulation, truth.space

    def error(trees: Iterable[Expr]) -> float:
        return _ROUGH if has_jumps(trees) or not space.is_pulled_back else _SMOOTH

    forms = {f"output {name!r}": form for name, form in formulation.outputs.items()}
    forms["discretization or norm"] = formulation.inner_product
    forms["bilinear form"], forms["linear form"] = formulation.operator, formulation.load
    if formulation.mass:
        forms["mass form"], forms["initial value"] = formulation.mass, initial_load(formulation)
    errors = {name: error(space.tabulate(form).values()) for name, form in forms.items()}
    return errors | {
        "Dirichlet data": error(formulation.dirichlet.values()),
        "nonlinear form": _ROUGH,
    }


def _probe_values(space: ParameterSpace, scheme: Scheme | None) -> Values:
    """Parameters all over the range and on its faces, each with one of the times solved for."""
    unit = _scatter(_POINTS, len(space) + 1)
    # An assembly refuses infinite coefficients, which a face of the range may have.
    unit[_ASSEMBLIES:, 1:] = (1.1 * unit[_ASSEMBLIES:, 1:] - 0.05).clip(0, 1)
    points = space.lower + unit[:, 1:] * (space.upper - space.lower)
    times = scheme.times if scheme else np.zeros(1)
    return {**space.values(points), TIME: times[(unit[:, 0] * len(times)).astype(int)]}


def _probe(affine: Affine, probes: _Probes, values: Values) -> np.ndarray:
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


def _contract(term: Any, probes: _Probes) -> np.ndarray:
    """A matrix, vector or number applied to each probe, and the same in absolute values."""
    sizes = np.abs(probes.right)
    if sparse.issparse(term):
        pairs, magnitude = zip(probes.left.T, probes.right.T, strict=True), abs(term)
        values = [left.dot(term @ right) for left, right in pairs]
        return np.array([values, [size.dot(magnitude @ size) for size in sizes.T]])
    if np.ndim(term):
        return np.array([term @ probes.right, np.abs(term) @ sizes])
    return np.array([[term, term], [abs(term), abs(term)]])


def _scatter(count: int, dimension: int) -> np.ndarray:
    """Evenly spread points of the unit cube that, unlike numpy's random ones, will never change."""
    steps = 2.0 ** (np.arange(1, dimension + 1) / (dimension + 1))
    multiples = np.arange(1, count + 1)[:, None] * steps
    return multiples - np.floor(multiples)
