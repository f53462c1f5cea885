"""The polylines of VTK's PolyData files, as VMTK writes centerlines."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from himod_rbnics.errors import FileError, needing_dependencies
from himod_rbnics.tables.names import Names

MAX_BYTES = 100 * 2**20


def read_polylines(
    path: str, radius_names: Sequence[str], max_points: int
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """The points (n, 3), their radii (n,), and the numbers of the points along each line."""
    with needing_dependencies("Reading a VTK file"):
        from vtkmodules.util.numpy_support import vtk_to_numpy
    data = _read(path, max_points)
    if data.GetNumberOfPolys() + data.GetNumberOfStrips() and not data.GetNumberOfLines():
        raise FileError(f"{path} holds a surface. Compute its centerline, as vmtkcenterlines does.")
    arrays = data.GetPointData()
    present = [arrays.GetArrayName(k) or "" for k in range(arrays.GetNumberOfArrays())]
    found = [
        array
        for wanted in radius_names
        for name in present
        if Names([wanted], (), {}).mentioned([name])
        and (array := arrays.GetArray(name)) is not None
        and array.GetNumberOfComponents() == 1
    ]
    if not found:
        raise FileError(
            f"{path} has no point data named {' or '.join(radius_names)}. "
            f"It has {', '.join(map(repr, present[:20])) or 'none'}."
        )
    points, radii = (vtk_to_numpy(a).astype(float) for a in (data.GetPoints().GetData(), found[0]))
    if not data.GetLines().GetNumberOfConnectivityIds():
        return points, radii, []
    numbers = vtk_to_numpy(data.GetLines().GetConnectivityArray()).astype(int)
    if len(numbers) > max_points:
        raise FileError(f"{path} has more than {max_points:,} points on its lines.")
    if len(radii) != len(points) or not ((numbers >= 0) & (numbers < len(points))).all():
        raise FileError(f"{path} is damaged: its lines, points and radii do not match.")
    starts = vtk_to_numpy(data.GetLines().GetOffsetsArray())[1:-1]
    starts = starts[(starts > 0) & (starts < len(numbers))]
    # Some programs store a line as many segments, which meet in points that no other line uses.
    meets = numbers[starts - 1] == numbers[starts]
    joined = meets & (np.bincount(numbers)[numbers[starts]] == 2)
    return points, radii, np.split(numbers, np.unique(starts[~joined]))


def _read(path: str, max_points: int) -> Any:
    from vtkmodules.vtkIOLegacy import vtkPolyDataReader
    from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

    try:
        size = os.path.getsize(path)
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from error
    if size > MAX_BYTES:
        raise FileError(f"{path} is larger than {MAX_BYTES // 2**20} MB, which no centerline is.")
    is_legacy = path.lower().endswith(".vtk")
    reader: Any = vtkPolyDataReader() if is_legacy else vtkXMLPolyDataReader()
    reader.SetFileName(path)
    with _complaints() as complaints:
        if is_legacy:
            reader.ReadAllScalarsOn()
        reader.Update()
    data = reader.GetOutput()
    if complaints.GetOutput() or not data.GetNumberOfPoints():
        raise FileError(f"{path} is not a VTK PolyData file, or is empty or damaged.")
    if data.GetNumberOfPoints() > max_points:
        raise FileError(f"{path} has more than {max_points:,} points: is it a centerline?")
    return data


@contextmanager
def _complaints() -> Iterator[Any]:
    """Collect VTK's messages. It raises nothing, and would print them and go on."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    window, verbosity = vtkOutputWindow.GetInstance(), vtkLogger.GetCurrentVerbosityCutoff()
    collector = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(collector)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield collector
    finally:
        vtkOutputWindow.SetInstance(window)
        vtkLogger.SetStderrVerbosity(verbosity)
