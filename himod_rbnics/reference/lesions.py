"""A local change of a vessel's radius: a narrowing, a widening or a stent."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from himod_rbnics.algebra.calculus import substitute
from himod_rbnics.algebra.expressions import ONE, PARAMETER, XI, ZERO, Expr, interpolate
from himod_rbnics.algebra.programs import Program, Values
from himod_rbnics.algebra.splines import Spline
from himod_rbnics.errors import GeometryError

#: The share of a stent's length, at each of its ends, over which it blends into the vessel.
SHOULDER = 0.1

# Both are functions of the share t of the lesion's length. They vanish outside 0 < t < 1, and have
# two continuous derivatives. The bump is (4 t (1 - t))^3, and the plateau is 1 between shoulders.
_NONE, _ALL = np.zeros(7), np.eye(7)[0]
_RISE = np.array([0, 0, 0, 10, -15, 6, 0]) / SHOULDER ** np.arange(7)
_BUMP = Spline(np.array([-1.0, 0, 1, 2]), np.array([_NONE, [0, 0, 0, 64, -192, 192, -64], _NONE]))
_PLATEAU = Spline(
    np.array([-1, 0, SHOULDER, 1 - SHOULDER, 1, 2]),
    np.array([_NONE, _RISE, _ALL, _ALL - _RISE, _NONE]),
)
_TREES = ("amount", "center", "length", "radius", "origin", "rate")


@dataclass(frozen=True)
class Lesion:
    """A factor on the sections of one stretch of a tube. Its numbers are trees in the parameters.

    Attributes:
        is_stent: Whether it is a stent, and not a narrowing.
        amount: The share of the diameter that is lost, or of the way to the stent's radius.
        center: The fiber coordinate s of its middle.
        length: Its extent in s.
        radius: That of a stent; None for the straight taper between its ends.
        origin: With `rate`, it gives s = origin + rate xi on the map that it is part of.
        tube: In a tree, the name of its tube.
    """

    is_stent: bool
    amount: Expr
    center: Expr
    length: Expr
    radius: Expr | None = None
    origin: Expr = ZERO
    rate: Expr = ONE
    tube: str = ""

    @property
    def kind(self) -> str:
        """What messages call it."""
        return "stent" if self.is_stent else "narrowing"

    @property
    def middle(self) -> Expr:
        """The xi of its center."""
        return (self.center - self.origin) / self.rate

    @property
    def span(self) -> Expr:
        """Its extent in xi; negative if the tube runs backwards."""
        return self.length / self.rate

    def factor(self, radius: Expr, healthy: Expr, tube: tuple[float, float] = (0, 1)) -> Expr:
        """The new radius over the old one.

        Args:
            radius: The old one, as a tree in xi.
            healthy: The same with no lesions at all.
            tube: The range of xi that its tube takes.
        """
        t = (XI - self.middle) / self.span + 0.5
        if not self.is_stent:
            return 1 - self.amount * interpolate(_BUMP, t)
        # A term that vanishes has to be an exact 0, since no quadrature resolves mere round-off.
        # So a radius that is a taper already stays as it is, and 1 - share is a factor.
        kept, rest, target = ZERO, radius, self.radius
        if target is None:
            if _is_linear(healthy, self.limits({}) or tube):
                kept, rest = healthy, healthy * (radius / healthy - 1)
            places = (self.middle + side * self.span for side in (-0.5, 0.5))
            first, last = (substitute([rest], {XI: place})[0] for place in places)
            target = first + (last - first) * t
        share = self.amount * interpolate(_PLATEAU, t)
        # The divisor cancels against the radius in the map, which stays polynomial in the amounts.
        return (kept + (1 - share) * rest + share * target) / radius

    def renamed(self, leaves: Mapping[Expr, Expr]) -> Lesion:
        """The same, with other parameters in place of some."""
        trees = {name: tree for name in _TREES if (tree := getattr(self, name)) is not None}
        new: dict = dict(zip(trees, substitute(list(trees.values()), leaves), strict=True))
        return replace(self, **new)

    def check(self, values: Values, size: Expr, where: str = "") -> None:
        """Refuse it if it closes its tube, whose length is `size`, or reaches an end of that.

        What depends on a parameter that `values` lack is not checked.
        """
        trees = self.amount, self.center, self.length, self.radius or ONE, size
        amount, center, length, radius, end = (known(tree, values) for tree in trees)
        if length is not None and not 0 < length < np.inf:
            raise GeometryError(
                f"The length of a {self.kind} must be positive, and is {length:g}{where}."
            )
        if radius is not None and not 0 < radius < np.inf:
            raise GeometryError(
                f"The radius of a stent must be positive, and is {radius:g}{where}."
            )
        if amount is not None and not self.is_stent and not -np.inf < amount < 1:
            raise GeometryError(
                f"A narrowing of severity {amount:g} closes the tube{where}. The severity is the "
                "share of the diameter that is lost, and must be below 1."
            )
        if center is not None:
            lower, upper = center - (length or 0) / 2, center + (length or 0) / 2
            if not 0 < lower <= upper < (end or np.inf):
                raise GeometryError(
                    f"The {self.kind} from s = {lower:.6g} to {upper:.6g} reaches an end of the "
                    f"tube{where}, which runs from 0 to {size if end is None else f'{end:.6g}'}."
                )

    def limits(self, values: Values) -> tuple[float, float] | None:
        """Its least and its greatest xi; None if they depend on a parameter that is not given."""
        middle, span = known(self.middle, values), known(self.span, values)
        if middle is None or span is None:
            return None
        return middle - abs(span) / 2, middle + abs(span) / 2


def known(tree: Expr, values: Values) -> float | None:
    """The value of a tree in the parameters, if all that it needs are given."""
    try:
        return float(Program([tree])(values)[0])
    except KeyError:
        return None


def _is_linear(tree: Expr, limits: tuple[float, float]) -> bool:
    """Whether a tree in xi is free of parameters, and linear inside a range."""
    if tree.kinds & PARAMETER:
        return False
    xi = np.linspace(*limits, 257)[1:-1]
    values = Program([tree]).stack({XI: xi}, xi.shape)[:, 0]
    return np.allclose(values, np.linspace(values[0], values[-1], len(xi)), rtol=1e-12, atol=0)
