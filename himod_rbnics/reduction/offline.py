"""The offline stage: from a problem and its options to a reduced model."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from himod_rbnics.errors import ReductionError, warn
from himod_rbnics.online.estimator import Indicator
from himod_rbnics.online.model import ReducedModel
from himod_rbnics.online.parts import Parts
from himod_rbnics.problems.fingerprint import fingerprint
from himod_rbnics.problems.problem import Problem
from himod_rbnics.reduction.snapshots import Snapshots
from himod_rbnics.reduction.space import ReducedSpace
from himod_rbnics.reduction.supremizers import limit_supremizers, mark_unstable


def reduce_problem(
    problem: Problem, options: Mapping[str, Any], training: np.ndarray
) -> ReducedModel:
    """Run the reduction that the options select, on training points (n, parameters)."""
    if "method" not in options:
        raise ReductionError(
            f"{type(problem).__name__} selects no reduction. Decorate it with "
            "@hm.ReducedBasis(...) or @hm.PODGalerkin(...), or pass one of them to offline()."
        )
    truth = problem._truth
    system, outputs = truth.affine_system(), truth.separated_outputs
    for part in itertools.chain(*outputs.values()):
        truth.require_affine(part)
    snapshots = Snapshots(system)
    if "supremizers" in options and not snapshots.is_flow:
        raise ReductionError("Supremizers apply to flow problems only.")

    space, estimator = ReducedSpace(snapshots), partial(Indicator, stability=problem._stability)
    record = options["method"]._fill(space, training, estimator)
    if not len(space):
        _require_nonzero(snapshots, training)
    if getattr(options.get("supremizers"), "n", None) is not None:
        space = limit_supremizers(space, options["supremizers"].n)
    reduced = mark_unstable(space, space.system(), training)
    if not reduced.is_stable[-1]:
        warn(
            f"The reduced space is not inf-sup stable, with {space.sizes['supremizers']} "
            f"supremizers for {space.sizes['pressure']} pressure modes. It will refuse to solve."
        )

    choices = ", ".join(map(repr, options.values()))
    parts = Parts(
        description=f"{type(problem).__name__} on {problem.discretization!r}, by {choices}",
        parameters=system.parameters,
        system=reduced,
        outputs={name: space.output(parts) for name, parts in outputs.items()},
        estimator=estimator(space.residual()),
        vectors=space.vectors,
        layout=truth.space.layout,
        record=record | {f"sizes.{name}": np.array(size) for name, size in space.sizes.items()},
        fingerprint=fingerprint(truth, space.vectors),
    )
    return ReducedModel(parts)


def _require_nonzero(snapshots: Snapshots, training: np.ndarray) -> None:
    """Refuse an empty basis, unless the liftings alone are the solution."""
    system = snapshots.system
    if not system.solve(training[0]).any():
        raise ReductionError(
            "All snapshots are zero, so there is nothing to reduce. Check that the load or the "
            "Dirichlet data differ from zero on the training set."
        )
