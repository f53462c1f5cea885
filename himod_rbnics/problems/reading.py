"""What a problem's methods return, checked and put into the package's own terms."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import ufl

from himod_rbnics.algebra.expressions import PARAMETER, SPACE, Expr
from himod_rbnics.errors import FormError
from himod_rbnics.forms.charts import PullBack
from himod_rbnics.forms.foreign import adopt
from himod_rbnics.forms.formulation import Dirichlet
from himod_rbnics.forms.interpreter import interpret
from himod_rbnics.forms.terminals import NamedBoundaries, boundary_names, domain
from himod_rbnics.forms.terms import Form
from himod_rbnics.reference.maps import Map


def read_form(form: Any, arity: int, name: str, mapping: Map) -> Form:
    """A UFL form; None and 0 stand for one with no integrals."""
    if form is None or (isinstance(form, Real) and form == 0):
        return Form((), arity, name)
    if not isinstance(form, ufl.Form):
        raise FormError(
            f"{name} must be a UFL form, not {form!s:.100}. Multiply by self.dx or self.ds(name)."
        )
    for integral in form.integrals():
        _check_measure(integral, name, mapping)
    integrals = [i.reconstruct(adopt(i.integrand(), mapping)) for i in form.integrals()]
    return Form(tuple(integrals), arity, name)


def _check_measure(integral: ufl.Integral, name: str, mapping: Map) -> None:
    """Refuse what a measure asks for and would not get: tags of one's own, or another rule."""
    is_named = isinstance(integral.subdomain_data(), NamedBoundaries)
    is_whole = integral.subdomain_id() == "everywhere"
    if integral.ufl_domain() != domain(mapping.dimension) or not (is_named or is_whole):
        raise FormError(
            f"{name} integrates over a mesh or tags of its own. Use self.dx or self.ds(name), and "
            "select a region with ufl.conditional."
        )
    if (rule := integral.metadata().get("quadrature_rule", "default")) != "default":
        raise FormError(f"{name} asks for the quadrature {rule!r}, but only a degree can be set.")


def read_outputs(outputs: Any, mapping: Map) -> dict[str, Form]:
    """A mapping of names to functionals."""
    outputs = {} if outputs is None else outputs
    if not isinstance(outputs, Mapping) or not all(isinstance(name, str) for name in outputs):
        raise FormError(f"outputs() must return a dict of forms by name, not {outputs!s:.100}.")
    return {n: read_form(form, 0, f"The output {n!r}", mapping) for n, form in outputs.items()}


def read_dirichlet(conditions: Any, components: int, mapping: Map) -> Dirichlet:
    """Data by boundary. Those of a single wall replace those of "wall"."""
    conditions = {} if conditions is None else conditions
    if not isinstance(conditions, Mapping):
        raise FormError(f'dirichlet() must return a dict like {{"inlet": 0}}, not {conditions!r}.')
    names = sorted(conditions, key=lambda name: name != "wall")
    values = {part: conditions[name] for name in names for part in boundary_names(mapping, name)}
    return {
        (boundary, index): _read_datum(datum, boundary, mapping)
        for boundary, value in values.items()
        for index, datum in enumerate(_split(value, components, boundary))
        if datum is not None
    }


def _split(value: Any, components: int, boundary: str) -> list[Any]:
    if value is None or (isinstance(value, Real) and value == 0):
        return [value] * components
    shape = value.shape if isinstance(value, np.ndarray) else getattr(value, "ufl_shape", ())
    is_vector = isinstance(value, tuple | list) or shape
    parts = list(value) if is_vector else [value]
    if len(parts) != components:
        raise FormError(
            f"The Dirichlet data on {boundary!r} need {components} component(s), not {len(parts)}."
        )
    return parts


def _is_number_array(datum: Any) -> bool:
    return isinstance(datum, np.ndarray) and not datum.ndim and datum.dtype.kind in "fiub"


def _read_datum(datum: Any, boundary: str, mapping: Map) -> Expr:
    subject = f"The Dirichlet data on {boundary!r}"
    if isinstance(datum, Real) or _is_number_array(datum):
        datum = float(datum)  # type: ignore[arg-type]
        if not np.isfinite(datum):
            raise FormError(f"{subject} are NaN or infinite.")
    elif not isinstance(datum, ufl.core.expr.Expr):
        raise FormError(f"{subject} must be numbers, or UFL in self.x and mu, not {datum!r:.80}.")
    tree = interpret(adopt(ufl.as_ufl(datum), mapping), PullBack(mapping), boundary)
    if tree.kinds & ~(SPACE | PARAMETER):
        raise FormError(f"{subject} must not depend on the solution or on a test function.")
    return tree
