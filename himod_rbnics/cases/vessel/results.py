"""What `himod flow` reports of a pipe, and what of a tree: figures, tables, pictures and files."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from himod_rbnics.cases.vessel.checks import warn_of_transition
from himod_rbnics.cases.vessel.files import write_grids, write_tables
from himod_rbnics.cases.vessel.levels import Converged
from himod_rbnics.cases.vessel.measures import Figure, Measures, pressure_figures
from himod_rbnics.cases.vessel.model import Vessel
from himod_rbnics.cases.vessel.pictures import cycle_picture, flow_picture
from himod_rbnics.cases.vessel.regime import Regime, Transition, is_within
from himod_rbnics.cases.vessel.tree.branches import (
    Branched,
    measure_branches,
    shown_tables,
    tree_figures,
)
from himod_rbnics.cases.vessel.tree.files import wall_pressure, write_tree_grids, write_tree_tables
from himod_rbnics.cases.vessel.tree.model import VesselTree
from himod_rbnics.cases.vessel.tree.pictures import branch_picture, tree_cycle_picture, tree_picture
from himod_rbnics.cases.vessel.units import Units
from himod_rbnics.output.table import ResultTable


@dataclass(frozen=True, eq=False)
class PipeResults:
    """The results of one tube.

    Attributes:
        ranges: Where the flow is probably not laminar, as far as that is known before the solve.
    """

    vessel: Vessel
    regime: Regime
    ranges: list[Transition]
    converged: Converged
    measures: Measures
    units: Units

    subject = "one rigid tube"

    def figures(self) -> list[Figure]:
        """Those of the pressure."""
        return pressure_figures(self.vessel, self.regime, self.converged, self.units)

    def tables(self) -> list[ResultTable]:
        """The tables to print, and to show in the report."""
        return []

    @property
    def transitional_share(self) -> float:
        """The share of the length on which the flow is probably not laminar."""
        s = self.regime.s
        return float(np.average(is_within(self.ranges, (s[1:] + s[:-1]) / 2), weights=np.diff(s)))

    def write(self, folder: Path) -> list[str]:
        """Write the tables and the files for ParaView, and return their names."""
        vessel, converged, measures = self.vessel, self.converged, self.measures
        names = write_tables(vessel, self.regime, self.ranges, converged, measures, folder)
        return names + write_grids(vessel, converged, measures, folder)

    def pictures(self) -> dict[str, tuple[Any, str]]:
        """Each figure with its caption, by the stem of its file."""
        vessel, measures, units = self.vessel, self.measures, self.units
        pictures = {"flow": flow_picture(vessel, measures, self.ranges, units)}
        if vessel.waveform:
            pictures["cycle"] = cycle_picture(vessel, self.converged.flow, measures, units)
        return pictures


@dataclass(frozen=True, eq=False)
class TreeResults(PipeResults):
    """The results of a tree. Only the solve tells how much flows through each of its tubes."""

    vessel: VesselTree

    subject = "a tree of rigid tubes"

    def figures(self) -> list[Figure]:
        return tree_figures(self.vessel, self._branched)

    def tables(self) -> list[ResultTable]:
        return shown_tables(self._branched, self.units)

    @property
    def transitional_share(self) -> float:
        branches = self.vessel.branches
        lengths = np.concatenate([np.gradient(branches.path[rows]) for rows in branches.rows])
        return float(np.average(self._branched.profile["is_transitional"], weights=lengths))

    def write(self, folder: Path) -> list[str]:
        vessel, converged, branched = self.vessel, self.converged, self._branched
        names = write_tree_tables(vessel, converged, branched, folder)
        return names + write_tree_grids(
            vessel, converged, self.measures, branched, self._pressure, folder
        )

    def pictures(self) -> dict[str, tuple[Any, str]]:
        vessel, measures, units = self.vessel, self.measures, self.units
        pictures = {
            "flow": tree_picture(vessel, measures, self._pressure, units),
            "branches": branch_picture(vessel, self._branched, units),
        }
        if vessel.waveform:
            pictures["cycle"] = tree_cycle_picture(vessel, self.converged, measures, units)
        return pictures

    @cached_property
    def _branched(self) -> Branched:
        found = measure_branches(
            self.vessel, self.regime, self.converged, self.measures, self.units
        )
        warn_of_transition(found.ranges, self.units)
        return found

    @cached_property
    def _pressure(self) -> np.ndarray:
        return wall_pressure(self.vessel, self.converged)
