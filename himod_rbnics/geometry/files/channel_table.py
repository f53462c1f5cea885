"""Tables of a channel: x with both walls or with the width, or x, y and the width."""

from __future__ import annotations

import numpy as np

from himod_rbnics.errors import FileError
from himod_rbnics.geometry.files.branches import Branch, check_samples
from himod_rbnics.geometry.files.columns import (
    lacking,
    open_table,
    paths_of,
    read_rows,
    refuse_titles,
    refuse_unknown,
)
from himod_rbnics.tables.names import words

_NAMES = {
    "x": ("position",),
    "y": (),
    "lower": ("bottom", "y lower", "y bottom", "lower wall", "bottom wall", "y min"),
    "upper": ("top", "y upper", "y top", "upper wall", "top wall", "y max"),
    "center": ("centre",),
    "width": ("height",),
}


def read_channel(path: str) -> dict[str, Branch]:
    """The paths of a table, with half the width as their radius."""
    with open_table(path, _NAMES, [("x", "width"), ("x", "lower", "upper")]) as table:
        names = set(table.names)
        has_walls = {"x", "lower", "upper"} <= names
        if not has_walls and (not {"x", "width"} <= names or names & {"lower", "upper"}):
            raise lacking(table, "x, lower and upper, or x, width and perhaps center")
        refuse_titles(table, ("width", "center", "centre") if has_walls else ("half", "radius"))
        values, rows, labels, unread = read_rows(table)
    if not has_walls and not names & {"y", "center"}:
        refuse_unknown(table, unread, "y or center")
    for k, cells in unread.items():
        if "z" in words(name := table.header[k].strip()) and len(set(cells)) > 1:
            raise FileError(f"{path}: the column {name!r} varies, but a channel is plane.")
    if has_walls:
        lower, upper = values["lower"], values["upper"]
        middle, width, straight = (lower + upper) / 2, upper - lower, True
    else:
        middle = values.get("center", values.get("y", np.zeros(len(rows))))
        width, straight = values["width"], "center" in names or "y" not in names
    samples = Branch(np.column_stack([values["x"], middle]), width / 2, rows, straight)
    check_samples(samples, f"{path}: row", "width from the lower to the upper wall")
    return paths_of(path, samples, labels)
