"""Advection-dominated transport: noticing it, and stabilizing it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from himod_rbnics.algebra.calculus import differentiate
from himod_rbnics.algebra.expressions import (
    PARAMETER,
    SPACE,
    TEST,
    TIME,
    TRIAL,
    XI,
    ZERO,
    add,
    apply,
    symbols,
)
from himod_rbnics.algebra.programs import Program, Values
from himod_rbnics.errors import warn
from himod_rbnics.forms.formulation import Variable
from himod_rbnics.forms.terminals import Uniform, jet
from himod_rbnics.forms.terms import Form, Terms
from himod_rbnics.options import Option
from himod_rbnics.parameters import ParameterSpace
from himod_rbnics.reference.maps import at
from himod_rbnics.spaces.discretization import Discretization

# Galerkin solutions start to oscillate at a cell Peclet number of 1, and visibly so from here.
_PECLET = 3.0


@dataclass(frozen=True, repr=False)
class SUPG(Option):
    """Stabilize a scalar `EllipticProblem` by streamline upwinding.

    The wind b, the diffusivity nu along it and the strong residual are read off the forms. The
    residual is tested with tau b . grad v, where 1 / tau^2 = (2 p |b| / h)^2 + (12 p^2 nu / h^2)^2
    for the degree p and the cell length h.
    """

    _slot = "supg"


class Upwinding:
    """Adds the SUPG terms of an operator to the forms of its equation."""

    def __init__(self, operator: Form, u: Variable, h: Any, degree: int) -> None:
        self._v = u.test
        if not h.trees[0].kinds & SPACE:  # equal cells, on which FullOrder too can separate tau
            h = Uniform(len(ufl.grad(u.test)), h.trees[0])
        interior = sum(i.integrand() for i in operator.integrals if i.integral_type() == "cell")
        source, flux = _coefficients(ufl.as_ufl(interior), u.test)
        rows = [_coefficients(part, u.trial) for part in flux]
        # A conservative form has its wind in the flux, as -u b . grad v.
        carried, diffusion = ufl.as_vector([r[0] for r in rows]), [r[1] for r in rows]
        wind = ufl.as_vector(_coefficients(source, u.trial)[1]) - carried
        square, size = ufl.dot(wind, wind) + 1e-100, h / degree
        diffusivity = ufl.dot(wind, ufl.as_matrix(diffusion) * wind) / square
        rate = ufl.sqrt(4 * square / size**2 + (12 * diffusivity / size**2) ** 2)
        self._test = ufl.dot(wind, ufl.grad(u.test)) / rate

    def __call__(self, form: Form) -> Form:
        """The form, with the strong form of each of its interior integrals tested again."""
        added = []
        for integral in form.integrals:
            if integral.integral_type() == "cell":
                source, flux = _coefficients(integral.integrand(), self._v)
                strong = source - sum(f.dx(a) for a, f in enumerate(flux) if _has_domain(f))
                added.append(integral.reconstruct(strong * self._test))
        return form._replace(integrals=form.integrals + tuple(added))


def _coefficients(expr: Any, function: Any) -> tuple[Any, list[Any]]:
    """The a and b of an expression a f + b . grad f that is linear in a function f."""
    expr, gradient = expand_derivatives(expr), ufl.grad(function)
    (dimension,) = gradient.ufl_shape

    def value_at(value: float, slope: Any) -> Any:
        return ufl.replace(ufl.replace(expr, {gradient: slope}), {function: ufl.as_ufl(value)})

    units = ufl.unit_vectors(dimension)
    return value_at(1.0, ufl.zero(dimension)), [value_at(0.0, unit) for unit in units]


def _has_domain(expr: Any) -> bool:
    return bool(ufl.domain.extract_domains(expr))


def peclet_watch(
    terms: Terms, discretization: Discretization, parameters: ParameterSpace
) -> Callable[[Values], None] | None:
    """A check that warns, once, if the cells are too long for the wind along the fiber.

    Args:
        terms: The operator of a scalar problem, in reference coordinates.
        discretization: Its discretization.
        parameters: Its range. If a sample of that needs no warning, there is no check: it would
            take a tenth of the time of a small solve.
    """
    mapping, vertices = discretization.geometry._map, discretization._vertices
    v, u = (jet(kind, 0, mapping.dimension) for kind in (TEST, TRIAL))
    dv, du = differentiate(v, XI), differentiate(u, XI)

    def coefficient(*arguments: Any) -> Any:
        return add(
            c for slot, c in terms.items() if not slot.boundary and slot.arguments == arguments
        )

    wind = coefficient(v, du) - coefficient(dv, u)
    program = Program([apply("abs", wind / coefficient(dv, du))])
    cells = np.unique(np.linspace(0, len(vertices) - 2, 32).astype(int))
    eta, _ = mapping.section.exact_rule([3] * mapping.section.dimension)
    points = at((vertices[cells] + vertices[cells + 1])[:, None] / 2, eta)
    lengths: Any = np.diff(vertices)[cells, None] / (2 * discretization.degree)
    if not program.exprs[0].kinds & SPACE:  # only the longest cell counts, and no array is needed
        points, lengths = {}, lengths.max()
    is_settled = False

    def largest(values: Values) -> float:
        # Where there is neither wind nor diffusion, the ratio is NaN.
        numbers = program({**values, **points})[0] * lengths
        return np.fmax.reduce(numbers, axis=None) if numbers.ndim else numbers

    def check(values: Values) -> None:
        nonlocal is_settled
        if not is_settled and (peclet := largest(values)) > _PECLET:
            is_settled = True
            warn(
                f"The cell Peclet number reaches {peclet:.3g}, so the solution may oscillate. "
                "Use more cells, or decorate the problem with @hm.SUPG()."
            )

    inside = parameters.sample(128)
    sample = np.vstack(
        [inside, np.where(inside < parameters.center, parameters.lower, parameters.upper)]
    )
    is_steady = TIME not in symbols(program.exprs, PARAMETER)
    if wind is ZERO or (is_steady and not largest(parameters.values(sample[None, None])) > _PECLET):
        return None
    return check
