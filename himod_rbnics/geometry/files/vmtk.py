"""VMTK's customs: paths that are cut into tracts, and tables that start at the outlet."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from himod_rbnics.errors import FileError, warn
from himod_rbnics.geometry.files.branches import MAX_BRANCHES, Branch
from himod_rbnics.geometry.files.vtk import Lines
from himod_rbnics.tables.cells import BLANKS


def join_tracts(path: str, lines: Lines) -> dict[int, np.ndarray]:
    """The numbers of the points along each path, by the cell data `CenterlineIds`."""
    tracts = np.split(lines.numbers, lines.offsets[1:-1])
    ids = lines.line_data["CenterlineIds"]
    places = lines.line_data.get("TractIds", np.arange(len(tracts)))
    if not ids.shape == places.shape == (len(tracts),) or not np.isfinite(ids).all():
        raise FileError(f"{path} is damaged: its lines and their ids do not match.")
    if len(np.unique(ids)) > MAX_BRANCHES:
        raise FileError(f"{path} has more than {MAX_BRANCHES} paths.")
    paths: dict[int, np.ndarray] = {}
    for name in np.unique(ids):
        (own,) = np.nonzero(ids == name)
        numbers = np.concatenate([tracts[k] for k in own[np.argsort(places[own], kind="stable")]])
        # vmtkcenterlinemerge keeps a shared tract once, in the first path that runs through it.
        for earlier in paths.values():
            (meeting,) = np.nonzero(np.isin(earlier[1:-1], numbers[:1]))
            if len(meeting):
                numbers = np.append(earlier[: meeting[0] + 1], numbers)
                break
        paths[int(name)] = numbers
    return paths


def from_inlet(
    samples: Branch, header: Sequence[str], separator: str, abscissas: np.ndarray | None
) -> Branch:
    """The only path of a table with VMTK's name for the radius, from its inlet to its outlet.

    VMTK traces a path from the outlet, stores the points so, and reverses only the line through
    them. A table has no line: its own `.dat` and ParaView's export hold the points as stored.
    """
    if abscissas is not None and abscissas[0] != abscissas[-1]:
        return samples if abscissas[0] < abscissas[-1] else samples.reversed()
    names = [cell.strip() for cell in header]
    is_own = separator == BLANKS and names[:3] == ["X", "Y", "Z"]
    is_export = any(name.startswith(("Points", "EdgeArray", "EdgePCoord")) for name in names)
    is_simvasculars = "GlobalNodeId" in names  # it numbers the points again, from the inlet
    if (is_own or is_export) and not is_simvasculars:
        return samples.reversed()._replace(presumed_inlet="last")
    return samples._replace(presumed_inlet="first")


def doubt_direction(path: str, samples: Branch, is_reversed: bool, remedy: str = "") -> None:
    """Warn if a presumed inlet may be the outlet. `samples` are as the user will get them."""
    if samples.presumed_inlet is None:
        return
    third = max(len(samples.radii) // 3, 1)
    inlet, outlet = np.median(samples.radii[:third]), np.median(samples.radii[-third:])
    if outlet > 1.05 * inlet or (is_reversed and samples.presumed_inlet == "last"):
        change = "drop" if is_reversed else "give"
        remedy = remedy or "reverse=True (--reverse in a command)"
        warn(
            f"{path}: the inlet is taken to be row {samples.rows[0]}, and the radius goes from "
            f"about {inlet:.3g} to {outlet:.3g}. VMTK's tables may start at either end. If that "
            f"row is the outlet, {change} {remedy}."
        )
