"""The discrete problem, as data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from himod_rbnics.algebra.programs import Values
from himod_rbnics.forms.formulation import Formulation
from himod_rbnics.forms.terms import Terms
from himod_rbnics.linalg.affine import Affine
from himod_rbnics.linalg.system import LinearSystem
from himod_rbnics.linalg.unknowns import Unknowns
from himod_rbnics.parameters import ParameterSpace
from himod_rbnics.spaces.space import Space
from himod_rbnics.stepping.schemes import Schedule, Scheme
from himod_rbnics.truth.checks import Checks
from himod_rbnics.truth.outputs import Outputs


class Nonlinear(NamedTuple):
    """The term N(u).

    Attributes:
        name: What the user calls it, for messages.
        terms: Its coefficients, which a reduction sorts by their degree in u.
        residual: Assembles N(u).
        jacobian: Assembles its derivative.
    """

    name: str
    terms: Terms
    residual: Callable[[Values, np.ndarray], np.ndarray]
    jacobian: Callable[[Values, np.ndarray], sparse.csr_array]


@dataclass(frozen=True, eq=False)
class Truth:
    """M u' + A u + N(u) = f on the free unknowns, and u = g on the fixed ones. `build` makes it.

    Attributes:
        formulation: The forms that it was assembled from.
        space: What assembled them.
        mass: M, which has no terms if the problem is steady.
        operator: A.
        nonlinear: N, if there is one.
        load: f.
        dirichlet: g.
        initial: u at t = 0, or the first guess of Newton's method.
        schedule: The time steps; None if the problem is steady.
        system: If the problem is steady and linear, A u = f laid out for solving.
    """

    formulation: Formulation
    space: Space
    unknowns: Unknowns
    mass: Affine
    operator: Affine
    nonlinear: Nonlinear | None
    load: Affine
    dirichlet: Affine
    initial: Affine
    outputs: Outputs
    checks: Checks
    schedule: Schedule | None
    system: LinearSystem | None

    @property
    def parameters(self) -> ParameterSpace:
        """The range of the parameters."""
        return self.formulation.parameters

    @property
    def scheme(self) -> Scheme | None:
        """The time scheme; None if the problem is steady."""
        return self.schedule.scheme if self.schedule else None
