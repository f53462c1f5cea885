"""The lines and the arrays of a VTK file, as plain arrays."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.parsers import expat

import numpy as np

from himod_rbnics.errors import FileError, needing_dependencies
from himod_rbnics.geometry.files.branches import MAX_POINTS, check_size

_MAX_VALUES = 250_000_000
_MAX_OFFSET = 10_000_000  # generous, so that a surface is still recognized as one


class Lines(NamedTuple):
    """Polylines through n points. Line c runs through `numbers[offsets[c] : offsets[c + 1]]`.

    Attributes:
        points: The coordinates (n, 3).
        numbers: The numbers of the points along all lines, one line after another.
        offsets: Where each line starts in `numbers`, and where the last one ends.
        point_data: Arrays (n, ...) by name.
        line_data: Arrays with an entry for each line, by name.
    """

    points: np.ndarray
    numbers: np.ndarray
    offsets: np.ndarray
    point_data: dict[str, np.ndarray]
    line_data: dict[str, np.ndarray]


def read_lines(path: str) -> Lines:
    """Read a `.vtp`, `.vtu` or `.vtk` file."""
    with needing_dependencies("Reading a VTK file"):
        from vtkmodules.util.numpy_support import vtk_to_numpy
    data = _read_polydata(path)
    if data.GetNumberOfPolys() + data.GetNumberOfStrips() and not data.GetNumberOfLines():
        raise FileError(f"{path} holds a surface. Compute its centerline, as vmtkcenterlines does.")

    def arrays(group: Any) -> dict[str, np.ndarray]:
        every = map(group.GetArray, range(group.GetNumberOfArrays()))  # None for strings
        numeric = [a for a in every if a is not None and not a.IsA("vtkBitArray")]
        return {array.GetName() or "": vtk_to_numpy(array) for array in numeric}

    points = vtk_to_numpy(data.GetPoints().GetData()).astype(float)
    numbers, offsets = np.zeros(0, dtype=int), np.zeros(1, dtype=int)
    if data.GetLines().GetNumberOfConnectivityIds():
        numbers = vtk_to_numpy(data.GetLines().GetConnectivityArray()).astype(int)
        offsets = vtk_to_numpy(data.GetLines().GetOffsetsArray()).astype(int)
    if len(numbers) > MAX_POINTS:
        raise FileError(f"{path} has more than {MAX_POINTS:,} points on its lines.")
    point_data = arrays(data.GetPointData())
    is_whole = all(len(array) == len(points) for array in point_data.values())
    if not is_whole or not ((numbers >= 0) & (numbers < len(points))).all():
        raise FileError(f"{path} is damaged: its lines, points and radii do not match.")
    first = data.GetNumberOfVerts()  # VTK numbers the vertices before the lines
    lines = slice(first, first + len(offsets) - 1)
    line_data = {name: array[lines] for name, array in arrays(data.GetCellData()).items()}
    return Lines(points, numbers, offsets, point_data, line_data)


def _read_polydata(path: str) -> Any:
    from vtkmodules.vtkIOLegacy import vtkDataSetReader
    from vtkmodules.vtkIOXML import vtkXMLPolyDataReader, vtkXMLUnstructuredGridReader

    check_size(path)
    suffix = Path(path).suffix.lower()
    readers = {
        ".vtp": vtkXMLPolyDataReader,
        ".vtu": vtkXMLUnstructuredGridReader,
        ".vtk": vtkDataSetReader,
    }
    if suffix != ".vtk":
        _check_declarations(path)
        _check_offsets(path, readers[suffix]())
    reader: Any = readers[suffix]()
    reader.SetFileName(path)
    with _complaints() as complaints:
        if suffix == ".vtk":
            reader.ReadAllScalarsOn()
        reader.Update()
        data = reader.GetOutput()
    if complaints.GetOutput() or data is None or not data.GetNumberOfPoints():
        raise FileError(f"{path} is not in VTK's {suffix} format, or is empty or damaged.")
    if data.GetNumberOfPoints() > MAX_POINTS:
        raise _too_large(path, "points", MAX_POINTS)
    return data if data.IsA("vtkPolyData") else _as_polydata(path, data)


def _check_declarations(path: str) -> None:
    """Refuse entities and absurd counts. VTK allocates what is declared, and aborts if it fails."""
    totals: Counter[str] = Counter()

    def count(tag: str, attributes: dict[str, str]) -> None:
        for name, text in attributes.items():
            if name.startswith("NumberOf") and (digits := re.match(r"\s*\+?0*(\d{1,18})", text)):
                totals[name] += int(digits[1])
                if totals[name] > MAX_POINTS:
                    raise _too_large(path, name.removeprefix("NumberOf").lower(), MAX_POINTS)
        if totals["NumberOfPoints"] * totals["NumberOfComponents"] > _MAX_VALUES:
            raise _too_large(path, "values", _MAX_VALUES)

    def refuse(*_: Any) -> None:
        raise FileError(f"{path} declares a document type or entities, which no VTK file does.")

    parser = expat.ParserCreate("iso-8859-1")  # in which any bytes are a text
    parser.StartElementHandler, parser.StartDoctypeDeclHandler = count, refuse
    # Appended raw data are no XML, and follow all declarations. VTK reports any other fault.
    with suppress(expat.ExpatError, OSError), open(path, "rb") as file:
        parser.ParseFile(file)


def _check_offsets(path: str, reader: Any) -> None:
    """Refuse absurd offsets of cells, for which VTK would also allocate.

    They may be encoded and compressed, so VTK reads them first as the field data of an empty copy.
    """
    head, mark, tail = Path(path).read_bytes().partition(b"<AppendedData")
    end = b"</VTKFile>"
    try:
        parser = ElementTree.XMLParser(encoding="iso-8859-1")
        root = ElementTree.fromstring(head + (end if mark else b""), parser)
    except ElementTree.ParseError:
        return  # VTK reports it
    fields = ElementTree.Element("FieldData")
    for piece in root.iter("Piece"):
        for cells in piece:
            for array in cells.findall("*[@Name='offsets']"):
                if count := piece.get(f"NumberOf{cells.tag}"):
                    array.attrib.update(Name=str(len(fields)), NumberOfTuples=count)
                    fields.append(array)
    for dataset in root.findall("*[Piece]"):
        dataset[:] = [fields, ElementTree.Element("Piece", NumberOfPoints="0", NumberOfCells="0")]
    with TemporaryDirectory() as folder, _complaints():
        copy = Path(folder, "offsets")
        copy.write_bytes(ElementTree.tostring(root).removesuffix(end) + (mark + tail or end))
        reader.SetFileName(str(copy))
        reader.Update()
    found = reader.GetOutput().GetFieldData()
    arrays = filter(None, map(found.GetArray, range(found.GetNumberOfArrays())))
    if any(array.GetRange()[1] > _MAX_OFFSET for array in arrays if array.GetNumberOfTuples()):
        raise _too_large(path, "points on its lines", MAX_POINTS)


def _too_large(path: str, what: str, limit: int) -> FileError:
    return FileError(f"{path} has more than {limit:,} {what}: is it a centerline?")


def _as_polydata(path: str, grid: Any) -> Any:
    """The lines of an unstructured grid, as meshio and ParaView's filters write them."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonDataModel import VTK_LINE, VTK_POLY_LINE, VTK_VERTEX, vtkPolyData

    kinds = set()
    if grid.IsA("vtkUnstructuredGrid") and grid.GetNumberOfCells():
        kinds = set(vtk_to_numpy(grid.GetDistinctCellTypesArray()))
    if not kinds or not kinds <= {VTK_VERTEX, VTK_LINE, VTK_POLY_LINE}:
        raise FileError(f"{path} holds a grid that is not made of lines, and so no centerline.")
    data = vtkPolyData()
    data.SetPoints(grid.GetPoints())
    data.SetLines(grid.GetCells())
    data.GetPointData().ShallowCopy(grid.GetPointData())
    data.GetCellData().ShallowCopy(grid.GetCellData())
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
