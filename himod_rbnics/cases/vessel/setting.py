"""The words in which `himod flow` says what it solves."""

from __future__ import annotations

from himod_rbnics.cases.vessel.model import Condition, Vessel
from himod_rbnics.cases.vessel.regime import WATER, Regime
from himod_rbnics.cases.vessel.tree.model import VesselTree
from himod_rbnics.cases.vessel.units import Units
from himod_rbnics.problems.outlets import Resistance
from himod_rbnics.problems.waveform import Waveform


def describe(vessel: Vessel, regime: Regime, units: Units) -> list[str]:
    """The vessel, the model and the regime, a line each."""
    spell = units.spell
    if isinstance(vessel, VesselTree):
        lines, outlets = _describe_tree(vessel, units), _describe_outlets(vessel, units)
        before = " before the first junction"
    else:
        lines, before = _describe_pipe(vessel, regime, units), ""
        outlets = [f"Outlet: {describe_condition(vessel.outlet, units)}"]
    kind = "pulsatile" if vessel.waveform else "steady"
    lines.append(f"Model: {kind} {'Navier-Stokes' if vessel.density else 'Stokes'} flow")
    density = f", density {spell(vessel.density, 'density')}" if vessel.density else ""
    lines.append(f"Fluid: viscosity {spell(vessel.viscosity, 'viscosity')}{density}")
    lines += [_describe_inflow(vessel, regime, units), *outlets]
    reynolds = f"Reynolds number: {regime.reynolds.max():.4g} at the narrowest diameter{before}"
    if vessel.waveform:
        reynolds += " and the peak flow"
    if not vessel.density:
        system = "" if units.name else "SI units and "
        reynolds += f", assuming {system}a density of {WATER:g} kg/m^3"
    lines.append(reynolds)
    if vessel.waveform:
        lines.append(f"Womersley number: {regime.womersley.max():.4g} at the widest radius{before}")
    return lines


def describe_condition(outlet: Condition | None, units: Units) -> str:
    """That of one outlet."""
    spell = units.spell
    if outlet is None:
        return "zero pressure"
    if isinstance(outlet.pressure, Waveform):
        pressure = f"pressure in time, of mean {spell(outlet.pressure.mean, 'pressure')}"
    else:
        pressure = f"pressure {spell(outlet.pressure, 'pressure', 6)}"
    if not isinstance(outlet, Resistance):
        return (
            f"Windkessel with Rp = {spell(outlet.proximal, 'resistance')}, "
            f"C = {spell(outlet.capacitance, 'capacitance')} and "
            f"Rd = {spell(outlet.distal, 'resistance')}, distal {pressure}"
        )
    if outlet.resistance:
        return f"resistance {spell(outlet.resistance, 'resistance')}, distal {pressure}"
    return pressure


def percent(share: float) -> str:
    """An error, with two digits."""
    return f"{share:.0%}" if share >= 0.1 else f"{100 * share:.2g}%"


def _describe_pipe(vessel: Vessel, regime: Regime, units: Units) -> list[str]:
    radius, fit = regime.radius, vessel.geometry.fit
    lines = [
        f"Vessel: length {units.spell(vessel.geometry.length, 'length')}, radius "
        f"{radius.min():.4g} to {units.spell(radius.max(), 'length')}"
    ]
    if fit:
        lines.append(
            f"The smooth shape lies within {fit.deviation:.1%} of a radius of {fit.points} points."
        )
    if fit and fit.contour_deviation is not None:
        lines.append(_describe_contours(fit.contour_deviation))
    return [
        *lines,
        "Side branches are not modelled: all the flow passes through this one rigid tube.",
    ]


def _describe_tree(vessel: VesselTree, units: Units) -> list[str]:
    tree, radius = vessel.geometry, vessel.radius(vessel.branches.xi)
    lines = [
        f"Tree: {len(tree.tubes)} rigid tube(s) with {len(tree.outlets)} outlet(s), length "
        f"{units.spell(tree.length, 'length')} in all, radius {radius.min():.4g} to "
        f"{units.spell(radius.max(), 'length')}"
    ]
    if vessel.deviation is not None:
        lines.append(f"The smooth tubes lie within {vessel.deviation:.1%} of a radius of the data.")
    fits = [fit for tube in tree.tubes.values() if (fit := getattr(tube, "fit", None))]
    if contours := [fit.contour_deviation for fit in fits if fit.contour_deviation is not None]:
        lines.append(_describe_contours(max(contours)))
    return lines


def _describe_contours(deviation: float) -> str:
    return (
        f"Each contour is taken as the circle of its area, from which it lies up to "
        f"{deviation:.0%} of a radius. A section that is not round resists more."
    )


def _describe_inflow(vessel: Vessel, regime: Regime, units: Units) -> str:
    rate = units.spell(regime.mean_rate, "flow rate")
    if not vessel.waveform:
        return (
            f"Inflow: {rate}, with a {'plug' if vessel.profile == 'plug' else 'parabolic'} profile"
        )
    profile = "Womersley's" if vessel.profile == "womersley" else f"a {vessel.profile}"
    return (
        f"Inflow: mean {rate}, peak {units.spell(regime.peak_rate, 'flow rate')}, period "
        f"{units.spell(vessel.waveform.period, 'time')}, with {profile} profile"
    )


def _describe_outlets(vessel: VesselTree, units: Units) -> list[str]:
    if not vessel.is_split:
        return [f"Outlet {k!r}: {describe_condition(x, units)}" for k, x in vessel.outlets.items()]
    if vessel.level:
        level = f"is {units.spell(vessel.level, 'pressure', 6)}"
    else:
        level = "is taken as zero, so all pressures are relative"
    return [
        "Outlets: no conditions are given, so the flow is split by Murray's law, as the cubes of "
        f"the outlets' radii. Their mean pressure, weighted by their flows, {level}."
    ]
