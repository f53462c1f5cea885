"""The flow of `himod flow` through a vessel, its spaces, and where it is measured."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from himod_rbnics.cases.vessel.units import Units
from himod_rbnics.forms.formulation import Formulation
from himod_rbnics.geometry.base import domain_of
from himod_rbnics.geometry.ends import normal_flow
from himod_rbnics.output.sampling import wall_rule
from himod_rbnics.problems.outlets import Resistance, Windkessel
from himod_rbnics.problems.reading import Reader
from himod_rbnics.problems.vessel_flow import VesselFlow
from himod_rbnics.problems.waveform import NO_MEAN, Waveform
from himod_rbnics.reference.quadrature import Axis
from himod_rbnics.reference.shapes import Shape
from himod_rbnics.spaces.discretization import unit_vertices
from himod_rbnics.spaces.himod.discretization import HiMod
from himod_rbnics.spaces.himod.modes.disc import count_of

FRAMES = 20  # exported of a cycle
CYCLES = 6  # of a pulse, at most
# With inertia, each level has a share of the usual cells, so many total degrees, and so many extra
# radial modes. Each takes about three times as long as the one before.
_LADDER = ((0.4, 3, 1), (0.55, 4, 2), (0.75, 6, 2), (1.0, 7, 3), (1.3, 9, 3), (1.7, 11, 4))
LEVELS = len(_LADDER)
_TOLERANCE = 1e-6  # of a steady solve, far below the error of any level
_STATIONS, _FINE_STATIONS = 200, 1000

Condition = Resistance | Windkessel


class Wall(NamedTuple):
    """Points of a wall, and the area (n, y) that each stands for.

    Attributes:
        xi: Their sections (n,).
        eta: Their places (y, 2) on every section, or (n, 1, 2) with one on each.
    """

    xi: np.ndarray
    eta: np.ndarray
    areas: np.ndarray


@dataclass(frozen=True)
class Vessel:
    """A circular pipe and what flows through it. `VesselTree` extends it to several.

    Attributes:
        geometry: The pipe.
        viscosity: The dynamic viscosity.
        density: The density, or None for Stokes flow.
        rate: The flow rate, or the factor of the waveform.
        waveform: The flow rate in time, if it pulsates.
        outlets: The conditions by the outlets' names. One without has zero pressure.
        profile: That of the inflow.
        seconds: The time that the refinement may take by default.
        growth: The least and the largest factor by which a level outlasts the one before.
        cycles: The cycles of a pulse after which it stops, unless its pressures still change.
        patience: The multiple of the time limit after which a steady solve gives up.
    """

    geometry: Any
    viscosity: float
    density: float | None
    rate: float
    waveform: Waveform | None = None
    outlets: Mapping[str, Condition] = field(default_factory=dict)
    profile: str = "womersley"

    seconds: ClassVar[float] = 60.0
    growth: ClassVar[tuple[int, int]] = 3, 6
    cycles: ClassVar[int] = CYCLES
    patience: ClassVar[float] = np.inf

    @cached_property
    def shape(self) -> Shape:
        """The geometry's map."""
        return Shape(domain_of(self.geometry).map, {})

    @cached_property
    def ends(self) -> dict[str, float]:
        """The xi of the inlet and of each outlet, by name."""
        return {end.name: end.value for end in domain_of(self.geometry).ends}

    @property
    def outlet(self) -> Condition | None:
        """The condition of a pipe's one outlet."""
        return self.outlets.get("outlet")

    @property
    def deviation(self) -> float | None:
        """The largest distance of the shape from its file's data, in radii."""
        return self.geometry.fit.deviation if self.geometry.fit else None

    def radius(self, xi: Any) -> np.ndarray:
        """The radii at places along the fiber."""
        return self.geometry.radius_at(np.multiply(xi, self.geometry.length))

    def place(self, xi: float, units: Units) -> str:
        """The words for a section."""
        return f"s = {units.spell(xi * self.shape.length, 'length')}"

    def is_inner(self, xi: np.ndarray) -> np.ndarray:
        """Whether each section lies a radius or more from the ends.

        The ends' conditions are made up, and make the stress singular where the wall slopes there.
        """
        ends = np.array(list(self.ends.values()))
        # An outlet has its tube before it, and the inlet behind it.
        depths = (xi[:, None] - ends) * np.where(ends > 0, -1, 1)
        return ~((depths >= 0) & (depths < self._margins)).any(axis=1)

    def stations(self, vertices: np.ndarray) -> np.ndarray:
        """The xi at which a flow on these cells is reported."""
        return Axis(vertices).refine(_STATIONS).breaks

    def wall(self, stations: np.ndarray) -> Wall:
        """The points at which its wall is reported."""
        rim, areas = wall_rule(self.shape, stations)
        return Wall(stations, rim, areas * np.convolve(np.diff(stations), [0.5, 0.5])[:, None])

    def trunk(self) -> np.ndarray:
        """Close values of xi along the part that the whole inflow passes."""
        graded = Axis(unit_vertices(self.discretization(1))).refine(_FINE_STATIONS).breaks
        # The cells find a short throat.
        return np.union1d(graded, np.linspace(0, 1, _FINE_STATIONS + 1))

    def inner_stations(self) -> np.ndarray:
        """Evenly spaced values of xi at which two levels are compared."""
        return np.linspace(self._margins[0], 1 - self._margins[1], _STATIONS)

    def conditions(self, inflow: Any) -> dict[str, Condition]:
        """The conditions that are solved with, for an inflow in UFL."""
        return dict(self.outlets)

    def outlet_pressure(self, mean_rate: float) -> float:
        """The mean that the conditions would set, if the outlets all had one pressure."""
        if not self.outlets:
            return 0.0
        resistances, distal = np.transpose([_in_the_mean(x) for x in self.outlets.values()])
        if not resistances.all():
            return float(distal[resistances == 0].mean())
        return float((mean_rate + np.sum(distal / resistances)) / np.sum(1 / resistances))

    @property
    def peak_rate(self) -> float:
        """The largest magnitude of the flow rate."""
        return float(np.abs(self.rates(np.linspace(0, 1, 1001))).max())

    @property
    def mean_rate(self) -> float:
        """Its mean in time; 0 for a pure oscillation."""
        mean = self.rate * self.waveform.mean if self.waveform else self.rate
        return 0.0 if abs(mean) < NO_MEAN * self.peak_rate else mean

    def inflow(self, t: Any) -> Any:
        """The flow rate at a time in UFL."""
        return self.rate * (self.waveform(t) if self.waveform else 1)

    def rates(self, phases: Any) -> np.ndarray:
        """The flow rate at shares of the period."""
        if not self.waveform:
            return np.full(1, self.rate, dtype=float)
        return self.rate * self.waveform(np.asarray(phases) * self.waveform.period)

    def discretization(self, level: int) -> HiMod:
        """The space of a refinement level."""
        if domain_of(self.geometry).is_axisymmetric:
            return HiMod(
                self.geometry, self._vertices(1.5**level), 3, 6 + 3 * level, axisymmetric=True
            )
        share, degrees, extra = _LADDER[level] if self.density else (1.5**level, 3 + 2 * level, 0)
        modes = count_of(np.array(degrees))
        return HiMod(self.geometry, self._vertices(share), 2, modes, extra_radial_modes=extra)

    def problem(self, discretization: Any, seconds: float = np.inf) -> VesselFlow:
        """The flow on a discretization of the geometry. A steady one has so long to settle."""
        return Flow(discretization, self, seconds)

    @property
    def _margins(self) -> np.ndarray:
        """The range of xi at each end that measures leave out."""
        return np.minimum(self.radius(list(self.ends.values())) / self.shape.length, 1 / 4)

    def _vertices(self, share: float) -> np.ndarray:
        """A share of the usual number of cells, which follow the radius and its slope."""
        total, xi = self._effort
        cells = round(np.clip(total[-1], 24, 200) * share)
        return np.interp(np.linspace(0, total[-1], cells + 1), total, xi) * self.geometry.length

    @cached_property
    def _effort(self) -> tuple[np.ndarray, np.ndarray]:
        """The integral of ds / R + 2 |d tangent| + 3 |d log R| at stations xi, and those."""
        xi = np.linspace(0, 1, 8193)
        radius, steps = self.radius(xi), np.diff(xi) * self.geometry.length
        wall = self.geometry.wall_points(xi * self.geometry.length, around=4)
        tangents = np.gradient(wall, axis=0)
        tangents /= np.linalg.norm(tangents, axis=-1, keepdims=True)
        angles = np.linalg.norm(np.diff(tangents, axis=0), axis=-1).max(axis=1)
        lengths = steps / radius[1:]
        lengths *= min(1, 100 / lengths.sum())  # a very long tube leaves cells for its stenosis
        weights = lengths + 2 * angles + 3 * np.abs(np.diff(np.log(radius)))
        return np.append(0, np.cumsum(weights)), xi


def _in_the_mean(outlet: Condition) -> tuple[float, float]:
    """The resistance and the distal pressure over a cycle, in which a capacitor takes no flow."""
    distal = outlet.pressure.mean if isinstance(outlet.pressure, Waveform) else outlet.pressure
    if isinstance(outlet, Resistance):
        return outlet.resistance, distal
    return outlet.proximal + outlet.distal, distal


class Flow(VesselFlow):
    """The problem of a vessel. A steady one has so many seconds to settle."""

    def __init__(self, discretization: Any, vessel: Vessel, seconds: float = np.inf) -> None:
        super().__init__(discretization)
        self.vessel, self.inflow_profile, self.seconds = vessel, vessel.profile, seconds
        self.density, self.viscosity = vessel.density or 0, vessel.viscosity

    def inflow(self, mu: Any) -> Any:
        return self.vessel.inflow(self.t)

    def outlets(self, mu: Any) -> dict[str, Condition]:
        return self.vessel.conditions(self.inflow(mu))

    def dirichlet(self, mu: Any) -> dict[str, Any]:
        # With inertia, a flow that had to leave along the normal would form a thin layer there.
        outlet = {} if self.density else {"outlet": normal_flow(self)}
        return {**super().dirichlet(mu), **outlet}

    def _formulate(self, read: Reader) -> Formulation:
        formulation = super()._formulate(read)
        flow = replace(formulation.flow, tolerance=_TOLERANCE, seconds=self.seconds)
        return replace(formulation, flow=flow)
