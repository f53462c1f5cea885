"""A problem as UFL, before any discretization sees it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from himod_rbnics.algebra.expressions import STATE, TEST, TRIAL, Expr
from himod_rbnics.forms.terminals import Known, Unknown, jet
from himod_rbnics.forms.terms import Form
from himod_rbnics.parameters import ParameterSpace
from himod_rbnics.reference.maps import Map

#: Dirichlet data by boundary and component, in the reference coordinates and the parameters.
Dirichlet = dict[tuple[str, int], Expr]


class Variable(NamedTuple):
    """A field that a problem solves for.

    Attributes:
        name: "u", "velocity" or "pressure".
        shape: () for a scalar, else (components,).
        components: The numbers of its components, counted through all variables.
        test: Its test function.
        trial: Its trial function.
        state: The solution, as outputs and nonlinear forms see it.
    """

    name: str
    shape: tuple[int, ...]
    components: range
    test: Unknown
    trial: Unknown
    state: Known


def variables(dimension: int, shapes: dict[str, tuple[int, ...]]) -> tuple[Variable, ...]:
    """Variables of the given names and shapes."""
    made, start = [], 0
    for name, shape in shapes.items():
        components = range(start, start + math.prod(shape))
        test, trial = (Unknown(dimension, kind, components, shape) for kind in (TEST, TRIAL))
        state = Known(dimension, [jet(STATE, c, dimension) for c in components], shape)
        made.append(Variable(name, shape, components, test, trial, state))
        start = components.stop
    return tuple(made)


@dataclass(frozen=True)
class Formulation:
    """Find u with the Dirichlet data such that operator(u, v) = load(v) for all v.

    A second variable is a pressure: it has one degree less, and the L2 inner product.
    """

    map: Map
    parameters: ParameterSpace
    variables: tuple[Variable, ...]
    operator: Form
    load: Form
    dirichlet: Dirichlet
    outputs: dict[str, Form]
    inner_product: Form
