"""RBniCS's three classes of elliptic problems."""

from __future__ import annotations

from himod_rbnics.forms.formulation import Variable
from himod_rbnics.problems import elliptic
from himod_rbnics.rbnics.problem import AffineProblem, Vocabulary

_TERMS = Vocabulary(operator=("a",), loads=("f",), suffixes=("",))


class EllipticProblem(AffineProblem, elliptic.EllipticProblem):
    """The problem a(u, v) = f(v) with the output s(u).

    Its terms are "a", and optionally "f", "s", "dirichlet_bc" and "inner_product". The error
    indicator is the dual norm of the residual over the stability factor.
    """

    _vocabulary = _TERMS

    def _variables(self, dimension: int) -> list[Variable]:
        return [elliptic.single_variable(self.components, dimension)]


class EllipticCoerciveProblem(EllipticProblem):
    """An elliptic problem whose stability factor is its coercivity constant."""


class EllipticCoerciveCompliantProblem(EllipticCoerciveProblem):
    """A symmetric coercive problem whose output is f(u).

    Its reduced problem measures and estimates errors in the energy norm.
    """

    _vocabulary = _TERMS._replace(output="f", estimates_with_root=True)
