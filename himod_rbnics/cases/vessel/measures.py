"""What `himod flow` measures on a solved flow."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from himod_rbnics.cases.vessel.checks import USUAL_PRESSURE
from himod_rbnics.cases.vessel.model import Vessel, Wall
from himod_rbnics.cases.vessel.regime import Regime
from himod_rbnics.cases.vessel.solves import Solved, mean_of
from himod_rbnics.cases.vessel.units import Units
from himod_rbnics.solutions.solution import Solution, main_field
from himod_rbnics.solutions.transient import Transient


class Measures(NamedTuple):
    """A flow at stations xi (m,), and at points (n, y) of its wall. Of a pulse, these are means.

    Attributes:
        peak: The steady flow, or the kept step with the largest flow rate.
        peak_time: That step's time.
        pressure: The mean over each section (m,).
        shear: The wall shear stress (n, y, 3).
        tawss: The mean of its magnitude (n, y).
        osi: The oscillatory shear index (n, y).
    """

    peak: Solution
    peak_time: float
    xi: np.ndarray
    pressure: np.ndarray
    wall: Wall
    shear: np.ndarray
    tawss: np.ndarray
    osi: np.ndarray


class Figure(NamedTuple):
    """A row of summary.csv, with its kind of unit, and what is printed after it."""

    name: str
    value: float
    kind: str = ""
    remark: str = ""


def measure(vessel: Vessel, solved: Solved) -> Measures:
    """Sample the flow once, for the figures, the tables, the wall's file and the pictures."""
    flow, peak = solved.flow, solved.peak
    time = flow.times[solved.peak_step] if isinstance(flow, Transient) else 0.0
    xi = vessel.stations(main_field(peak).resolution.vertices)
    wall = vessel.wall(xi)
    averages = solved.averages(wall.xi, wall.eta)
    shear = averages.mean, averages.tawss, averages.osi
    return Measures(peak, time, xi, solved.pressures(xi), wall, *shear)


def has_ffr(regime: Regime, least: float, units: Units) -> bool:
    """Whether the outlets set a positive level, given the least mean pressure of the ends."""
    return min(regime.outlet_pressure, least) > (
        USUAL_PRESSURE[0] / units.mmhg if units.name else 0
    )


def pressure_figures(vessel: Vessel, regime: Regime, solved: Solved, units: Units) -> list[Figure]:
    """A pipe's drop; and where an outlet sets their level, the ends' pressures and their ratio."""
    inlet, outlet = solved.at_ends("pressure")
    curves = {"pressure drop": inlet - outlet}
    if vessel.outlet is not None:
        curves |= {"inlet pressure": inlet, "outlet pressure": outlet}
    figures = []
    for name, curve in curves.items():
        figures.append(Figure(name, float(mean_of(curve)), "pressure"))
        if vessel.waveform:  # the cycle's start repeats its end
            figures.append(Figure(f"least {name}", curve[1:].min(), "pressure"))
            figures.append(Figure(f"peak {name}", curve[1:].max(), "pressure"))
    proximal, distal = float(mean_of(inlet)), float(mean_of(outlet))
    if has_ffr(regime, min(proximal, distal), units):
        remark = "(the outlet's mean pressure over the inlet's: an FFR only at the hyperaemic flow)"
        figures.append(Figure("FFR", distal / proximal, remark=remark))
    return figures


def shear_figures(vessel: Vessel, measures: Measures, units: Units) -> list[Figure]:
    """The mean over the wall and the largest value away from the ends; for a pulse, of OSI too."""
    wall = measures.wall
    is_inner = vessel.is_inner(wall.xi)

    def mean_and_largest(name: str, values: np.ndarray, kind: str) -> list[Figure]:
        highest = np.where(is_inner, values.max(axis=1), -np.inf)
        place = f"at {vessel.place(wall.xi[highest.argmax()], units)}"
        return [
            Figure(f"mean {name}", np.average(values, weights=wall.areas), kind),
            Figure(f"largest {name}", highest.max(), kind, place),
        ]

    figures = mean_and_largest("wall shear stress", measures.tawss, "stress")
    if vessel.waveform:
        figures += mean_and_largest("OSI", measures.osi, "")
    return figures
