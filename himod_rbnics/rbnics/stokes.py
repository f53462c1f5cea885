"""RBniCS's Stokes problem."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np

from himod_rbnics.errors import FormError
from himod_rbnics.forms.formulation import Formulation, Variable
from himod_rbnics.problems import stokes
from himod_rbnics.problems.reading import Reader
from himod_rbnics.rbnics.problem import AffineProblem, Vocabulary
from himod_rbnics.rbnics.terms import Expansion
from himod_rbnics.spaces.discretization import Discretization
from himod_rbnics.truth.truth import Truth

Method = TypeVar("Method")


class StokesProblem(AffineProblem, stokes.StokesProblem):
    """The problem a(u, v) + bt(p, v) = f(v) and b(u, q) = g(q).

    Its terms are "a", "b" and "bt", and optionally "f", "g", "s", "dirichlet_bc_u",
    "inner_product_u" and "inner_product_p". The supremizers follow from them.

    Attributes:
        p: The trial function of the pressure.
        q: Its test function.
    """

    _vocabulary = Vocabulary(("a", "b", "bt"), ("f", "g"), ("_u", "_p"), estimates_with_root=True)

    def __init__(self, V: Discretization, **kwargs: Any) -> None:
        super().__init__(V, **kwargs)
        _, pressure = self._variables(V.geometry.dimension)
        self.p, self.q = pressure.trial, pressure.test

    def _variables(self, dimension: int) -> list[Variable]:
        return stokes.flow_variables(self, dimension)

    def _check_truth(self, truth: Truth) -> None:
        super()._check_truth(truth)
        if (constant := truth.unknowns.nullspace) is None:
            return
        # The solver would take the mean off such a source, and say nothing.
        for point in truth.parameters.sample(3):
            source = truth.load(truth.parameters.values(point)) * constant
            if abs(source.sum()) > 1e-7 * np.abs(source).sum():
                raise FormError(
                    'The term "g" must have a zero mean if Dirichlet data fix the normal velocity '
                    "all round. Leave it free on the outlet."
                )

    def _formulate(self, read: Reader) -> Formulation:
        expansion = Expansion(self, read)
        if expansion.operators("dirichlet_bc_p"):
            raise FormError(
                'The term "dirichlet_bc_p" is not supported: remove it. A pressure that is '
                "determined up to a constant gets a zero mean."
            )
        formulation = super()._formulate(read)
        for term in ("dirichlet_bc", "inner_product"):
            if expansion.operators(term) and not expansion.operators(f"{term}_u"):
                raise FormError(f'In a Stokes problem, the term "{term}" is called "{term}_u".')
        own, velocity = expansion.single("inner_product_s"), expansion.single("inner_product_u")
        if own and not (velocity and expansion.are_equal(own, velocity)):
            raise FormError('Supremizers use "inner_product_u": remove the term "inner_product_s".')
        if expansion.operators("bt_restricted") and not expansion.are_equal(
            expansion.form("bt_restricted", 2), expansion.form("bt", 2)
        ):
            raise FormError('Supremizers use "bt": remove the term "bt_restricted".')
        return formulation


def compute_theta_for_supremizers(compute_theta: Method) -> Method:
    """RBniCS's decorator. It changes nothing, since supremizers need no terms of their own."""
    return compute_theta


def assemble_operator_for_supremizers(assemble_operator: Method) -> Method:
    """RBniCS's decorator. It changes nothing, since supremizers need no terms of their own."""
    return assemble_operator
