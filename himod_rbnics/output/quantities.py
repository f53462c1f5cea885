"""The scalars that pictures show of a field, and their labels.

Pictures treat the fields of a flow differently from others, and only this module knows how.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from himod_rbnics.fields.field import Field
from himod_rbnics.output.sampling import Shear, sample


class Quantity(NamedTuple):
    """One scalar of a field: a component, or else the field itself or its magnitude."""

    field: Field
    label: str
    component: int | None = None

    def __call__(self, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """The values (n, y) at xi (n,) and eta (y, 2) or (n, y, 2)."""
        return self.of(sample(self.field, xi, eta)[..., 0])

    def of(self, values: np.ndarray) -> np.ndarray:
        """The scalar (...) from the field's values (..., components)."""
        if self.component is None and self.field.width > 1:
            return np.linalg.norm(values, axis=-1)
        return values[..., self.component or 0]


def quantity_of(name: str, field: Field, component: int | None = None) -> Quantity:
    """A scalar field itself; of a vector, one component or else the magnitude."""
    if field.width == 1:
        return Quantity(field, f"${_symbol(name)}$")
    if component is None:
        return Quantity(field, f"$|{_symbol(name)}|$")
    return Quantity(field, component_label(name, field, component), component)


def component_label(name: str, field: Field, component: int) -> str:
    """The field's symbol with the subscript of a component, which is empty for a scalar."""
    if name == "velocity":
        subscript = "xyz"[component]
    elif field.width > 1:
        subscript = str(component)
    else:
        subscript = ""
    return f"${_symbol(name)}_{{{subscript}}}$"


def wall_quantities(fields: Mapping[str, Field], main: Quantity) -> list[Quantity]:
    """What is drawn on the wall. A velocity vanishes there, so pressure and shear stand for it."""
    if "velocity" not in fields:
        return [main]
    shear = Quantity(Shear(fields["velocity"]), "wall shear rate")
    if "pressure" not in fields:
        return [shear]
    return [quantity_of("pressure", fields["pressure"]), shear]


def _symbol(name: str) -> str:
    return "p" if name == "pressure" else "u"
