"""The offline stage: from a truth and the options to a reduced model."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from himod_rbnics.algebra.expressions import ONE, Expr
from himod_rbnics.errors import ReductionError, warn
from himod_rbnics.online.bounds import Bound
from himod_rbnics.online.estimator import Comparison, Indicator
from himod_rbnics.online.flow.system import FlowSystem
from himod_rbnics.online.lookahead import Lookahead
from himod_rbnics.online.model import ReducedModel
from himod_rbnics.online.parts import Parts
from himod_rbnics.reduction.calibration import calibrate, join_held_out
from himod_rbnics.reduction.certification import Certification
from himod_rbnics.reduction.checkpoint import Checkpoint
from himod_rbnics.reduction.flow.runs import fit_wall, with_own_start
from himod_rbnics.reduction.flow.snapshots import FlowSnapshots
from himod_rbnics.reduction.flow.space import FlowSpace
from himod_rbnics.reduction.greedy import Estimator, check_accuracy
from himod_rbnics.reduction.interpolation import Interpolation
from himod_rbnics.reduction.lookahead import SKETCH, look_ahead, trimmed
from himod_rbnics.reduction.methods import ReducedBasis, choose_basis
from himod_rbnics.reduction.snapshots import Snapshots
from himod_rbnics.reduction.space import ReducedSpace
from himod_rbnics.reduction.support import check_support
from himod_rbnics.reduction.supremizers import limit_supremizers, stable_system
from himod_rbnics.reduction.terms import affine_outputs, affine_terms, is_vessel_like
from himod_rbnics.stepping.schemes import Scheme
from himod_rbnics.truth.fingerprint import fingerprint
from himod_rbnics.truth.truth import Truth


class Origin(NamedTuple):
    """What a model keeps of the user's problem, beside its truth.

    Attributes:
        name: That of the user's class.
        discretization: Its discretization, in words.
        stability: What the residual is divided by; None for an estimate of the error itself.
        declared: The time steps of the class, which the truth's may override.
    """

    name: str
    discretization: str
    stability: Expr | None
    declared: Scheme | None


def reduce(
    truth: Truth,
    options: Mapping[str, Any],
    training: np.ndarray,
    origin: Origin,
    folder: str | os.PathLike[str] | None = None,
) -> ReducedModel:
    """Run the reduction that the options select.

    Args:
        truth: A separated truth.
        options: The decorator objects, by slot.
        training: The points (n, parameters).
        origin: Where the truth comes from.
        folder: That of a checkpoint.
    """
    if truth.checks.peclet:
        truth.checks.peclet(training[:100], truth.schedule)
    check_support(truth, options, origin.name)
    interpolation = Interpolation(truth, options.get("interpolation"))
    terms, outputs = affine_terms(truth, interpolation), affine_outputs(truth, interpolation)
    checkpoint = None if folder is None else Checkpoint(folder, truth)
    method, certification = options["method"], None
    if "certified" in options and interpolation.record:
        warn("The interpolation error is not bounded, so this model gets an indicator only.")
    elif "certified" in options:
        certification = Certification(truth, training, options["certified"].max_anchors)
    is_vessel = is_vessel_like(truth)
    looks_ahead = origin.stability is None and not (certification or terms.rest or is_vessel)
    indicator = partial(Indicator, stability=ONE if origin.stability is None else origin.stability)
    # A bound can be far above the error, so it cannot tell when a tolerance on that is met.
    is_by_error = origin.stability is None and isinstance(method, ReducedBasis)
    tolerance = method.tolerance if is_by_error else None
    guide: Estimator | None = (
        None if looks_ahead or tolerance or terms.rest else certification or indicator
    )

    space: Any
    if is_vessel:
        flows = FlowSnapshots(truth, terms, checkpoint, interpolation, "supremizers" in options)
        is_greedy = isinstance(method, ReducedBasis)
        space = FlowSpace(flows, interpolation.tolerance, SKETCH if is_greedy else 0)
        guide, tolerance = attrgetter("estimate") if is_greedy else None, None
    else:
        snapshots = Snapshots(truth, terms, checkpoint)
        space = ReducedSpace(snapshots, interpolation.tolerance, SKETCH if looks_ahead else 0)
    choice = choose_basis(method, space, training, guide)
    if not choice.size:
        _report_empty(space)
    chosen = space
    space, size = limit_supremizers(chosen, choice.size, options.get("supremizers"), guide is None)
    calibrates = not (truth.system or certification) and bool(outputs or terms.rest or is_vessel)
    joined = join_held_out(space) if calibrates and not truth.scheme else None
    whole = stable_system(space, size, training)
    if tolerance and space is not chosen and whole.is_stable[size]:
        check_accuracy(space, whole, size, training, tolerance)
    system, width = whole.up_to(size), whole.width(size)
    vectors = np.array(space.vectors[:width])
    if isinstance(system, FlowSystem):
        system = with_own_start(system, truth.parameters)

    projected, comparison, output_errors = space.outputs(outputs), None, None
    if calibrates and system.is_stable[-1]:
        comparison, output_errors = calibrate(space, whole, projected, joined)

    estimator: Lookahead | Indicator | Comparison | Bound
    if looks_ahead and whole.is_stable[1:].any():
        estimator = trimmed(look_ahead(space, whole), size, truth.parameters)
    elif system.is_stable[-1] and certification:
        estimator = certification.finish(space, system, outputs)
    elif comparison and (terms.rest or is_vessel):
        estimator = comparison
    else:
        estimator = indicator(space.residual())

    counts = {f"sizes.{name}": np.array(count) for name, count in space.counts[size].items()}
    choices = ", ".join(map(repr, options.values()))
    return ReducedModel(
        Parts(
            description=f"{origin.name} on {origin.discretization}, by {choices}",
            parameters=truth.parameters,
            system=system,
            outputs={name: x.leading(width) for name, x in projected.items()},
            estimator=estimator,
            vectors=vectors,
            layout=truth.space.layout,
            record=choice.record | interpolation.record | counts,
            fingerprint=fingerprint(truth, vectors, origin.declared),
            derived=truth.formulation.derived,
            wall=fit_wall(space.snapshots, vectors) if is_vessel else None,
            output_errors=output_errors,
        )
    )


def _report_empty(space: ReducedSpace) -> None:
    """Refuse a model of size 0 that would be zero everywhere, and warn of any other."""
    if not space.snapshots.liftings.any():
        raise ReductionError(
            "All snapshots are zero, or within the threshold of it, so there is nothing to reduce. "
            "Check that the load or the Dirichlet data differ from zero on the training set."
        )
    warn(
        "The model has size 0, since the extension of the Dirichlet data alone meets the limits on "
        "the training set. If that is not expected, lower the tolerance or the threshold, or train "
        "on more points."
    )
