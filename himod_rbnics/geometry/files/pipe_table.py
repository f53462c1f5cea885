"""Tables of a pipe: its centerline or the distance along it, and the size of its sections."""

from __future__ import annotations

import re

import numpy as np

from himod_rbnics.errors import FileError, warn
from himod_rbnics.geometry.files.branches import Branch, check_samples
from himod_rbnics.geometry.files.columns import (
    lacking,
    open_table,
    paths_of,
    read_rows,
    refuse_titles,
    refuse_unknown,
)
from himod_rbnics.geometry.files.radii import (
    DIAMETERS,
    LENGTH_UNITS,
    RADII,
    SIZES,
    VMTK_RADIUS,
    as_radii,
    find_size,
    measures,
)
from himod_rbnics.geometry.files.vmtk import from_inlet
from himod_rbnics.tables import Table
from himod_rbnics.tables.names import Names, listed, words

_NAMES = {
    **{axis: (f"Points:{k}", f"Points_{k}") for k, axis in enumerate("xyz")},  # ParaView's names
    "s": ("position", "distance"),
    "abscissas": ("abscissa",),
    "radius": tuple(name for name in RADII if name != "radius"),
    "diameter": tuple(name for name in DIAMETERS if name != "diameter"),
}
_HEADERLESS = [("x", "radius"), ("x", "y", "z", "radius")]

# 3D Slicer's coordinates: right or left, anterior or posterior, and superior.
_LETTERS = Names((), "ralps", {}, LENGTH_UNITS)
_FRAMES = [[f"{frame}_{letter}" for letter in frame] for frame in ("RAS", "LPS")]
_PREFIXED = Names((), [name for frame in _FRAMES for name in frame], {}, LENGTH_UNITS)


def read_pipe_table(path: str, radius_from: str | None = None) -> dict[str, Branch]:
    """The paths of a table of x, y, z and a size, or of one coordinate and a size."""
    names = dict(_NAMES)
    if radius_from is not None and not SIZES.name_of(radius_from):
        names["radius"] += (radius_from,)
    with open_table(path, names, _HEADERLESS, ("s", "radius", "diameter")) as table:
        refuse_titles(table, ("diameter", "diameters", "diam", "area", "areas"))
        axes = _find_axes(table)
        size = _find_size(table, axes, radius_from)
        along = {name: k for name, k in table.positions.items() if name in ("s", "abscissas")}
        table.select({**along, **axes, "size": size})
        values, rows, labels, unread = read_rows(table)
    radii = as_radii(table.header[size], values["size"])
    if radius_from is None:
        _check_other_sizes(table, unread, radii)
    if len(axes) < 3:
        unknown = {k: cells for k, cells in unread.items() if _may_be_coordinate(table.header[k])}
        refuse_unknown(table, unknown, "x, y or z")
    if len(axes) == 1:
        _check_straight(path, {name: values[name] for name in axes | along})

    points = np.zeros((len(rows), 3))
    for k, axis in enumerate("xyz" if len(axes) > 1 else axes):
        points[:, k] = values.get(axis, 0)
    samples = Branch(points, radii, rows, straight=len(axes) == 1)
    check_samples(samples, f"{path}: row")
    paths = paths_of(path, samples, labels)
    traced = [name for name, branch in paths.items() if not branch.is_stub()]
    if len(traced) == 1 and len(axes) == 3 and SIZES.name_of(table.header[size]) == VMTK_RADIUS:
        only = paths[traced[0]]
        abscissas = values["abscissas"][np.isin(rows, only.rows)] if "abscissas" in along else None
        paths[traced[0]] = from_inlet(only, table.header, table.separator, abscissas)
    return paths


def _find_axes(table: Table) -> dict[str, int]:
    """The positions of x, y and z, of 3D Slicer's coordinates, or of the distance alone."""
    axes = {axis: table.positions[axis] for axis in "xyz" if axis in table.positions}
    if len(axes) < 3 and (slicers := _find_slicers_axes(table.header)):
        return dict(zip("xyz", slicers, strict=True))
    along = [name for name in ("s", "abscissas") if name in table.positions]
    return axes or {name: table.positions[name] for name in along[:1]}


def _find_slicers_axes(header: list[str]) -> list[int]:
    """The positions of all three, or none. Bare letters count only side by side and in order."""
    prefixed = [_PREFIXED.name_of(cell) for cell in header]
    for frame in _FRAMES:
        if all(name in prefixed for name in frame):
            return [prefixed.index(name) for name in frame]
    match = re.search("ras|lps", "".join(_LETTERS.name_of(cell) or " " for cell in header))
    return list(range(*match.span())) if match else []


def _find_size(table: Table, axes: dict[str, int], radius_from: str | None) -> int:
    others = [k for k in range(len(table.header)) if k not in axes.values()]
    size = find_size(table.path, [table.header[k] for k in others], radius_from)
    coordinates = [table.header[k] for k in axes.values()]
    if size is None and _find_slicers_axes(coordinates):
        raise FileError(
            f"{table.path}: {listed(coordinates)} are 3D Slicer's coordinates, and no column is "
            "a radius or a diameter."
        )
    if size is None or not axes:
        raise lacking(table, "x, y, z and radius (or diameter), or x and radius")
    return others[size]


def _check_straight(path: str, positions: dict[str, np.ndarray]) -> None:
    """Refuse a lone coordinate that is not the distance beside it, as in a curved vessel."""
    spans = [np.ptp(column) for column in positions.values()]
    if min(spans) < 0.99 * max(spans):
        raise FileError(
            f"{path}: {' and '.join(positions)} give different lengths, {min(spans):.4g} and "
            f"{max(spans):.4g}. Add the other coordinates of a curved vessel."
        )


def _check_other_sizes(table: Table, unread: dict[int, list[str]], radii: np.ndarray) -> None:
    """Warn of a known diameter that differs from the size taken, and refuse any other rival."""
    taken = table.header[table.positions["size"]]
    for k, cells in unread.items():
        name = table.header[k]
        is_size = measures(name) in (["radius"], ["diameter"]) and not _PREFIXED.name_of(name)
        if not is_size or _agrees(name, cells, radii):
            continue
        rivals = f"{table.path}: the columns {listed([taken, name])} give different radii."
        advice = "Choose one with radius_from= (--radius-from in a command)."
        if SIZES.name_of(name) not in set(DIAMETERS) - {SIZES.name_of(taken)}:
            raise FileError(f"{rivals} {advice}")
        warn(f"{rivals} The first is taken. {advice}")


def _agrees(name: str, cells: list[str], radii: np.ndarray) -> bool:
    try:
        values = np.char.replace(cells, ",", ".").astype(float)
    except ValueError:
        return False
    return np.allclose(as_radii(name, values), radii, rtol=0.01, atol=0)


def _may_be_coordinate(cell: str) -> bool:
    return not measures(cell) or "r" in words(cell)
