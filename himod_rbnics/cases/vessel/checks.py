"""What `himod flow` refuses, and what it doubts, before it solves."""

from __future__ import annotations

import numpy as np

from himod_rbnics.cases.vessel.model import Vessel
from himod_rbnics.cases.vessel.regime import Regime, Transition
from himod_rbnics.cases.vessel.units import Units
from himod_rbnics.errors import ArgumentError, warn

_CREEPING = 1  # the Reynolds number up to which Stokes flow applies
_ABSURD = 50_000  # several times that in a stenosed aortic valve; mixed units multiply it by 1000

# In SI units: the values outside which a number is refused, and those outside which it is doubted.
_BLOOD = {"density": 1060.0, "viscosity": 0.0035}
_LIQUID_DENSITY, _LIQUID_VISCOSITY, _USUAL_VISCOSITY = (100, 25_000), (5e-5, 0.3), (5e-4, 0.02)
_GAS_DENSITY, _GAS_VISCOSITY = (0.05, 100), (5e-6, 5e-5)
_RADIUS, _USUAL_RADIUS = (5e-7, 0.25), 0.05
_SLOWEST = 1e-5  # a hundredth of the speed in a capillary

_PLACES = 5  # of transitional flow that a warning names

USUAL_PRESSURE = (1, 300)  # mmHg


def refuse_mixed_units(vessel: Vessel, regime: Regime, units: Units) -> None:
    """Raise an ArgumentError for numbers that cannot all be in one system of units."""
    if units.name:
        _check_fluid(vessel, units)
        radius = regime.radius.max()
        if not _within(radius * units.size("length"), _RADIUS):
            raise ArgumentError(
                f"A radius of {units.spell(radius, 'length')} is no vessel's. Give --scale to "
                f"bring the file's lengths to {units.symbol('length')}, or leave out --units."
            )
    reynolds = regime.reynolds.max()
    if (vessel.density or units.name) and reynolds > _ABSURD:
        raise ArgumentError(
            f"The Reynolds number is {reynolds:.3g}, far beyond laminar flow, so the units are "
            f"probably mixed: the radius is {units.spell(regime.radius.min(), 'length')} and the "
            f"flow rate {units.spell(regime.peak_rate, 'flow rate')}. They must be in the system "
            "of the density and the dynamic viscosity, and only --scale converts anything."
        )


def _check_fluid(vessel: Vessel, units: Units) -> None:
    viscosity = vessel.viscosity * units.size("viscosity")
    density = vessel.density and vessel.density * units.size("density")
    if _is_gas(vessel, units):
        return
    if density and not _within(density, _LIQUID_DENSITY):
        kind, value = "density", vessel.density
    elif not _within(viscosity, _LIQUID_VISCOSITY):
        kind, value = "viscosity", vessel.viscosity
    else:
        return
    raise ArgumentError(
        f"--{kind} {value:g} does not fit --units {units.name}, in which blood has "
        f"{_of_blood(kind, units)}. For a fluid that is so unlike it, leave out --units."
    )


def _is_gas(vessel: Vessel, units: Units) -> bool:
    is_light = not vessel.density or _within(vessel.density * units.size("density"), _GAS_DENSITY)
    return is_light and _within(vessel.viscosity * units.size("viscosity"), _GAS_VISCOSITY)


def warn_of_data(vessel: Vessel, regime: Regime, units: Units, is_scaled: bool) -> None:
    """Warn of a model that does not apply, of pinched ends, and of numbers that look mistaken."""
    radius, reynolds = regime.radius, regime.reynolds.max()
    if not vessel.density and reynolds > _CREEPING:
        warn(
            f"Stokes flow does not apply at a Reynolds number of {reynolds:.3g}: inertia raises "
            "the pressure drop wherever the vessel bends or narrows. Give --density to include it."
        )
    if vessel.profile == "plug":
        warn(
            "A plug has an infinite stress at the rim of the inlet. The inlet's pressure and the "
            "mean wall shear stress therefore grow slowly with every level, past their estimates."
        )
    ends = np.array(list(vessel.ends.values()))
    reach = np.minimum(vessel.radius(ends) / vessel.shape.length, 0.5)
    pinch = 1 - vessel.radius(ends) / vessel.radius(ends + np.where(ends > 0, -reach, reach))
    if pinch.max() > 0.15 and not vessel.shape.map.is_straight:
        end = "an end" if len(ends) == 2 else f"the end {list(vessel.ends)[pinch.argmax()]!r}"
        warn(
            f"The radius falls by {pinch.max():.0%} just before {end}, which raises the pressure "
            "drop. VMTK's centerlines do so where the vessel does not: --trim 1 drops the ends."
        )
    if units.name:
        _warn_of_sizes(vessel, regime, units)
    elif not is_scaled and radius.min() > 0.1 and regime.peak_rate < 1e-3 * radius.min() ** 3:
        warn(
            f"The flow rate is tiny for a radius of {radius.min():.3g}. If the file is in mm and "
            "the other numbers are in SI units, add --scale 1e-3; if all is meant so, --scale 1."
        )


def _warn_of_sizes(vessel: Vessel, regime: Regime, units: Units) -> None:
    viscosity = vessel.viscosity * units.size("viscosity")
    if not (_is_gas(vessel, units) or _within(viscosity, _USUAL_VISCOSITY)):
        warn(
            f"The viscosity is {units.spell(vessel.viscosity, 'viscosity')}, and blood has "
            f"{_of_blood('viscosity', units)}. Check its unit."
        )
    if regime.radius.max() * units.size("length") > _USUAL_RADIUS:
        warn(
            f"A radius of {units.spell(regime.radius.max(), 'length')} is more than any artery's. "
            "If the file has another unit, give --scale."
        )
    speed = regime.peak_rate / (np.pi * regime.radius.min() ** 2)
    if speed * units.size("velocity") < _SLOWEST:
        warn(
            f"The mean speed is {units.spell(speed, 'velocity')} at most. Check that the flow "
            f"rate is in {units.symbol('flow rate')}."
        )
    level = regime.outlet_pressure
    if level and not _within(level * units.mmhg, USUAL_PRESSURE):
        owner, whose = ("outlet's", "this outlet's alone")
        if len(vessel.ends) > 2:
            owner, whose = ("outlets'", "the whole tree's")
        warn(
            f"The {owner} mean pressure will be {units.spell(level, 'pressure')}, unlike that of "
            f"any artery. Check that resistances are in {units.symbol('resistance')} and "
            f"pressures in {units.symbol('pressure')}, and that the flow is {whose}."
        )


def warn_of_transition(ranges: list[Transition], units: Units) -> None:
    """Say where the flow is probably not laminar, and what follows for the result."""
    if not ranges:
        return
    places = "; and ".join(_describe_range(part, units) for part in ranges[:_PLACES])
    if len(ranges) > _PLACES:
        places += f"; and in {len(ranges) - _PLACES} more places, which profile.csv marks"
    warn(
        f"The flow is probably transitional or turbulent {places}. These thresholds are rules of "
        "thumb. The model is laminar, so it usually underestimates the pressure drop, makes a "
        "jet and its recirculation too long, and misses the fluctuations of the wall shear stress "
        "there. The estimated errors do not include this."
    )


def _describe_range(part: Transition, units: Units) -> str:
    limits = f"{part.start:.3g} to {units.spell(part.end, 'length', 3)}"
    where = f"in {part.tube!r}, {limits} from the inlet" if part.tube else f"from s = {limits}"
    return f"{where}, where {part.reason}"


def _of_blood(kind: str, units: Units) -> str:
    return f"about {units.spell(_BLOOD[kind] / units.size(kind), kind)}"


def _within(value: float, limits: tuple[float, float]) -> bool:
    return limits[0] <= value <= limits[1]
