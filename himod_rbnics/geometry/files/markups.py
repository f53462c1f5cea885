"""3D Slicer's markups (`.mrk.json`): curves with a radius at each control point."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np

from himod_rbnics.errors import FileError
from himod_rbnics.geometry.files.branches import (
    MAX_BRANCHES,
    MAX_POINTS,
    Branch,
    NoPathError,
    check_samples,
    check_size,
)
from himod_rbnics.geometry.files.radii import as_radii, find_size, length_unit

_UNPLACED = ("undefined", "preview", "missing")


def read_markups(path: str, radius_from: str | None = None) -> dict[str, Branch]:
    """The open curves of a file, by their numbers among its markups, in its own coordinates."""
    check_size(path)
    try:
        markups = json.loads(Path(path).read_bytes())["markups"]
        curves = {k: markup for k, markup in enumerate(markups) if markup["type"] == "Curve"}
        if not 0 < len(curves) <= MAX_BRANCHES:
            kind = FileError if curves else NoPathError
            raise kind(f"{path} has {len(curves)} open curves, not 1 to {MAX_BRANCHES}.")
        return {
            str(k): _read_curve(f"{path}: curve {k}", curve, radius_from)
            for k, curve in curves.items()
        }
    except FileError:
        raise
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from error
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise FileError(f"{path} is not a markups file of 3D Slicer: {cause}.") from None


def _read_curve(place: str, curve: dict[str, Any], radius_from: str | None) -> Branch:
    controls = curve["controlPoints"]
    measurements = [m for m in curve.get("measurements", []) if m.get("controlPointValues")]
    size = find_size(place, [measurement["name"] for measurement in measurements], radius_from)
    if size is None:
        raise FileError(
            f"{place} has no radius at its control points. The module Extract Centerline of "
            "SlicerVMTK makes curves with one."
        )
    name, values = measurements[size]["name"], measurements[size]["controlPointValues"]
    if len(values) != len(controls):
        raise FileError(f"{place} has {len(controls)} control points and {len(values)} radii.")
    unit, size_unit = _unit(curve.get("coordinateUnits", "mm")), measurements[size].get("units")
    if size_unit and length_unit(name, _unit(size_unit)) != length_unit("", unit):
        raise FileError(
            f"{place} needs one unit, but has points in {unit} and {name} in {size_unit}."
        )
    placed = [k for k, c in enumerate(controls) if c.get("positionStatus") not in _UNPLACED]
    if not 2 <= len(placed) <= MAX_POINTS:
        raise FileError(f"{place} has {len(placed):,} placed points, not 2 to {MAX_POINTS:,}.")
    points = np.array([controls[k]["position"] for k in placed], dtype=float)
    radii = as_radii(name, np.array(values, dtype=float).reshape(len(controls))[placed])
    samples = Branch(points.reshape(len(placed), 3), radii, np.array(placed) + 1)
    check_samples(samples, f"{place}, control point")
    return samples


def _unit(entry: str | list[str]) -> str:
    """A unit is a string, or a list of its code, the coding scheme and its meaning."""
    return entry if isinstance(entry, str) else entry[0]
