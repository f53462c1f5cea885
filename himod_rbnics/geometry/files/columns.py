"""What the tables of pipes and of channels share: units, labels, and columns that are not read."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from himod_rbnics.errors import FileError
from himod_rbnics.geometry.files.branches import MAX_BRANCHES, MAX_POINTS, Branch, from_shared_end
from himod_rbnics.geometry.files.radii import LENGTH_UNITS, length_unit
from himod_rbnics.geometry.files.unmarked import split
from himod_rbnics.tables import Table
from himod_rbnics.tables.names import Names, listed, name_and_unit, words

_LABELS = Names(["branch"], (), {"branch": ("branch id", "path", "CenterlineId", "CenterlineIds")})
_STARTS_WITH_NUMBER = re.compile(r"[\s\[(]*[+\-\N{MINUS SIGN}]?[.,]?\d")

# A name with one of these words is no coordinate and no size of a section.
_OTHER_QUANTITIES = words(
    "pressure velocity speed flow flowrate flux rate stress wss shear reynolds resistance time "
    "temperature concentration viscosity density curvature torsion tortuosity stenosis thickness "
    "stiffness modulus tangent normal binormal frenet error std sd uncertainty weight "
    "intensity date note notes comment comments remark remarks description pa hg"
)
# Nor is a name with these words alone.
_COUNTERS = words(
    "id ids index idx i n no nr number label name point node sample segment group "
    "tract vessel patient case unnamed blanking p q t u re"
)


class Columns(NamedTuple):
    """The n rows of a table.

    Attributes:
        values: The selected columns (n,), by name.
        rows: The number of each row.
        labels: The name of each row's path, or None if no column gives any.
        unread: By position, the cells of the other columns that may belong to the shape.
    """

    values: dict[str, np.ndarray]
    rows: np.ndarray
    labels: np.ndarray | None
    unread: dict[int, list[str]]


def open_table(
    path: str,
    names: Mapping[str, Sequence[str]],
    headerless: Sequence[Sequence[str]],
    repeatable: Collection[str] = (),
) -> Table:
    """A table of lengths that may have any of `names`, or of their other spellings."""
    return Table(
        path,
        (),
        optional=list(names),
        aliases=names,
        headerless=headerless,
        suffixes=LENGTH_UNITS,
        repeatable=repeatable,
    )


def read_rows(table: Table) -> Columns:
    """Read all rows of a table whose columns are selected."""
    _check_units(table)
    markers = [k for k, cell in enumerate(table.header) if _LABELS.mentioned([cell])]
    others = set(range(len(table.header))) - set(table.positions.values())
    kept = [k for k in sorted(others) if k in markers or not _is_harmless(table.header[k], k)]
    values, rows = [], []
    cells: dict[int, list[str]] = {k: [] for k in kept}
    for chunk in table:
        values.append(chunk.values)
        rows += chunk.rows
        for k, column in cells.items():
            column += [record[k].strip()[:40] for record in chunk.cells]
        if len(rows) > MAX_POINTS:
            raise FileError(f"{table.path} has more than {MAX_POINTS:,} rows: thin them out.")
    columns = dict(zip(table.names, np.concatenate(values).T, strict=True))
    labels = np.array(cells[markers[0]]) if markers and any(cells[markers[0]]) else None
    unread = {k: column for k, column in cells.items() if k not in markers and _has_numbers(column)}
    return Columns(columns, np.array(rows), labels, unread)


def refuse_unknown(table: Table, unread: Mapping[int, list[str]], known: str) -> None:
    """Refuse columns that could be coordinates. A constant one could only move the shape."""
    if names := [table.header[k] for k, cells in unread.items() if len(set(cells)) > 1]:
        raise FileError(
            f"{table.path}: the column(s) {listed(names)} are not understood, and could change "
            f"the shape. Name a coordinate {known}, and remove a column that is no part of it."
        )


def refuse_titles(table: Table, conflicts: Collection[str]) -> None:
    """Refuse to take columns by their order if a title has a word that may mean another."""
    for row, title in enumerate(table.titles, 1):
        if found := sorted(words(title).intersection(conflicts)):
            raise FileError(
                f"{table.path}: row {row} speaks of {found[0]!r}, and without a header the columns "
                f"would be read as ({', '.join(table.header)}). Add a header that names what "
                "they hold."
            )


def lacking(table: Table, wanted: str) -> FileError:
    """The error for a table without the columns `wanted`."""
    return FileError(f"{table.path} needs the columns {wanted}. It has {listed(table.header)}.")


def paths_of(path: str, samples: Branch, labels: np.ndarray | None) -> dict[str, Branch]:
    """The paths that the labels name, or that the samples show by their jumps."""
    if labels is None:
        return from_shared_end(split(path, samples))
    names = dict.fromkeys(labels.tolist())
    if len(names) > MAX_BRANCHES:
        raise FileError(f"{path} names more than {MAX_BRANCHES} paths.")
    return from_shared_end({name: samples.take(labels == name) for name in names})


def _check_units(table: Table) -> None:
    cells = {name: table.header[k] for name, k in table.positions.items() if table.units[name]}
    if len({length_unit(cell, table.units[name]) for name, cell in cells.items()}) > 1:
        raise FileError(
            f"{table.path}: all columns need the same unit, unlike {listed(list(cells.values()))}. "
            "Convert their numbers."
        )


def _is_harmless(cell: str, position: int) -> bool:
    name = words(name_and_unit(cell)[0])
    if not name:
        return position == 0  # the index that pandas and R write
    return bool(words(cell) & _OTHER_QUANTITIES) or name <= _COUNTERS


def _has_numbers(cells: list[str]) -> bool:
    return any(map(_STARTS_WITH_NUMBER.match, cells))
