"""The Reynolds and Womersley numbers along a vessel, and where its flow may not be laminar."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import find_objects, label

from himod_rbnics.cases.vessel.model import Vessel
from himod_rbnics.cases.vessel.units import Units

WATER = 1000.0  # kg/m^3; blood has 6% more

# Rules of thumb for the onset of transition.
_PIPE = 2000  # the Reynolds number of a steady flow
_PER_WOMERSLEY = 250  # a short pulse ends before disturbances grow: its peak may reach 250 alpha
_JET = 1000  # the Reynolds number in a throat, past which the area at least doubles
_JET_LENGTH = 10  # the diameters within which such a jet breaks down and settles


class Regime(NamedTuple):
    """The numbers that say what kind of flow there is, at stations s (n,) of one tube.

    Attributes:
        s: The distance from the inlet.
        radius: The radius.
        mean_rate: The flow rate's mean in time: one number, or past junctions one for each s.
        peak_rate: Its largest magnitude, likewise.
        reynolds: The Reynolds number on the diameter, at the peak flow.
        womersley: The Womersley number on the radius; 0 for a steady flow.
        outlet_pressure: The mean pressure that the outlets' conditions set.
    """

    s: np.ndarray
    radius: np.ndarray
    mean_rate: Any
    peak_rate: Any
    reynolds: np.ndarray
    womersley: np.ndarray
    outlet_pressure: float = 0.0


class Transition(NamedTuple):
    """A range of s in which the flow is probably not laminar, the reason, and a tree's tube."""

    start: float
    end: float
    reason: str
    tube: str = ""


def regime_of(vessel: Vessel, units: Units) -> Regime:
    """The regime where the whole inflow passes, which the data give before any solve."""
    xi, mean, peak = vessel.trunk(), vessel.mean_rate, vessel.peak_rate
    regime = regime_at(vessel, units, xi, xi * vessel.shape.length, mean, peak)
    return regime._replace(outlet_pressure=vessel.outlet_pressure(mean))


def regime_at(
    vessel: Vessel, units: Units, xi: np.ndarray, s: np.ndarray, mean_rate: Any, peak_rate: Any
) -> Regime:
    """That of some flow rates. Stokes flow has no density, and is judged by that of water."""
    radius = vessel.radius(xi)
    nu = vessel.viscosity / (vessel.density or WATER / units.size("density"))
    frequency = 2 * np.pi / vessel.waveform.period if vessel.waveform else 0.0
    reynolds, womersley = 2 * peak_rate / (np.pi * nu * radius), radius * np.sqrt(frequency / nu)
    return Regime(s, radius, mean_rate, peak_rate, reynolds, womersley)


def transitions(regime: Regime) -> list[Transition]:
    """The ranges that exceed a threshold, from the inlet on. Those of two reasons may overlap."""
    peak = regime.reynolds
    mean = peak * abs(regime.mean_rate) / np.maximum(regime.peak_rate, 1e-300)
    limit = np.where(mean > _PIPE, _PIPE, np.maximum(_PIPE, _PER_WOMERSLEY * regime.womersley))
    found = []
    for part in _runs(regime, peak > limit):
        worst = part.start + np.argmax((peak / limit)[part])
        reason = f"the Reynolds number reaches {peak[worst]:.0f}, above {limit[worst]:.0f}"
        found.append(Transition(regime.s[part][0], regime.s[part][-1], reason))
    jets = _jets(regime)
    for part in _runs(regime, jets > _JET):
        reason = (
            f"a jet leaves a narrowing at a Reynolds number of {jets[part].max():.0f}, above {_JET}"
        )
        found.append(Transition(regime.s[part][0], regime.s[part][-1], reason))
    return sorted(found)


def is_within(ranges: list[Transition], s: np.ndarray) -> np.ndarray:
    """Whether each s lies in any of the ranges."""
    starts, ends = np.reshape([(part.start, part.end) for part in ranges], (-1, 2)).T
    return ((starts <= s[:, None]) & (s[:, None] <= ends)).any(axis=1)


def _jets(regime: Regime) -> np.ndarray:
    """At each station, the largest Reynolds number of a throat whose jet reaches it, or 0."""
    s, radius = regime.s, regime.radius
    past = s[:, None] - s  # (station, throat)
    reaches = (past > 0) & (past <= 2 * _JET_LENGTH * radius[:, None])
    reaches &= radius[:, None] ** 2 >= 2 * radius**2
    reaches &= s - s[0] >= radius[0]  # a pinched inlet is a fault of the data, and no stenosis
    return np.max(np.broadcast_to(regime.reynolds, past.shape), axis=1, where=reaches, initial=0)


def _runs(regime: Regime, is_met: np.ndarray) -> list[slice]:
    """The runs of stations that meet a condition, joined across gaps below a diameter."""
    runs: list[slice] = []
    for (run,) in find_objects(label(is_met)[0]):
        gap = regime.s[run.start] - regime.s[runs[-1].stop - 1] if runs else np.inf
        if gap < 2 * regime.radius[run.start]:
            run = slice(runs.pop().start, run.stop)
        runs.append(run)
    return runs
