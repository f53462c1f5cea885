"""The offline stage: from a truth and the options to a reduced model."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from himod_rbnics.algebra.expressions import Expr
from himod_rbnics.errors import ReductionError, warn
from himod_rbnics.online.estimator import Indicator
from himod_rbnics.online.model import ReducedModel
from himod_rbnics.online.parts import Parts
from himod_rbnics.reduction.calibration import calibrate
from himod_rbnics.reduction.certification import Certification
from himod_rbnics.reduction.checkpoint import Checkpoint
from himod_rbnics.reduction.interpolation import Interpolation
from himod_rbnics.reduction.methods import choose_basis
from himod_rbnics.reduction.snapshots import Snapshots
from himod_rbnics.reduction.space import ReducedSpace
from himod_rbnics.reduction.support import check_support
from himod_rbnics.reduction.supremizers import stable_system
from himod_rbnics.reduction.terms import affine_outputs, affine_terms
from himod_rbnics.stepping.schemes import Scheme
from himod_rbnics.truth.fingerprint import fingerprint
from himod_rbnics.truth.truth import Truth


class Origin(NamedTuple):
    """What a model keeps of the user's problem, beside its truth.

    Attributes:
        name: That of the user's class.
        discretization: Its discretization, in words.
        stability: What an indicator divides the residual by.
        declared: The time steps of the class, which the truth's may override.
    """

    name: str
    discretization: str
    stability: Expr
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
    space = ReducedSpace(Snapshots(truth, terms, checkpoint), interpolation.tolerance)

    indicator, certification = partial(Indicator, stability=origin.stability), None
    if "certified" in options and interpolation.record:
        warn("The interpolation error is not bounded, so this model gets an indicator only.")
    elif "certified" in options:
        certification = Certification(truth, training, options["certified"].max_anchors)

    record = choose_basis(options["method"], space, training, certification or indicator)
    if not len(space) and not space.snapshots.liftings.any():
        raise ReductionError(
            "All snapshots are zero, so there is nothing to reduce. Check that the load or the "
            "Dirichlet data differ from zero on the training set."
        )
    space, system = stable_system(space, options.get("supremizers"), training)
    record |= interpolation.record | {f"sizes.{n}": np.array(s) for n, s in space.sizes.items()}
    choices = ", ".join(map(repr, options.values()))
    parts = Parts(
        description=f"{origin.name} on {origin.discretization}, by {choices}",
        parameters=truth.parameters,
        system=system,
        outputs={name: space.output(parts) for name, parts in outputs.items()},
        estimator=indicator(space.residual()),
        vectors=space.vectors,
        layout=truth.space.layout,
        record=record,
        fingerprint=fingerprint(truth, space.vectors, origin.declared),
    )
    if system.is_stable[-1] and certification:
        parts = replace(parts, estimator=certification.finish(space, outputs))
    elif system.is_stable[-1] and terms.rest:
        parts = replace(parts, estimator=calibrate(space, system))
    return ReducedModel(parts)
