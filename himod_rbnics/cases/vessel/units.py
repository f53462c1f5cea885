"""The systems of units that a user can name. They label numbers, and convert none."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

MMHG = 133.322387415  # Pa

# The powers of mass and of length in each kind of quantity. All systems count time in seconds.
_POWERS = {
    "time": (0, 0),
    "length": (0, 1),
    "velocity": (0, 1),
    "flow rate": (0, 3),
    "density": (1, -3),
    "viscosity": (1, -1),
    "pressure": (1, -1),
    "stress": (1, -1),
    "resistance": (1, -4),
    "capacitance": (-1, 4),
}


@dataclass(frozen=True)
class Units:
    """A system of units. The default one has no name, and leaves numbers bare.

    Attributes:
        name: Its name in `--units`.
        mass: Its unit of mass, in kilograms.
        length: Its unit of length, in metres.
        symbols: The unit of each kind of quantity.
    """

    name: str = ""
    mass: float = 1.0
    length: float = 1.0
    symbols: Mapping[str, str] = field(default_factory=dict)

    def size(self, kind: str) -> float:
        """The unit of a kind of quantity, in SI units."""
        mass, length = _POWERS[kind]
        return self.mass**mass * self.length**length

    @property
    def mmhg(self) -> float:
        """The unit of pressure, in mmHg."""
        return self.size("pressure") / MMHG

    def symbol(self, kind: str) -> str:
        """The unit of a kind of quantity, or ""."""
        return self.symbols.get(kind, "")

    def label(self, name: str, kind: str) -> str:
        """The label of an axis."""
        return f"{name} [{self.symbol(kind)}]" if self.symbol(kind) else name

    def spell(self, value: float, kind: str, digits: int = 4) -> str:
        """A number with its unit; a pressure in mmHg too."""
        text = f"{value:.{digits}g} {self.symbol(kind)}".strip()
        if self.name and kind == "pressure":
            text += f" ({value * self.mmhg:.4g} mmHg)"
        return text


def _system(name: str, mass: float, length: float, symbols: str) -> Units:
    return Units(name, mass, length, dict(zip(_POWERS, symbols.split(", "), strict=True)))


SYSTEMS = {
    units.name: units
    for units in (
        _system("SI", 1, 1, "s, m, m/s, m³/s, kg/m³, Pa s, Pa, Pa, Pa s/m³, m³/Pa"),
        _system(
            "cgs", 1e-3, 1e-2, "s, cm, cm/s, cm³/s, g/cm³, P, dyn/cm², dyn/cm², dyn s/cm⁵, cm⁵/dyn"
        ),
        _system("mm-g-s", 1e-3, 1e-3, "s, mm, mm/s, mm³/s, g/mm³, Pa s, Pa, Pa, Pa s/mm³, mm³/Pa"),
    )
}
UNNAMED = Units()
