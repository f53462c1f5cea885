"""The offline stage: from a problem and its options to a reduced model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from himod_rbnics.errors import ReductionError, warn
from himod_rbnics.linalg.affine import Affine
from himod_rbnics.online.estimator import Indicator
from himod_rbnics.online.model import ReducedModel
from himod_rbnics.online.parts import Parts
from himod_rbnics.online.system import ReducedSystem
from himod_rbnics.problems.fingerprint import fingerprint
from himod_rbnics.problems.problem import Problem
from himod_rbnics.problems.truth import Truth
from himod_rbnics.reduction.exploration import corners, explore
from himod_rbnics.reduction.snapshots import Snapshots
from himod_rbnics.reduction.space import ReducedSpace
from himod_rbnics.reduction.supremizers import limit_supremizers, mark_unstable

_SHAPES = 100  # checked for degeneracy, beside the corners of the range


def reduce_problem(
    problem: Problem, options: Mapping[str, Any], training: np.ndarray
) -> ReducedModel:
    """Run the reduction that the options select, on training points (n, parameters)."""
    truth = problem._truth
    _check_options(problem, options)
    _check_shapes(truth)
    make_affine, record = _affine_maker(truth, options.get("interpolation"))
    exact = truth.separated_system
    parts = {name: make_affine(getattr(exact, name)) for name in ("operator", "load", "boundary")}
    system = replace(exact, **parts) if record() else exact
    outputs = {n: list(map(make_affine, parts)) for n, parts in truth.separated_outputs.items()}

    indicator = partial(Indicator, stability=problem._stability)
    certification = None
    if "certified" in options and record():
        warn("The interpolation error is not bounded, so this model gets an indicator only.")
    elif "certified" in options:
        from himod_rbnics.reduction.certification import Certification

        certification = Certification(system, training, options["certified"].max_anchors)

    space = ReducedSpace(Snapshots(system, exact))
    guide = certification.estimator if certification else indicator
    history = options["method"]._fill(space, training, guide)
    space, reduced = _settle(space, options.get("supremizers"), training)

    choices = ", ".join(map(repr, options.values()))
    model = Parts(
        description=f"{type(problem).__name__} on {problem.discretization!r}, by {choices}",
        parameters=system.parameters,
        system=reduced,
        outputs={name: space.output(parts) for name, parts in outputs.items()},
        estimator=indicator(space.residual()),
        vectors=space.vectors,
        layout=truth.space.layout,
        record=history | record() | {f"sizes.{n}": np.array(s) for n, s in space.sizes.items()},
        fingerprint=fingerprint(truth, space.vectors),
    )
    if certification and reduced.is_stable[-1]:
        moves = truth.formulation.map.parameters
        product = (
            truth.require_affine(truth.separate(truth.formulation.inner_product)) if moves else None
        )
        model = replace(model, estimator=certification.finish(space, outputs, product))
    return ReducedModel(model)


def _check_options(problem: Problem, options: Mapping[str, Any]) -> None:
    if "method" not in options:
        raise ReductionError(
            f"{type(problem).__name__} selects no reduction. Decorate it with "
            "@hm.ReducedBasis(...) or @hm.PODGalerkin(...), or pass one of them to offline()."
        )
    if "supremizers" in options and not problem._truth.unknowns.is_pressure.any():
        raise ReductionError("Supremizers apply to flow problems only.")


def _check_shapes(truth: Truth) -> None:
    """Refuse a range in which the shape degenerates, since a model would answer there too."""
    space = truth.parameters
    if truth.formulation.map.parameters:
        shaping = np.isin(space.names, truth.formulation.map.parameters)
        points = np.concatenate([corners(space), explore(space, _SHAPES)])
        for point in np.unique(np.where(shaping, points, space.center), axis=0):
            truth.check_shape(point)


def _affine_maker(
    truth: Truth, option: Any
) -> tuple[Callable[[Affine], Affine], Callable[[], dict[str, np.ndarray]]]:
    """A function that removes remainders, and one that reports what that has cost so far."""
    if option is None or not truth.space.precomputes:
        return truth.require_affine, dict
    from himod_rbnics.reduction.interpolation import Interpolation

    section = truth.formulation.map.section
    eim = Interpolation(truth.parameters, section, option.tolerance, option.n_max)
    return eim, lambda: {} if eim.error is None else {"interpolation.error": np.array(eim.error)}


def _settle(
    space: ReducedSpace, supremizers: Any, training: np.ndarray
) -> tuple[ReducedSpace, ReducedSystem]:
    """The final space and its system, after the checks that a user has to hear of."""
    if not len(space) and not space.snapshots.exact.solve(training[0]).any():
        raise ReductionError(
            "All snapshots are zero, so there is nothing to reduce. Check that the load or the "
            "Dirichlet data differ from zero on the training set."
        )
    if supremizers is not None and supremizers.n is not None:
        space = limit_supremizers(space, supremizers.n)
    reduced = mark_unstable(space, space.system(), training)
    if not reduced.is_stable[-1]:
        warn(
            f"The reduced space is not inf-sup stable, with {space.sizes['supremizers']} "
            f"supremizers for {space.sizes['pressure']} pressure modes. It will refuse to solve."
        )
    return space, reduced
