"""The tables and the files for ParaView that `himod flow` writes of a pipe."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from himod_rbnics.cases.vessel.levels import Converged
from himod_rbnics.cases.vessel.measures import Measures
from himod_rbnics.cases.vessel.model import Vessel
from himod_rbnics.cases.vessel.regime import Regime, Transition, is_within
from himod_rbnics.output.export import Grid, make_grid, write_mesh
from himod_rbnics.output.grid import pipe_coordinates
from himod_rbnics.output.sampling import Shear, sample
from himod_rbnics.output.series import write_series
from himod_rbnics.solutions.solution import Solution, fields_of, main_field
from himod_rbnics.solutions.transient import Transient
from himod_rbnics.tables import write_table

# The intervals along the axis, along a radius and around: 5 MB for a flow, and 1 MB for a step.
_STEADY_GRID, _SERIES_GRID = (200, 12, 48), (128, 8, 20)


def write_tables(
    vessel: Vessel,
    regime: Regime,
    ranges: list[Transition],
    converged: Converged,
    measures: Measures,
    folder: Path,
) -> list[str]:
    """Write the figures along the axis, and those of a pulse in time; return the files' names."""
    s, areas = measures.xi * vessel.shape.length, measures.wall.areas
    profile = {
        "s": s,
        "radius": vessel.radius(measures.xi),
        "pressure": measures.pressure,
        "mean_wall_shear_stress": np.average(measures.tawss, axis=1, weights=areas),
        "largest_wall_shear_stress": measures.tawss.max(axis=1),
        "mean_osi": np.average(measures.osi, axis=1, weights=areas),
        "reynolds_number": np.interp(s, regime.s, regime.reynolds),
        "is_transitional": is_within(ranges, s).astype(int),
    }
    write_table(folder / "profile.csv", profile)
    flow = converged.flow
    if not isinstance(flow, Transient):
        return ["profile.csv"]
    cycle = {"time": flow.times, "flow_rate": flow.outputs["flow_inlet"]}
    cycle["pressure_drop"] = converged.drops[0]
    cycle |= {key: flow.outputs[key] for key in ("pressure_inlet", "pressure_outlet")}
    write_table(folder / "cycle.csv", cycle)
    return ["profile.csv", "cycle.csv"]


def write_grids(
    vessel: Vessel, converged: Converged, measures: Measures, folder: Path
) -> list[str]:
    """Write the volume and the wall, and return the files' names."""
    flow, velocity = converged.flow, main_field(measures.peak)
    wall = _wall_grid(vessel, measures.xi, measures.wall.eta)
    means = {"wall_shear_stress": measures.shear, "tawss": measures.tawss, "osi": measures.osi}
    write_mesh(wall.mesh(means, is_single=True), folder / "wall.vtu")
    if not isinstance(flow, Transient):
        volume = make_grid(vessel.shape, *pipe_coordinates(velocity, *_STEADY_GRID))
        write_mesh(_volume_mesh(vessel, converged, volume, flow, None), folder / "flow.vtu")
        return ["flow.vtu", "wall.vtu"]
    volume = make_grid(vessel.shape, *pipe_coordinates(velocity, *_SERIES_GRID))
    wall = _wall_grid(vessel, volume.xi, volume.eta[_is_on_wall(volume)])

    def volume_at(k: int) -> Any:
        return _volume_mesh(vessel, converged, volume, flow[k], k)

    def wall_at(k: int) -> Any:
        shear = converged.shear(wall.xi, wall.eta, k)
        return wall.mesh({"wall_shear_stress": shear}, is_single=True)

    write_series(volume_at, flow.times, converged.frames, folder / "flow.pvd")
    write_series(wall_at, flow.times, converged.frames, folder / "wall.pvd")
    return ["flow.pvd", "wall.vtu", "wall.pvd"]


def _wall_grid(vessel: Vessel, xi: np.ndarray, rim: np.ndarray) -> Grid:
    """The closed surface through the rim's points, in their order, with its normals outwards."""
    grid = make_grid(vessel.shape, xi, np.concatenate([rim, rim[:1]]))
    return grid._replace(cells=grid.cells[:, ::-1])


def _is_on_wall(grid: Grid) -> np.ndarray:
    return np.isclose(np.linalg.norm(grid.eta, axis=-1), 1)


def _volume_mesh(
    vessel: Vessel, converged: Converged, grid: Grid, flow: Solution, step: int | None
) -> Any:
    fields = fields_of(flow)
    jet = sample(fields["velocity"], grid.xi, grid.eta, gradient=True)
    stress = Shear(fields["velocity"], vessel.viscosity).of(jet)[..., 0, 0]
    # On the wall, the solver's own stress is more accurate than the gradient.
    is_wall = _is_on_wall(grid)
    stress[:, is_wall] = np.linalg.norm(converged.shear(grid.xi, grid.eta[is_wall], step), axis=-1)
    pressure = sample(fields["pressure"], grid.xi, grid.eta)
    arrays = {"velocity": jet[..., 0], "pressure": pressure, "shear_stress": stress}
    return grid.mesh(arrays, is_single=True)
