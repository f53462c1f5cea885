"""The offline stage: from a problem and its options to a reduced model."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from himod_rbnics.errors import ReductionError, SolverError, warn
from himod_rbnics.online.batches import solve_at
from himod_rbnics.online.estimator import Comparison, Indicator
from himod_rbnics.online.model import ReducedModel
from himod_rbnics.online.parts import Parts
from himod_rbnics.online.system import ReducedSystem
from himod_rbnics.parallel import share
from himod_rbnics.problems.problem import Problem
from himod_rbnics.reduction.checkpoint import Checkpoint
from himod_rbnics.reduction.dynamics import DynamicSnapshots, DynamicSpace
from himod_rbnics.reduction.exploration import explore
from himod_rbnics.reduction.interpolation import Interpolation
from himod_rbnics.reduction.snapshots import Snapshots
from himod_rbnics.reduction.space import ReducedSpace
from himod_rbnics.reduction.support import check_support
from himod_rbnics.reduction.supremizers import limit_supremizers, mark_unstable
from himod_rbnics.truth.fingerprint import fingerprint

_QUADRATURE = 1e-6  # the tolerance of an empirical quadrature, unless EIM gives one
_UNSEEN = 6  # parameters at which a model with such a quadrature is compared with the truth


def reduce_problem(
    problem: Problem, options: Mapping[str, Any], training: np.ndarray, checkpoint: Any = None
) -> ReducedModel:
    """Run the reduction that the options select, on training points (n, parameters)."""
    check_support(problem, options)
    problem._truth.assemble_together()
    truth, dynamics = problem._truth, problem._dynamics
    interpolation = Interpolation(truth, options.get("interpolation"))
    scheme = options["time"]._scheme if "time" in options else None
    space: ReducedSpace
    if scheme or dynamics.nonlinear:
        snapshots = DynamicSnapshots(dynamics, scheme, interpolation)
        space = DynamicSpace(snapshots, interpolation.tolerance or _QUADRATURE)
    else:
        space = ReducedSpace(Snapshots(truth.separated_system, interpolation))
    if checkpoint is not None:
        space.snapshots.checkpoint = Checkpoint(checkpoint, dynamics, scheme)
    outputs = dict(truth.separated_outputs)
    for name in sorted(outputs):  # in an order that all ranks agree on
        outputs[name] = list(map(interpolation, outputs[name]))

    certification = None
    if "certified" in options and interpolation.record:
        warn("The interpolation error is not bounded, so this model gets an indicator only.")
    elif "certified" in options:
        from himod_rbnics.reduction.certification import Certification  # which starts SLEPc

        limit = options["certified"].max_anchors
        certification = Certification(space.snapshots.system, scheme, training, limit)

    indicator = partial(Indicator, stability=problem._stability)
    record = options["method"]._fill(space, training, certification or indicator)
    space, system = _settle(space, options.get("supremizers"), training)
    record |= interpolation.record | {f"sizes.{n}": np.array(s) for n, s in space.sizes.items()}
    choices = ", ".join(map(repr, options.values()))
    parts = Parts(
        description=f"{type(problem).__name__} on {problem.discretization!r}, by {choices}",
        parameters=truth.parameters,
        system=system,
        outputs={name: space.output(parts) for name, parts in outputs.items()},
        estimator=indicator(space.residual()),
        vectors=space.vectors,
        layout=truth.space.layout,
        record=record,
        fingerprint=fingerprint(dynamics, space.vectors, scheme, problem._settings.get("time")),
    )
    if not system.is_stable[-1]:
        return ReducedModel(parts)
    if certification:
        product = truth.formulation.inner_product
        stretch = truth.require_affine(truth.separate(product)) if problem._map.parameters else None
        parts = replace(parts, estimator=certification.finish(space, outputs, stretch))
    elif isinstance(space, DynamicSpace) and space.snapshots.terms.rest:
        parts = replace(parts, estimator=_compare(space, system))
    return ReducedModel(parts)


def _settle(
    space: ReducedSpace, supremizers: Any, training: np.ndarray
) -> tuple[ReducedSpace, ReducedSystem]:
    """The final space and its system, after the checks that a user has to hear of."""
    if not len(space) and not space.snapshots.liftings.any():
        raise ReductionError(
            "All snapshots are zero, so there is nothing to reduce. Check that the load or the "
            "Dirichlet data differ from zero on the training set."
        )
    if supremizers is not None and supremizers.n is not None:
        space = limit_supremizers(space, supremizers.n)
    system = mark_unstable(space, space.system(), training)
    if not system.is_stable[-1]:
        warn(
            f"The reduced space is not inf-sup stable, with {space.sizes['supremizers']} "
            f"supremizers for {space.sizes['pressure']} pressure modes. It will refuse to solve."
        )
    return space, system


def _compare(space: DynamicSpace, system: ReducedSystem) -> Comparison:
    """The indicator of a model with a quadrature, calibrated on unseen parameters."""
    parameters, unknowns = space.snapshots.system.parameters, space.snapshots.system.unknowns
    fields = np.column_stack([~unknowns.is_pressure, unknowns.is_pressure])
    vectors, comparison = space.vectors, Comparison(system, np.zeros(2))

    def ratios(point: np.ndarray) -> np.ndarray:
        state = solve_at(parameters, system, point, system.size)
        steps = state.coordinates[1:] if state.stages else [state.coordinates]
        largest = np.zeros(2)
        for z, (_, solution) in zip(steps, space.snapshots.solutions(point), strict=True):
            error = solution - z @ vectors
            largest = np.maximum(largest, np.abs(error * (unknowns.inner_product @ error) @ fields))
        gain = comparison.last_gain(state)
        return np.divide(np.sqrt(largest), gain, out=np.zeros(2), where=gain > 0)

    def attempt(point: np.ndarray) -> np.ndarray | None:
        with suppress(SolverError):  # the range may reach past a fold that the training avoided
            return ratios(point)
        return None

    points = explore(parameters, _UNSEEN, seed=1)[:_UNSEEN]
    found = [row for row in share(attempt, points) if row is not None]
    return Comparison(system, np.max(found or [ratios(points[0])], axis=0))
