"""Matrices, vectors and numbers that depend on the parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from himod_rbnics.algebra.expressions import Expr
from himod_rbnics.algebra.programs import Program, Values
from himod_rbnics.reference.domain import Boundary


class Remainder(NamedTuple):
    """A term theta(mu) x assemble(mu) that has to be assembled again for each parameter.

    Attributes:
        theta: The factor that did separate.
        assemble: The assembly of the rest, which is linear in the `inseparable` functions.
        inseparable: The factors of its coefficients that mix parameters and position, each
            with the boundary that it is used on, or None for the interior.
    """

    theta: Expr
    assemble: Callable[[Values], Any]
    inseparable: tuple[tuple[Boundary | None, Expr], ...]


@dataclass(frozen=True, eq=False)
class Affine:
    """The sum of thetas[q](mu) x terms[q], and of any remainders.

    Attributes:
        name: What the user calls it, for messages.
    """

    name: str
    thetas: tuple[Expr, ...]
    terms: tuple[Any, ...]
    remainders: tuple[Remainder, ...] = ()

    def weights(self, values: Values, batch: tuple[int, ...] = ()) -> np.ndarray:
        """The thetas (*batch, q), those of the remainders last."""
        return self._program.stack(values, batch)

    def parts(self, values: Values) -> tuple[Any, ...]:
        """What the weights multiply."""
        if not self.remainders:
            return self.terms
        return self.terms + tuple(remainder.assemble(values) for remainder in self.remainders)

    def __call__(self, values: Values) -> Any:
        """The sum at one parameter; the number 0 if it has no terms."""
        if self._fixed is not None:
            return self._fixed
        return combine(self.weights(values), self.parts(values))

    @property
    def is_fixed(self) -> bool:
        """Whether the sum is the same at all parameters and times."""
        return not self.remainders and not any(theta.kinds for theta in self.thetas)

    @cached_property
    def _fixed(self) -> Any:
        """The sum, if it is one fixed term at most. Callers must not write to it."""
        if not self.is_fixed or len(self.terms) > 1:
            return None
        return combine(self.weights({}), self.terms)

    def __add__(self, other: Affine) -> Affine:
        parts = (self.thetas + other.thetas, self.terms + other.terms)
        return Affine(self.name, *parts, self.remainders + other.remainders)

    def map(self, function: Callable[[Any], Any]) -> Affine:
        """The image of the sum under a linear function."""

        def image(remainder: Remainder) -> Remainder:
            return remainder._replace(assemble=lambda values: function(remainder.assemble(values)))

        terms, remainders = tuple(map(function, self.terms)), tuple(map(image, self.remainders))
        return Affine(self.name, self.thetas, terms, remainders)

    @cached_property
    def _program(self) -> Program:
        return Program([*self.thetas, *(remainder.theta for remainder in self.remainders)])


NOTHING = Affine("", (), ())


def combine(weights: np.ndarray, terms: Sequence[Any]) -> Any:
    """A linear combination of matrices, vectors or numbers."""
    total: Any = None
    for weight, term in zip(weights.tolist(), terms, strict=True):
        total = weight * term if total is None else total + weight * term
    return 0.0 if total is None else total
