"""A damaged offset must not reach VTK, which allocates for it and aborts the process."""

import re

import numpy as np
import pytest
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData
from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter

import himod_rbnics as hm

COUNT = 20
ENCODINGS = {
    "text": ["SetDataModeToAscii"],
    "inline": ["SetDataModeToBinary", "SetCompressorTypeToNone"],
    "compressed": ["SetDataModeToBinary"],
    "appended": ["SetDataModeToAppended"],
    "raw": ["SetDataModeToAppended", "EncodeAppendedDataOff"],
}


def write(path, last_offset, encoding):
    points, lines, data = vtkPoints(), vtkCellArray(), vtkPolyData()
    points.SetData(numpy_to_vtk(np.outer(np.linspace(0, 10, COUNT), [1, 0, 0]), deep=True))
    lines.InsertNextCell(COUNT, range(COUNT))
    offsets = numpy_to_vtk(np.array([last_offset]), deep=True)
    offsets.SetName("planted")
    data.GetCellData().AddArray(offsets)
    radii = numpy_to_vtk(np.ones(COUNT), deep=True)
    radii.SetName("MaximumInscribedSphereRadius")
    data.SetPoints(points)
    data.SetLines(lines)
    data.GetPointData().AddArray(radii)
    writer = vtkXMLPolyDataWriter()
    writer.SetInputData(data)
    writer.SetFileName(str(path))
    for setting in encoding:
        getattr(writer, setting)()
    writer.Write()
    # VTK cannot write false offsets, so an array that it has encoded takes their place.
    element = rb'<DataArray[^>]*Name="%s"(?:[^>]*/>|.*?</DataArray>)'
    before, mark, after = path.read_bytes().partition(b"<Lines>")
    planted = re.search(element % b"planted", before, re.DOTALL)[0].replace(b"planted", b"offsets")
    after = re.sub(element % b"offsets", planted, after, count=1, flags=re.DOTALL)
    path.write_bytes(before + mark + after)
    return path


@pytest.mark.parametrize("encoding", ENCODINGS.values(), ids=ENCODINGS)
def test_an_absurd_offset_is_refused_in_every_encoding(tmp_path, encoding):
    whole = hm.Pipe.from_file(write(tmp_path / "whole.vtp", COUNT, encoding))
    assert whole.length == pytest.approx(10)
    with pytest.raises(hm.Error, match="more than 200,000 points on its lines"):
        hm.Pipe.from_file(write(tmp_path / "damaged.vtp", 2**40, encoding))


def test_a_byte_order_mark_does_not_hide_an_absurd_offset(tmp_path):
    path = write(tmp_path / "marked.vtp", 10**8, ENCODINGS["text"])
    path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes())
    with pytest.raises(hm.Error, match="more than 200,000 points on its lines"):
        hm.Pipe.from_file(path)
