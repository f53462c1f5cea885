"""Cells and modes chosen to meet a tolerance."""

from __future__ import annotations

import itertools
import warnings
from numbers import Real
from typing import Any

import numpy as np

from himod_rbnics.adaptivity.comparison import Comparison
from himod_rbnics.adaptivity.variants import AnyProblem, finer, himod_of, more_modes, moved
from himod_rbnics.errors import ArgumentError, DiscretizationError, HiModWarning, whole_number
from himod_rbnics.linalg.threads import one_thread
from himod_rbnics.problems.problem import Problem, definition_of
from himod_rbnics.progress import progress
from himod_rbnics.spaces.himod.discretization import mode_counts

_MARGIN = 0.8  # the enriched solution has an error too, so the estimate tends to be low
_MARKED = 0.8  # the share of the squared indicators that one step attacks
_PATIENCE = 10  # steps in which the estimate must fall by a fifth


def refine(
    problem: AnyProblem,
    tolerance: float,
    mu: Any = None,
    *,
    norm: str = "H1",
    relative: bool = True,
    max_unknowns: int = 50_000,
    max_modes: int = 100,
) -> AnyProblem:
    """Split cells and add modes where they are needed, until the estimated error is small.

    Nothing is ever removed, so start from a coarse discretization.

    Args:
        problem: A problem on a `HiMod`. It is left as it is.
        tolerance: What `discretization_error` has to stay below.
        mu: One parameter, or a set such as `problem.sample(20)`, all of which are served.
        norm: "H1" or "L2", as in `distance`.
        relative: Whether the tolerance is relative to the norm of each solution.
        max_unknowns: The most free unknowns that the result may have.
        max_modes: The most modes that a cell may have.

    Returns:
        A copy of the problem on a new `HiMod`.

    Raises:
        DiscretizationError: The tolerance is out of reach within the limits.
    """
    himod = himod_of(problem)
    if isinstance(tolerance, bool) or not isinstance(tolerance, Real) or not float(tolerance) > 0:
        raise ArgumentError(f"The tolerance must be a positive number, not {tolerance!r}.")
    max_unknowns = whole_number(max_unknowns, "max_unknowns", 1)
    max_modes = whole_number(max_modes, "max_modes", 1)
    points = np.atleast_2d(definition_of(problem).parameters.parse(mu))
    if not len(points):
        raise ArgumentError("refine() needs at least one parameter point.")

    target, history = _MARGIN * tolerance, []
    problem = moved(problem, himod)
    for _ in progress(itertools.count(), "Refinement"):
        with one_thread(), warnings.catch_warnings():
            warnings.simplefilter("ignore", HiModWarning)  # the steps on the way are too coarse
            error, origins = _survey(problem, points, norm, relative, target)
        if error <= target:
            break
        history.append(error)
        order = himod.degree + 1 if norm.upper() == "L2" else himod.degree
        hopeless = _cells_needed(origins[1], target, order) > max_unknowns
        add_modes, split = _mark(origins, _MARKED * min(1, 1.5 * (1 - (target / error) ** 2)))
        counts = np.where(add_modes[:, None], more_modes(himod, 1, 0.25), mode_counts(himod)[0])
        himod = finer(himod, 1 + split, counts)
        problem = moved(problem, himod)
        if counts.prod(axis=1).max() > max_modes:
            obstacle = f"needs more than max_modes={max_modes}"
        elif hopeless or np.count_nonzero(~definition_of(problem).space.fixed) > max_unknowns:
            obstacle = f"needs more than max_unknowns={max_unknowns}"
        elif len(history) > _PATIENCE and error > 0.8 * max(history[-_PATIENCE - 1 : -1]):
            obstacle = "is out of reach, because of round-off or a singularity"
        else:
            continue
        raise DiscretizationError(
            f"The tolerance {tolerance:g} {obstacle}. The estimated error was {error:.3g} on the "
            f"way to {himod!r}. Raise the tolerance, the limit or the degree."
        )
    return problem


def _survey(
    problem: Problem, points: np.ndarray, norm: str, relative: bool, target: float
) -> tuple[float, np.ndarray]:
    """The worst error, and its origins (2, c) at all the points that miss the target."""
    comparison, worst, origins = Comparison(problem, norm), 0.0, np.zeros(1)
    for point in points:
        gap = comparison.gap(point)
        error = gap.relative if relative else gap.error
        if error > target:
            own = comparison.origins(gap.reference)
            origins = np.maximum(origins, error**2 * own / own.sum())
        worst = max(worst, error)
    return worst, origins


def _cells_needed(squares: np.ndarray, target: float, order: int) -> float:
    """The cells of the best graded mesh, if each error (c,) falls like h^order from here on."""
    return np.sum(squares ** (1 / (2 * order + 1))) ** (1 + 0.5 / order) / target ** (1 / order)


def _mark(squares: np.ndarray, share: float) -> np.ndarray:
    """Dörfler's marking: the fewest entries that make up a share of the sum."""
    ordered = np.sort(squares, axis=None)[::-1]
    least = ordered[np.searchsorted(np.cumsum(ordered), max(share, 0.2) * ordered.sum())]
    return squares >= 0.99 * least  # mirror images are marked together
