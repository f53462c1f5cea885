"""Advection-dominated transport: streamline upwinding."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import ufl
from ufl.algorithms import expand_derivatives

from himod_rbnics.algebra.expressions import (
    SPACE,
)
from himod_rbnics.errors import FormError
from himod_rbnics.forms.formulation import Formulation, Variable
from himod_rbnics.forms.terminals import Uniform
from himod_rbnics.forms.terms import Form
from himod_rbnics.options import Option


@dataclass(frozen=True, repr=False)
class SUPG(Option):
    """Stabilize a scalar `EllipticProblem` by streamline upwinding.

    The wind b, the diffusivity nu along it and the strong residual are read off the forms. The
    residual is tested with tau b . grad v, where 1 / tau^2 = (2 p |b| / h)^2 + (12 p^2 nu / h^2)^2
    for the degree p and the cell length h.
    """

    _slot = "supg"


def upwinded(formulation: Formulation, h: Any, degree: int) -> Formulation:
    """A problem in one scalar field, with the SUPG terms of cells of that length and degree."""
    (u,) = formulation.variables
    if u.shape:
        raise FormError("SUPG() is not supported for a vector unknown.")
    upwinding = _Upwinding(formulation.operator, u, h, degree)
    return replace(
        formulation,
        variables=(replace(u, load=upwinding(u.load)),),
        operator=upwinding(formulation.operator),
        upwinding=upwinding,
    )


class _Upwinding:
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
