"""Which column, array or measurement gives the radius, and how."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from himod_rbnics.errors import FileError
from himod_rbnics.tables.names import Names, listed, words

LENGTH_UNITS = r"[nuµμ\udcb5mcd]?m|(?:micro|milli|centi)?met(?:er|re)s?|microns?|inch(?:es)?|px"

VMTK_RADIUS = "MaximumInscribedSphereRadius"
RADII = (VMTK_RADIUS, "radius", "r")
DIAMETERS = ("Diameter (MIS)", "diameter", "d", "Diameter (CE)")  # MIS and CE are 3D Slicer's
SIZES = Names((), RADII + DIAMETERS, {}, LENGTH_UNITS)
"""The names that are understood, in the order of preference."""

_MEASURES = {
    "radius": {"radius", "radii", "r"},
    "diameter": {"diameter", "diameters", "diam", "dia", "d"},
    "area": {"area", "areas"},
}


def measures(text: str) -> list[str]:
    """Which of "radius", "diameter" and "area" a name or a title speaks of."""
    if known := SIZES.name_of(text):
        return ["radius" if known in RADII else "diameter"]
    return [measure for measure, names in _MEASURES.items() if names & words(text)]


def find_size(path: str, names: Sequence[str], radius_from: str | None) -> int | None:
    """The position of the name that the user chose, or else of the preferred one, if any."""
    if radius_from is None:
        known = [SIZES.name_of(name) for name in names]
        return next((known.index(name) for name in SIZES.all if name in known), None)
    wanted = Names([radius_from], (), {}, LENGTH_UNITS)
    found = [k for k, name in enumerate(names) if name.strip() == radius_from]
    found = found or [k for k, name in enumerate(names) if wanted.mentioned([name])]
    if len(found) != 1:
        raise FileError(f"{path}: {radius_from!r} must name one of {listed(names)}.")
    if len(measures(names[found[0]])) != 1:
        raise FileError(
            f"{path}: the name {radius_from!r} must say whether it is a radius, a diameter or "
            "an area."
        )
    return found[0]


def as_radii(name: str, values: np.ndarray) -> np.ndarray:
    """The radii of the circles with the sizes that `find_size` found under `name`."""
    (measure,) = measures(name)
    if measure == "area":
        return np.sqrt(np.maximum(values, 0) / np.pi)
    return values / 2 if measure == "diameter" else values


def length_unit(name: str, unit: str) -> str:
    """One spelling for the unit of a length, or of the side of an area."""
    unit = re.sub("[µμ\udcb5]", "u", unit.lower())
    return unit.rstrip("^2²") if measures(name) == ["area"] else unit
