"""The warning that cells are too long for the wind along the fiber."""

from __future__ import annotations

from typing import Any

import numpy as np

from himod_rbnics.algebra.calculus import differentiate
from himod_rbnics.algebra.expressions import (
    PARAMETER,
    SPACE,
    TEST,
    TIME,
    TRIAL,
    XI,
    ZERO,
    Expr,
    add,
    apply,
    symbols,
)
from himod_rbnics.algebra.programs import Program, Values
from himod_rbnics.errors import warn
from himod_rbnics.forms.charts import PullBack
from himod_rbnics.forms.formulation import Formulation
from himod_rbnics.forms.terminals import jet
from himod_rbnics.forms.terms import Terms, tabulate
from himod_rbnics.parameters import ParameterSpace
from himod_rbnics.reference.maps import at
from himod_rbnics.reference.sections import Section
from himod_rbnics.spaces.space import Space
from himod_rbnics.stepping.schemes import Schedule

# Galerkin solutions start to oscillate at a cell Peclet number of 1, and visibly so from here.
_LIMIT = 3.0


class PecletWatch:
    """Warns, once, of a cell Peclet number |b| h / (2 p nu) above the limit.

    Args:
        ratio: |b| / nu along the fiber, in reference coordinates.
    """

    def __init__(
        self, ratio: Expr, parameters: ParameterSpace, section: Section, space: Space
    ) -> None:
        self._program, self._parameters, self._has_warned = Program([ratio]), parameters, False
        vertices = space.vertices
        cells = np.unique(np.linspace(0, len(vertices) - 2, 32).astype(int))
        eta, _ = section.exact_rule([3] * section.dimension)
        self._points = at((vertices[cells] + vertices[cells + 1])[:, None] / 2, eta)
        self._lengths: Any = np.diff(vertices)[cells, None] / (2 * space.degree)
        if not ratio.kinds & SPACE:  # only the longest cell counts, and no array is needed
            self._points, self._lengths = {}, self._lengths.max()

    def __call__(self, points: np.ndarray, schedule: Schedule | None) -> None:
        """Check one parameter or a batch, at a spread of the schedule's times."""
        if not self._has_warned and (peclet := self.largest(points, schedule)) > _LIMIT:
            self._has_warned = True
            warn(
                f"The cell Peclet number reaches {peclet:.3g}, so the solution may oscillate. "
                "Use more cells, or decorate the problem with @hm.SUPG()."
            )

    def largest(self, points: np.ndarray, schedule: Schedule | None) -> float:
        """The largest cell Peclet number."""
        # Points and times get axes of their own, before those of the positions.
        values: Values = self._parameters.values(points if points.ndim == 1 else points[None, None])
        if schedule:
            values = {**values, TIME: np.linspace(0, schedule.scheme.end, 12).reshape(-1, 1, 1, 1)}
        numbers = self._program({**values, **self._points})[0] * self._lengths
        # Where there is neither wind nor diffusion, the ratio is NaN.
        return np.fmax.reduce(numbers, axis=None) if numbers.ndim else numbers


def peclet_watch(formulation: Formulation, space: Space, terms: Terms) -> PecletWatch | None:
    """The watch over a linear scalar operator with these terms, unless it is upwinded.

    There is none if a sample of the range needs no warning: it takes a tenth of a small solve.
    """
    domain, parameters = formulation.domain, formulation.parameters
    is_scalar = [variable.shape for variable in formulation.variables] == [()]
    if not is_scalar or formulation.nonlinear or formulation.upwinding:
        return None
    if not space.is_pulled_back:
        terms = tabulate(formulation.operator, domain, PullBack(domain.map))

    def coefficient(*arguments: Expr) -> Expr:
        return add(c for s, c in terms.items() if not s.boundary and s.arguments == arguments)

    v, u = (jet(kind, 0, domain.dimension) for kind in (TEST, TRIAL))
    dv, du = differentiate(v, XI), differentiate(u, XI)
    if (wind := coefficient(v, du) - coefficient(dv, u)) is ZERO:
        return None
    ratio = apply("abs", wind / coefficient(dv, du))
    watch = PecletWatch(ratio, parameters, domain.map.section, space)
    inside = parameters.sample(128)
    corners = np.where(inside < parameters.center, parameters.lower, parameters.upper)
    if (
        TIME in symbols([ratio], PARAMETER)
        or watch.largest(np.vstack([inside, corners]), None) > _LIMIT
    ):
        return watch
    return None
