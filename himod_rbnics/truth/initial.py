"""Initial values as vectors of unknowns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl

from himod_rbnics.algebra.calculus import substitute
from himod_rbnics.algebra.expressions import constant
from himod_rbnics.algebra.programs import Values
from himod_rbnics.forms.formulation import Formulation, Variable
from himod_rbnics.forms.terminals import Known, placeholder_mesh
from himod_rbnics.forms.terms import Form
from himod_rbnics.linalg.affine import NOTHING, Affine
from himod_rbnics.linalg.solver import Inverse
from himod_rbnics.linalg.unknowns import Unknowns
from himod_rbnics.spaces.space import Space
from himod_rbnics.truth.assembly import keep_whole, separate_form, unseparated


def project_initial_values(formulation: Formulation, space: Space, unknowns: Unknowns) -> Affine:
    """The L2 projection of the states' initial values. On HiMod it is that of the nominal shape."""
    given = [u for u in formulation.states if u.initial is not None]
    if not given:
        return NOTHING
    mapping, parameters = formulation.domain.map, formulation.parameters
    nominal = parameters.values(parameters.center)
    mass = space.assembly(l2_product(formulation, given))
    states = np.sort(np.concatenate([space.blocks[u.name] for u in given]))
    states = states[~space.unused[states]]

    def projection(values: Values) -> Inverse:
        solver = unknowns.solver([mass(values, None)], states, unknowns.is_multiplier)
        return solver.factorize(np.ones(1))

    if mapping.parameters and not space.is_pulled_back:  # the mesh itself moves
        form = initial_load(formulation)
        load = keep_whole(space, form, space.tabulate(form))
        return unseparated(form.name, lambda values: projection(values)(load(values)))
    weight: Any = 1
    if mapping.parameters:
        numbers = {leaf: constant(x) for leaf, x in nominal.items()}
        (volume,) = substitute([mapping.determinant], numbers)
        weight = Known(mapping.dimension, [volume / mapping.determinant])
    form = initial_load(formulation, weight)
    return separate_form(space, form, space.tabulate(form)).map(projection(nominal))


def l2_product(formulation: Formulation, states: Sequence[Variable]) -> Form:
    """The integral of u . v over some states."""
    return _integral(formulation, [ufl.inner(u.trial, u.test) for u in states], 2)


def initial_load(formulation: Formulation, weight: Any = 1) -> Form:
    """The integral of weight x initial value . v over all states."""
    given = [u for u in formulation.states if u.initial is not None]
    return _integral(formulation, [ufl.inner(u.initial * weight, u.test) for u in given], 1)


def _integral(formulation: Formulation, integrands: list[Any], arity: int) -> Form:
    dx = ufl.dx(placeholder_mesh(formulation.domain.dimension))
    integrals = [integral for each in integrands for integral in (each * dx).integrals()]
    return Form(tuple(integrals), arity, "The initial value")
