"""`himod flow`: what it measures, prints and writes."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from himod_rbnics.cases.vessel import Vessel
from himod_rbnics.errors import ResolutionWarning, SolverError, warn
from himod_rbnics.geometry.base import domain_of
from himod_rbnics.output.figures import save_figure
from himod_rbnics.output.paths import make_folder
from himod_rbnics.output.quantities import Quantity
from himod_rbnics.output.sampling import sample, wall_rule
from himod_rbnics.output.spatial import overview
from himod_rbnics.reference.quadrature import Axis
from himod_rbnics.solutions.solution import Solution, fields_of, main_field
from himod_rbnics.spaces.discretization import unit_vertices
from himod_rbnics.tables import write_table

_WATER = 1000.0  # kg/m^3; blood has 6% more
_CREEPING, _FAST, _LAMINAR = 1, 30, 2000  # Reynolds numbers
_DOUBTFUL = {"pressure drop": 0.02, "wall shear stress": 0.1}
_PHASES = np.linspace(0, 1, 1001)


class _Measured(NamedTuple):
    """One solve at stations xi (n,). All but `drops` and `peak` are means over the cycle."""

    result: Any
    peak: Solution
    drops: np.ndarray
    pressure: np.ndarray
    shear: np.ndarray  # (n, y), around the wall


def run_flow(
    vessel: Vessel, out: str | os.PathLike[str], *, refine: int = 0, is_scaled: bool = True
) -> dict[str, float]:
    """Solve on two refinement levels, report the finer with its error, and write files."""
    folder = make_folder(out)
    stations = Axis(unit_vertices(vessel.discretization(1))).refine(200)
    xi = stations.breaks
    figures = _describe(vessel, xi, is_scaled)
    eta, areas = wall_rule(vessel.shape, xi)
    areas *= np.convolve(np.diff(xi), [0.5, 0.5])[:, None]
    level = refine
    if vessel.density and not vessel.waveform and figures["Reynolds number"] > _FAST:
        level += 1  # inertia needs more modes, which a steady solve can afford
    coarse, fine = _measure(vessel, level, xi, eta), _measure(vessel, level + 1, xi, eta)

    # The ends' conditions are made up, and make the stress singular where the wall slopes there.
    s, radius = xi * vessel.pipe.length, vessel.radius(xi)
    margins = np.minimum(radius[[0, -1]], s[-1] / 4)
    inner = (s >= margins[0]) & (s <= s[-1] - margins[1])
    highest = np.where(inner, fine.shear.max(axis=1), 0)
    gap = np.abs(fine.drops[::2] - coarse.drops).max()  # the finer level halves the time step
    energy = _energy(coarse.peak, fine.peak, xi[inner])
    errors = {
        # Errors of both signs may cancel in the gap, but not in the energy of the difference.
        "pressure drop": gap / np.abs(fine.drops).max() + energy,
        "wall shear stress": np.sqrt(
            np.sum((areas * (fine.shear - coarse.shear) ** 2)[inner])
            / np.sum((areas * fine.shear**2)[inner])
        ),
    }
    if vessel.waveform:
        print("Over the last cycle; pressure drop and shear stress are means in time:")
        found = {
            "pressure drop": fine.drops[1:].mean(),  # the cycle's start repeats its end
            "least pressure drop": fine.drops.min(),
            "peak pressure drop": fine.drops.max(),
        }
    else:
        found = {"pressure drop": fine.drops[0]}
    found["mean wall shear stress"] = np.average(fine.shear, weights=areas)
    found["largest wall shear stress"] = highest.max()
    for name, value in found.items():
        line = f"{name.capitalize()}: {value:.6g}"
        if name == "largest wall shear stress":
            line += f" at s = {s[highest.argmax()]:.4g}"
        print(line)
    shares = ", ".join(f"{100 * error:.2g}% of the {name}" for name, error in errors.items())
    print(f"Estimated discretization error: {shares} (an indicator, not a bound)")
    for name, error in errors.items():
        found[f"relative error of the {name}"] = error
        if error > _DOUBTFUL[name]:
            message = f"The {name} may be off by {error:.0%}."
            if refine < 3:
                message += f" Try --refine {refine + 1}."
            warn(message)
    figures |= {name: float(value) for name, value in found.items()}

    profile = {"s": s, "radius": radius, "pressure": fine.pressure}
    profile["mean_wall_shear_stress"] = np.average(fine.shear, axis=1, weights=areas)
    profile["largest_wall_shear_stress"] = fine.shear.max(axis=1)
    write_table(folder / "profile.csv", profile)
    write_table(folder / "summary.csv", {"quantity": figures, "value": figures.values()})
    written = ", ".join([*_draw_and_export(vessel, fine, folder), "profile.csv", "summary.csv"])
    print(f"Wrote {written} to {folder}{os.sep}")
    return figures


def _describe(vessel: Vessel, xi: np.ndarray, is_scaled: bool) -> dict[str, float]:
    """Print the vessel and its regime, and warn of doubts, before the solves take their time."""
    radius, rate, fit = vessel.radius(xi), np.abs(vessel.rates(_PHASES)).max(), vessel.pipe.fit
    density = vessel.density or _WATER
    reynolds = 2 * density * rate / (np.pi * vessel.viscosity * radius.min())
    figures = {"length": vessel.pipe.length, "Reynolds number": float(reynolds)}
    print(
        f"Vessel: length {vessel.pipe.length:.4g}, radius {radius.min():.4g} to {radius.max():.4g}"
    )
    if fit:
        figures["deviation from the data"] = fit.deviation
        print(
            f"The smooth shape lies within {fit.deviation:.1%} of a radius of {fit.points} points."
        )
    print("Side branches are not modelled: all the flow passes through this one rigid tube.")
    kind = "pulsatile" if vessel.waveform else "steady"
    print(f"Model: {kind} {'Navier-Stokes' if vessel.density else 'Stokes'} flow")
    assumed = "" if vessel.density else f", assuming SI units and a density of {_WATER:g} kg/m^3"
    when = " and the peak flow" if vessel.waveform else ""
    print(f"Reynolds number: {reynolds:.4g} at the narrowest diameter{when}{assumed}")
    if vessel.waveform:
        frequency = 2 * np.pi / vessel.waveform.period
        womersley = radius.max() * np.sqrt(frequency * density / vessel.viscosity)
        figures["Womersley number"] = float(womersley)
        print(f"Womersley number: {womersley:.4g} at the widest radius")
    print(end="", flush=True)
    if not vessel.density and reynolds > _CREEPING:
        warn(
            f"Stokes flow does not apply at a Reynolds number of {reynolds:.3g}: inertia raises "
            "the pressure drop wherever the vessel bends or narrows. Give --density to include it."
        )
    if vessel.density and reynolds > _LAMINAR:
        warn(f"At a Reynolds number of {reynolds:.0f} the flow may be turbulent, unlike the model.")
    reach = np.minimum(radius[[0, -1]] / vessel.pipe.length, 0.5)
    pinch = 1 - radius[[0, -1]] / vessel.radius([reach[0], 1 - reach[1]])
    if pinch.max() > 0.15 and not domain_of(vessel.pipe).map.is_straight:
        warn(
            f"The radius falls by {pinch.max():.0%} just before an end, which raises the pressure "
            "drop. VMTK's centerlines do so where the vessel does not: --trim 1 drops the ends."
        )
    if not is_scaled and radius.min() > 0.1 and rate < 1e-3 * radius.min() ** 3:
        warn(
            f"The flow rate is tiny for a radius of {radius.min():.3g}. If the file is in mm and "
            "the other numbers are in SI units, add --scale 1e-3; if all is meant so, --scale 1."
        )
    return figures


def _measure(vessel: Vessel, level: int, xi: np.ndarray, wall: np.ndarray) -> _Measured:
    try:
        # Two levels are compared, which says more than the decay of the modes.
        with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
            result = vessel.solve(level)
    except SolverError as error:
        if not vessel.density:
            raise
        raise SolverError(
            "No laminar flow was found. Check the units, and try --refine or a lower flow rate. "
            f"The solver says: {error}"
        ) from None
    steps = list(result)[1:] if vessel.waveform else [result]
    peak = max(steps, key=lambda step: abs(step.outputs.get("flow_rate", 0)))
    eta, weights = vessel.shape.map.section.exact_rule(_degrees(peak))

    def mean_in_time(name: str, points: np.ndarray) -> np.ndarray:
        values = [sample(fields_of(step)[name], xi, points)[..., 0, 0] for step in steps]
        return np.mean(values, axis=0)

    pressure, shear = mean_in_time("pressure", eta), mean_in_time("shear_stress", wall)
    drops = np.atleast_1d(result.outputs["pressure_drop"])
    return _Measured(result, peak, drops, pressure @ weights / weights.sum(), shear)


def _energy(coarse: Solution, fine: Solution, xi: np.ndarray) -> float:
    """||grad(u_coarse - u_fine)||^2 / ||grad u_fine||^2, between the stations xi."""
    shape, middles = main_field(fine).shape, (xi[1:] + xi[:-1]) / 2
    eta, weights = shape.map.section.exact_rule(2 * _degrees(fine))
    weights = np.diff(xi)[:, None] * weights * shape.volume(middles[:, None], eta)
    a, b = (
        sample(main_field(flow), middles, eta, gradient=True)[..., 1:] for flow in (coarse, fine)
    )
    difference, total = (np.sum(weights * np.square(g).sum(axis=(2, 3))) for g in (a - b, b))
    return float(difference / total)


def _degrees(flow: Solution) -> np.ndarray:
    return np.array(main_field(flow).resolution.degrees_across)


def _draw_and_export(vessel: Vessel, measured: _Measured, folder: Path) -> list[str]:
    result = measured.result
    velocity, pressure, shear = fields_of(measured.peak).values()
    walls = [Quantity(pressure, "pressure"), Quantity(shear, "wall shear stress")]
    title = "Near the peak of the flow rate" if vessel.waveform else ""
    save_figure(overview(Quantity(velocity, "speed"), walls, title), folder / "flow.png")
    if not vessel.waveform:
        return ["flow.png", result.export(folder / "flow.vtu").name]
    result.plot(folder / "cycle.png")
    write_table(folder / "cycle.csv", {"time": result.times, **result.outputs})
    return ["flow.png", result.export(folder / "flow.pvd").name, "cycle.png", "cycle.csv"]
