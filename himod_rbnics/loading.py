"""Opening a saved model, and attaching it to its problem."""

from __future__ import annotations

import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from himod_rbnics.errors import ArgumentError, CycleWarning, ReductionError, SolverError
from himod_rbnics.online.archive import Path
from himod_rbnics.online.model import ReducedModel, parts_of
from himod_rbnics.online.storage import corrupt, read_model, shortened
from himod_rbnics.solutions.solution import fields_of


def load(path: Path, problem: Any = None) -> ReducedModel:
    """Read a saved model.

    Args:
        path: A file written by `ReducedModel.save`.
        problem: The problem to attach the model to. It is compared with the one that the model
            was built for, and gives a model of a `FullOrder` problem its fields back.

    Raises:
        FileError: The file is no model, is damaged, or comes from a newer release.
        ReductionError: The problem has changed since the model was built.
    """
    parts = read_model(path)
    try:
        _exercise(ReducedModel(shortened(parts)))
    except Exception as error:
        raise corrupt(path, error) from error
    if problem is None:
        return ReducedModel(parts)
    from himod_rbnics.problems.attaching import attach  # which needs more than numpy
    from himod_rbnics.problems.problem import Problem, definition_of

    if not isinstance(problem, Problem):
        raise ArgumentError(f"A model is attached to a problem object, not to {problem!r:.80}.")
    return ReducedModel(attach(parts, definition_of(problem)))


def _exercise(model: ReducedModel) -> None:
    """Use every part once, so that parts that do not fit together fail now."""
    repr(model)
    parts = parts_of(model)
    quietly = warnings.catch_warnings(action="ignore", category=CycleWarning)  # it is cut short
    with suppress(SolverError, ReductionError), np.errstate(all="ignore"), quietly:
        model.estimate_error(parts.parameters.center)
        for name in getattr(parts.estimator, "outputs", ()):
            model.estimate_error(parts.parameters.center, output=name)
        if parts.output_errors:
            model.estimate_error(parts.parameters.center, output=parts.output_names[-1])
        solution = model.reconstruct(model.solve(parts.parameters.center))
        for field in fields_of(solution if parts.system.times is None else solution[-1]).values():
            axis = np.zeros((1, field.shape.map.dimension - 1))
            field.evaluate(field.shape.position(np.array([0.5]), axis), gradient=True)
