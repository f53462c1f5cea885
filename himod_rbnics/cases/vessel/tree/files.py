"""The tables and the files for ParaView that `himod flow` writes of a tree."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from himod_rbnics.cases.vessel.levels import Converged
from himod_rbnics.cases.vessel.measures import Measures
from himod_rbnics.cases.vessel.tree.branches import Branched
from himod_rbnics.cases.vessel.tree.model import VesselTree
from himod_rbnics.output.export import Grid, grid_of, mesher, write_mesh
from himod_rbnics.output.probe import Probe
from himod_rbnics.output.series import write_series
from himod_rbnics.output.tree.meshes import wall_mesh
from himod_rbnics.solutions.solution import fields_of, wall_of
from himod_rbnics.solutions.transient import Transient
from himod_rbnics.solutions.wall import WallPoints
from himod_rbnics.tables import write_table

_STEP_POINTS = 20_000  # of the volume and of the wall in a series


def write_tree_tables(
    vessel: VesselTree, converged: Converged, branched: Branched, folder: Path
) -> list[str]:
    """Write the three tables, and that of a pulse in time; return the files' names."""
    tables = {"ends": branched.ends, "branches": branched.branches, "profile": branched.profile}
    if isinstance(converged.flow, Transient):
        names = [f"{kind}_{end}" for kind in ("flow", "pressure") for end in vessel.ends]
        curves = {name: converged.flow.outputs[name] for name in names}
        tables["cycle"] = {"time": converged.flow.times, **curves}
    for name, table in tables.items():
        cells = {key: [x if x == x else None for x in column] for key, column in table.items()}
        write_table(folder / f"{name}.csv", cells)
    return [f"{name}.csv" for name in tables]


def wall_pressure(vessel: VesselTree, converged: Converged) -> np.ndarray:
    """The mean in time (n,) at the points of the wall."""
    probe = Probe(vessel.shape, vessel.mesh.xi, vessel.mesh.eta[:, 0])
    return np.mean([probe(fields_of(step)["pressure"])[:, 0] for step in converged.steps], axis=0)


def write_tree_grids(
    vessel: VesselTree,
    converged: Converged,
    measures: Measures,
    branched: Branched,
    pressure: np.ndarray,
    folder: Path,
) -> list[str]:
    """Write the volume, the wall with its `pressure`, and the axes; return the files' names."""
    flow = converged.flow
    means = {"wall_shear_stress": measures.shear, "tawss": measures.tawss, "osi": measures.osi}
    means |= {"pressure": pressure, "branch": vessel.shape.map.span_at(vessel.mesh.xi)}
    if "ffr" in branched.ends:
        means["ffr"] = pressure / branched.ends["pressure"][0]
    write_mesh(grid_of(vessel.mesh).mesh(means, is_single=True), folder / "wall.vtu")
    write_mesh(_centerlines(vessel, branched), folder / "centerlines.vtu")
    fields = fields_of(converged.peak)
    if not isinstance(flow, Transient):
        write_mesh(mesher(fields, is_single=True)(fields), folder / "flow.vtu")
        return ["flow.vtu", "wall.vtu", "centerlines.vtu"]
    volume_of = mesher(fields, points=_STEP_POINTS, is_single=True)
    wall = grid_of(wall_mesh(vessel.shape, _STEP_POINTS))
    points = WallPoints(vessel.shape, wall.xi[:, None], wall.eta)

    def wall_at(k: int) -> Any:
        return wall.mesh({"wall_shear_stress": points.shear(wall_of(flow[k]))}, is_single=True)

    write_series(
        lambda k: volume_of(fields_of(flow[k])), flow.times, converged.frames, folder / "flow.pvd"
    )
    write_series(wall_at, flow.times, converged.frames, folder / "wall.pvd")
    return ["flow.pvd", "wall.vtu", "wall.pvd", "centerlines.vtu"]


def _centerlines(vessel: VesselTree, branched: Branched) -> Any:
    xi, axis = vessel.branches.xi, np.zeros((1, 2))
    tubes = vessel.shape.map.span_at(xi)
    lines = np.flatnonzero(np.diff(tubes) == 0)[:, None] + [0, 1]
    grid = Grid(xi, axis, vessel.shape.position(xi, axis), "line", lines)
    return grid.mesh(branched.profile | {"branch": tubes}, is_single=True)
