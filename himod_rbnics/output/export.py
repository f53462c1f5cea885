"""Files for ParaView."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from himod_rbnics.fields.field import Field
from himod_rbnics.files import replacing, writing
from himod_rbnics.output.grid import grid_coordinates, grid_points
from himod_rbnics.output.paths import read_path
from himod_rbnics.output.sampling import sample

# XDMF's usual second file, in HDF5, could not be replaced in one step with the first.
_FORMATS: dict[str, dict[str, Any]] = {
    ".vtu": {},
    ".vtk": {"file_format": "vtk42"},
    ".xdmf": {"data_format": "XML"},
}
_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_CELLS: dict[int, tuple[str, list[Any]]] = {
    2: ("quad", _SQUARE),
    3: ("hexahedron", [(*c, k) for k in (0, 1) for c in _SQUARE]),
}


def export_fields(fields: Mapping[str, Field], path: str | os.PathLike[str]) -> Path:
    """Write all fields as point data on one grid, and return the path."""
    target = read_path(path, _FORMATS)
    mesh, place = to_meshio(fields), f"{target}, by way of the temporary folder (TMPDIR)"
    with writing(place), tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, f"draft{target.suffix.lower()}")  # meshio writes to names only
        meshio.write(draft, mesh, **_FORMATS[draft.suffix])
        with open(draft, "rb") as source, replacing(target, "b") as file:
            shutil.copyfileobj(source, file)
    return target


def to_meshio(fields: Mapping[str, Field]) -> meshio.Mesh:
    """The fields on linear cells. Points and vectors have three components, as ParaView wants."""
    first, *_ = fields.values()
    points, cells, kept = connect(grid_points(first))
    xi, eta = grid_coordinates(first)
    dimension, data = points.shape[1], {}
    for name, field in fields.items():
        values = sample(field, xi, eta.reshape(-1, dimension - 1)[kept]).reshape(len(points), -1)
        if field.width == 1:
            data[name] = values[:, 0]
        elif field.width == dimension:
            data[name] = _in_space(values)
        else:
            data |= {f"{name}_{index}": column for index, column in enumerate(values.T)}
    return meshio.Mesh(_in_space(points), [(_CELLS[dimension][0], cells)], point_data=data)


def connect(grid: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct points of a grid, its cells, and which points of each section those are.

    A pipe's axis and seam repeat points.
    """
    dimension = grid.shape[-1]
    sections = grid.reshape(len(grid), -1, dimension)
    inlet = sections[0] - sections[0, 0]
    keys = np.rint(inlet / np.abs(inlet).max() * 2**30).astype(np.int64)
    _, kept, renumbered = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    numbers = len(kept) * np.arange(len(grid))[:, None] + renumbered.ravel()
    numbers = numbers.reshape(grid.shape[:-1])
    corners = [
        numbers[tuple(slice(1, None) if upper else slice(-1) for upper in corner)].ravel()
        for corner in _CELLS[dimension][1]
    ]
    return sections[:, kept].reshape(-1, dimension), np.column_stack(corners), kept


def _in_space(vectors: np.ndarray) -> np.ndarray:
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))
