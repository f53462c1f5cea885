"""The samples in a file of a vessel or of a channel's walls."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from himod_rbnics.errors import FileError
from himod_rbnics.geometry.files.branches import MAX_BRANCHES, Branch, split
from himod_rbnics.geometry.files.polydata import read_polylines
from himod_rbnics.tables import Table
from himod_rbnics.tables.names import Names

MAX_POINTS = 200_000

_RADIUS = ("MaximumInscribedSphereRadius", "radius", "r")
_AXES = {a: (f"Points:{k}", f"Points_{k}") for k, a in enumerate("xyz")}  # ParaView's names
_ALONG = {"s": ("position", "distance", "abscissa", "abscissas")}
_PIPE = {**_AXES, **_ALONG, "radius": (_RADIUS[0], "r"), "diameter": ("d",)}
_CHANNEL = {
    "x": ("position",),
    "y": (),
    "lower": ("bottom", "y lower", "y bottom", "lower wall", "bottom wall", "y min"),
    "upper": ("top", "y upper", "y top", "upper wall", "top wall", "y max"),
    "center": ("centre",),
    "width": ("height",),
}
_LABELS = Names(["branch"], (), {"branch": ("branch id", "path", "CenterlineId", "CenterlineIds")})

Columns = Mapping[str, np.ndarray]


def read_pipe(path: str) -> dict[str, Branch]:
    """The paths of a VTK file, or of a table of x, y, z and the radius, or of x and the radius."""
    if path.lower().endswith((".vtp", ".vtk")):
        points, radii, lines = read_polylines(path, _RADIUS, MAX_POINTS)
        if len(lines) > MAX_BRANCHES:
            raise FileError(f"{path} has more than {MAX_BRANCHES} lines.")
        samples = Branch(points, radii, np.arange(len(radii)))
        _check(samples.take(np.concatenate(lines or [samples.rows])), f"{path}: point", "radius")
        marked = {str(k): samples.take(line) for k, line in enumerate(lines)}
        return marked or _unmarked(path, samples)
    columns, rows, labels = _table(path, _PIPE, [("x", "radius"), ("x", "y", "z", "radius")])
    axes = [a for a in "xyz" if a in columns] or [a for a in "s" if a in columns]
    if not axes or not {"radius", "diameter"} & set(columns):
        raise _lacking(path, columns, "x, y, z and radius (or diameter), or x and radius")
    points = np.column_stack([columns.get(a, np.zeros(len(rows))) for a in "xyz"])
    if len(axes) == 1:
        points = columns[axes[0]][:, None] * [1, 0, 0]
    radii = columns["radius"] if "radius" in columns else columns["diameter"] / 2
    return _labelled(path, Branch(points, radii, rows, len(axes) == 1), labels, "radius")


def read_channel(path: str) -> dict[str, Branch]:
    """The paths of a table of x with both walls or with the width, or of x, y and the width."""
    columns, rows, labels = _table(path, _CHANNEL, [("x", "width"), ("x", "lower", "upper")])
    if {"x", "lower", "upper"} <= set(columns):
        lower, upper = columns["lower"], columns["upper"]
        middle, width, straight = (lower + upper) / 2, upper - lower, True
    elif {"x", "width"} <= set(columns) and not {"lower", "upper"} & set(columns):
        middle = columns.get("center", columns.get("y", np.zeros(len(rows))))
        width, straight = columns["width"], "center" in columns or "y" not in columns
    else:
        raise _lacking(path, columns, "x, lower and upper, or x, width and perhaps center")
    samples = Branch(np.column_stack([columns["x"], middle]), width / 2, rows, straight)
    return _labelled(path, samples, labels, "width from the lower to the upper wall")


def _table(
    path: str, names: Mapping[str, Sequence[str]], headerless: Sequence[Sequence[str]]
) -> tuple[Columns, np.ndarray, np.ndarray]:
    """The columns that are present, the number of each row, and the label of its path."""
    values, rows, labels = [], [], []
    with Table(path, (), optional=list(names), aliases=names, headerless=headerless) as table:
        if len({unit for unit in table.units.values() if unit}) > 1:
            units = ", ".join(f"{name} in {unit}" for name, unit in table.units.items() if unit)
            raise FileError(f"{path}: all columns need the same unit, but it has {units}.")
        marker = [k for k, cell in enumerate(table.header) if _LABELS.mentioned([cell])][:1]
        for chunk in table:
            values.append(chunk.values)
            rows += chunk.rows
            labels += [cells[k].strip()[:40] for k in marker for cells in chunk.cells]
            if len(rows) > MAX_POINTS:
                raise FileError(f"{path} has more than {MAX_POINTS:,} rows: thin them out.")
    columns = dict(zip(table.names, np.concatenate(values).T, strict=True))
    return columns, np.array(rows), np.array(labels)


def _labelled(path: str, samples: Branch, labels: np.ndarray, size: str) -> dict[str, Branch]:
    _check(samples, f"{path}: row", size)
    names = dict.fromkeys(labels.tolist())
    if not names:
        return _unmarked(path, samples)
    if len(names) > MAX_BRANCHES:
        raise FileError(f"{path} names more than {MAX_BRANCHES} paths.")
    return {name: samples.take(labels == name) for name in names}


def _unmarked(path: str, samples: Branch) -> dict[str, Branch]:
    try:
        return {str(k): part for k, part in enumerate(split(samples))}
    except FileError as error:
        raise FileError(f"{path}: {error}") from None


def _check(samples: Branch, place: str, size: str) -> None:
    finite = (np.abs(np.column_stack([samples.points, samples.radii])) < 1e100).all(axis=1)
    if not finite.all():
        raise FileError(f"{place} {samples.rows[finite.argmin()]} is NaN or infinite.")
    if not (positive := samples.radii > 1e-100).all():
        raise FileError(f"{place} {samples.rows[positive.argmin()]}: the {size} must be positive.")


def _lacking(path: str, columns: Columns, wanted: str) -> FileError:
    return FileError(f"{path} needs the columns {wanted}. Of these it has {', '.join(columns)}.")
