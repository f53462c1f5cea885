"""A vessel that branches: its spaces, where it is measured, and Murray's split of its flow."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from himod_rbnics.cases.vessel.model import Condition, Vessel, Wall
from himod_rbnics.cases.vessel.units import Units
from himod_rbnics.geometry.base import domain_of
from himod_rbnics.geometry.tree.tree import Tree
from himod_rbnics.output.tree.branches import Branches, open_ends
from himod_rbnics.output.tree.meshes import wall_mesh
from himod_rbnics.output.tree.simplices import Simplices
from himod_rbnics.problems.outlets import Resistance
from himod_rbnics.reference.tree.shape import TreeShape
from himod_rbnics.spaces.discretization import unit_vertices
from himod_rbnics.spaces.himod.discretization import HiMod
from himod_rbnics.spaces.himod.modes.disc import count_of

_STIFFNESS = 1e5  # of the resistances that impose a split, beside the tree's own
_INNER_STATIONS = 600  # at most
_LARGE = 50  # tubes, from which on a level with inertia has one degree less
_MORE_CELLS = 1.2  # on each level from the third on


@dataclass(frozen=True)
class VesselTree(Vessel):
    """A tree of pipes and what flows through it.

    Attributes:
        level: If no outlet has a condition, the flow is split by Murray's law. The outlets'
            pressures, weighted by their flows, then have this mean.
    """

    geometry: Tree
    level: float = 0.0

    seconds = 30.0
    growth = 2, 4
    cycles = 2
    patience = 4.0

    @cached_property
    def shape(self) -> TreeShape:
        shape = domain_of(self.geometry).shape({})
        assert isinstance(shape, TreeShape)
        return shape

    @cached_property
    def branches(self) -> Branches:
        """The stations along the tubes."""
        return Branches(self.shape)

    @cached_property
    def mesh(self) -> Simplices:
        """The exposed wall."""
        return wall_mesh(self.shape)

    @property
    def is_split(self) -> bool:
        """Whether Murray's law sets the outlets' flows."""
        return not self.outlets

    @property
    def deviation(self) -> float | None:
        fits = [getattr(tube, "fit", None) for tube in self.geometry.tubes.values()]
        return max((fit.deviation for fit in fits if fit), default=None)

    def radius(self, xi: Any) -> np.ndarray:
        return self.shape.profiles(np.asarray(xi, dtype=float))[0]

    def place(self, xi: float, units: Units) -> str:
        name = self.branches.names[int(self.shape.map.span_at(np.array(xi)))]
        return f"s = {units.spell(float(self.shape.distance(np.array(xi))), 'length')} of {name!r}"

    def is_inner(self, xi: np.ndarray) -> np.ndarray:
        """The stress is singular where two walls meet, so the junctions are left out as well."""
        is_inner = super().is_inner(xi) & ~self.shape.map.is_in_junction(xi)
        return is_inner if is_inner.any() else ~is_inner

    def stations(self, vertices: np.ndarray) -> np.ndarray:
        return self.branches.xi

    def wall(self, stations: np.ndarray) -> Wall:
        return Wall(self.mesh.xi, self.mesh.eta, self.mesh.weights[:, None])

    def trunk(self) -> np.ndarray:
        mapping, xi = self.shape.map, self.branches.xi
        end = min([mapping.spans[0].last, *(lower for lower, _ in mapping.junctions)])
        return xi[: max(2, int(np.count_nonzero(xi <= end)))]

    def inner_stations(self) -> np.ndarray:
        xi = np.linspace(0, 1, 4 * _INNER_STATIONS)
        xi = xi[~self.shape.map.is_in_gap(xi) & (self.shape.rim(xi) == 1)]
        xi = xi[self.is_inner(xi)]
        return xi[:: len(xi) // _INNER_STATIONS + 1]

    def discretization(self, level: int) -> HiMod:
        """Each level has one more degree. Past the first, cells outside the junctions are halved.

        A pulse has a thin layer along the wall, which a further radial mode resolves. A jet needs
        two more degrees in its tube: without them, the first two levels agree and are both wrong.
        """
        degrees = level + (2 if self.density and len(self.geometry.tubes) >= _LARGE else 3)
        plain, in_jets = count_of(np.array([degrees, degrees + 2])).tolist()
        modes, usual = plain, HiMod(self.geometry)
        if self.density and (jets := {x.tube for x in domain_of(self.geometry).lesions}):
            modes = {name: in_jets if name in jets else plain for name in self.geometry.tubes}
        if level == 0:
            return HiMod(self.geometry, modes=modes)
        if level > 1:
            usual = HiMod(self.geometry, round(usual.cells * _MORE_CELLS ** (level - 1)))
        xi, mapping = unit_vertices(usual), self.shape.map
        middles = (xi[1:] + xi[:-1]) / 2
        xi = np.union1d(
            xi, middles[~(mapping.is_in_junction(middles) | mapping.is_in_gap(middles))]
        )
        extra = 1 if self.waveform else 0
        return HiMod(self.geometry, xi * self.shape.length, modes=modes, extra_radial_modes=extra)

    def conditions(self, inflow: Any) -> dict[str, Condition]:
        """Murray's split is that of resistances K / share, which dwarf those of the tree.

        They lead to the pressure level - K inflow, so that an outlet has level + K (Q / share -
        inflow). Its velocity keeps the profile that the flow gives it.
        """
        if not self.is_split:
            return super().conditions(inflow)
        total, shares = _STIFFNESS * self._impedance, murray_shares(self.geometry)
        return {k: Resistance(total / x, self.level - total * inflow) for k, x in shares.items()}

    def outlet_pressure(self, mean_rate: float) -> float:
        return self.level if self.is_split else super().outlet_pressure(mean_rate)

    @property
    def _impedance(self) -> float:
        """About the largest drop for a unit of inflow: of viscosity, speed and acceleration."""
        branches, rate = self.branches, np.abs(self.rates(np.linspace(0, 1, 101))).max()
        radii = self.radius(branches.xi)
        share = radii[0] ** 3 / np.sum(self.radius(list(self.ends.values())[1:]) ** 3)
        # Each tube is taken to carry the share that Murray's law gives its widest section.
        widest = np.concatenate([np.full(len(radii[k]), radii[k].max()) for k in branches.rows])
        shares = np.minimum(1, share * (widest / radii[0]) ** 3)
        speeds, length = shares / (np.pi * radii**2), branches.path.max()
        frequency = 2 * np.pi / self.waveform.period if self.waveform else 0.0
        inertia = (self.density or 0) * (
            rate * speeds.max() ** 2 + frequency * length * speeds.mean()
        )
        return float(8 * self.viscosity * length * np.mean(speeds / radii**2) + inertia)


def murray_shares(tree: Tree) -> dict[str, float]:
    """The share of the flow that Murray's law gives each outlet: its radius cubed, over the sum."""
    shape = domain_of(tree).shape({})
    assert isinstance(shape, TreeShape)
    ends = open_ends(shape)
    cubes = shape.profiles(np.array([ends[name] for name in tree.outlets]))[0] ** 3
    return dict(zip(tree.outlets, (cubes / cubes.sum()).tolist(), strict=True))
