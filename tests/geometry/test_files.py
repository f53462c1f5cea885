"""Shapes from files, against the curves that the files were sampled from."""

import numpy as np
import pytest

import himod_rbnics as hm
from himod_rbnics.geometry.base import domain_of
from himod_rbnics.geometry.files import reading
from himod_rbnics.reference.shapes import Shape

HEADER = "X,Y,Z,MaximumInscribedSphereRadius"
XI = np.linspace(0, 1, 401)


@pytest.fixture
def write(tmp_path):
    def table(rows, header=HEADER, name="vessel.csv", delimiter=","):
        np.savetxt(tmp_path / name, rows, delimiter=delimiter, header=header, comments="")
        return tmp_path / name

    return table


def helix(t):
    """Of length 30, with the curvature 0.16 and a radius from 1 to 0.7."""
    return np.column_stack([4 * np.cos(6 * t), 4 * np.sin(6 * t), 18 * t, 1 - 0.3 * t])


def fork(side, count=60):
    t = np.linspace(0, 1, count)
    return np.column_stack([20 * t, side * 30 * (t - 0.5).clip(0) ** 2, 0 * t, 1 - 0.3 * t])


def outline(geometry):
    """The center and the radius, or the width, at XI."""
    shape, axis = Shape(domain_of(geometry).map, {}), np.zeros((1, geometry.dimension - 1))
    size = np.linalg.norm(shape.jacobian(XI, axis)[..., 1], axis=-1)
    return np.column_stack([shape.position(XI, axis), size])


def polydata(path, rows, lines, name="MaximumInscribedSphereRadius"):
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData
    from vtkmodules.vtkIOLegacy import vtkPolyDataWriter
    from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter

    data, points, cells = vtkPolyData(), vtkPoints(), vtkCellArray()
    points.SetData(numpy_to_vtk(rows[:, :3].copy(), deep=True))
    for line in lines:
        cells.InsertNextCell(len(line), list(line))
    radii = numpy_to_vtk(rows[:, 3].copy(), deep=True)
    radii.SetName(name)
    data.SetPoints(points)
    data.SetLines(cells)
    data.GetPointData().AddArray(radii)
    writer = vtkXMLPolyDataWriter() if path.suffix == ".vtp" else vtkPolyDataWriter()
    writer.SetFileName(str(path))
    writer.SetInputData(data)
    writer.Write()
    return path


@pytest.mark.parametrize(
    "t",
    [
        np.linspace(0, 1, 200),
        np.linspace(0, 1, 40),
        np.repeat(np.linspace(0, 1, 100), 2),
        np.linspace(0, 1, 150) ** 2,
        np.sort([0, 1, *np.random.default_rng(0).random(150)]),
    ],
    ids=["dense", "sparse", "repeated", "graded", "random"],
)
def test_exact_samples_give_the_helix_at_any_spacing(write, t):
    pipe = hm.Pipe.from_file(write(helix(t)))
    assert pipe.length == pytest.approx(30, rel=1e-4)
    assert outline(pipe) == pytest.approx(helix(XI), abs=3e-3)


@pytest.mark.parametrize("count", [150, 3000])
def test_noise_is_averaged_and_reported(write, count):
    noise = np.random.default_rng(1).normal(0, 0.02, (count, 4))
    pipe = hm.Pipe.from_file(write(helix(np.linspace(0, 1, count)) + noise))
    assert pipe.length == pytest.approx(30, rel=5e-3)
    assert np.std(outline(pipe)[:, 3] - helix(XI)[:, 3]) < 0.007
    assert 0.04 < pipe.fit.deviation < 0.15


def test_reverse_undoes_a_reversed_file(write):
    pipe = hm.Pipe.from_file(write(helix(XI[::-4])), reverse=True)
    assert outline(pipe) == pytest.approx(helix(XI), abs=3e-3)


def test_trim_drops_a_pinched_end(write):
    rows = fork(0, 101)
    rows[:, 3] = np.minimum(1, 20.5 - rows[:, 0])
    pipe = hm.Pipe.from_file(write(rows), trim=0.99)
    assert pipe.length == pytest.approx(18)
    assert outline(pipe)[:, 3] == pytest.approx(1)


def corner():
    leg = np.linspace(0, 8, 41)[:, None]
    return np.vstack([[-8, 0, 0, 1] + leg * [1, 0, 0, 0], [0, 0, 0, 1] + leg * [0, 1, 0, 0]])


def test_a_corner_is_rounded_until_the_sections_no_longer_cross(write):
    path = write(corner())
    pipe = hm.Pipe.from_file(path, max_deviation=0.5)
    axis = outline(pipe)[:, :3]
    first, second = np.gradient(axis, axis=0), np.gradient(np.gradient(axis, axis=0), axis=0)
    curvature = np.linalg.norm(np.cross(first, second), axis=1) / np.linalg.norm(first, axis=1) ** 3
    assert 0.7 < curvature.max() < 0.92
    distances = np.linalg.norm(corner()[:, None, :3] - axis, axis=-1).min(axis=1)
    assert pipe.fit.deviation == pytest.approx(distances.max(), abs=0.01)
    assert pipe.fit.deviation < (2**0.5 - 1) / 0.88  # what a circular fillet would miss by
    with pytest.raises(hm.Error, match=r"center at \(0, 0, 0\).*max_deviation is 0.1"):
        hm.Pipe.from_file(path, max_deviation=0.1)


def test_metres_and_millimetres_give_the_same_shape(write):
    rows = corner() + np.random.default_rng(2).normal(0, 0.01, (82, 4))
    mm = write(rows)
    shapes = [
        outline(hm.Pipe.from_file(path, scale=scale, max_deviation=0.5))
        for path, scale in ((mm, 1), (mm, 1e-3), (write(rows / 1000, name="m.csv"), 1))
    ]
    assert 1000 * np.array(shapes[1:]) == pytest.approx(np.array([shapes[0]] * 2), abs=1e-8)


@pytest.mark.parametrize("count", [5, 60])
@pytest.mark.parametrize("order", [1, -1], ids=["from the inlet", "from the outlets"])
def test_unmarked_paths_are_listed_and_start_at_their_shared_end(write, order, count):
    rows = np.vstack([fork(1, count)[::order], fork(-1, count)[::order]])
    path = write(rows, HEADER.replace(",", " "), "vessel.dat", " ")
    with pytest.raises(hm.Error, match=rf"(?s)2 path.*0: {count} point.*1: {count} point"):
        hm.Pipe.from_file(path)
    ends = outline(hm.Pipe.from_file(path, branch=1))[[0, -1]]
    assert ends == pytest.approx(fork(-1)[[0, -1]], abs=0.01)
    with pytest.raises(hm.Error, match="none is called '2'"):
        hm.Pipe.from_file(path, branch=2)


def test_a_gap_is_no_new_path_but_a_jump_to_the_side_is(write):
    rows = fork(0)
    assert hm.Pipe.from_file(write(np.delete(rows, range(20, 45), 0))).length == pytest.approx(20)
    rows[30:, 1] += 6
    with pytest.raises(hm.Error, match="2 path"):
        hm.Pipe.from_file(write(rows))
    marked = write(np.column_stack([rows, np.ones(60)]), "x,y,z,r,branch")
    assert hm.Pipe.from_file(marked, max_deviation=1).fit.points == 60


def test_a_column_may_name_the_paths(tmp_path):
    rows = [f"{name},{x},{r}" for name, r in (("left", 1), ("right", 2)) for x in (0, 5, 9)]
    (path := tmp_path / "named.csv").write_text("\n".join(["branch,x,diameter", *rows]))
    pipe = hm.Pipe.from_file(path, branch="right")
    assert pipe.fit.branches == ("left", "right")
    assert outline(pipe)[:, 3] == pytest.approx(1)


@pytest.mark.parametrize("suffix", [".vtp", ".vtk"])
def test_polylines_follow_their_connectivity_not_their_storage(tmp_path, suffix):
    rows = np.vstack([fork(1)[::-1], fork(-1)[::-1]])
    path = polydata(tmp_path / f"v{suffix}", rows, [range(59, -1, -1), range(119, 59, -1)])
    ends = outline(hm.Pipe.from_file(path, branch=0))[[0, -1]]
    assert ends == pytest.approx(fork(1)[[0, -1]], abs=0.01)
    segments = polydata(path, helix(XI), [(k, k + 1) for k in range(400)], "Radius")
    assert hm.Pipe.from_file(segments).length == pytest.approx(30, rel=1e-4)


def test_a_bad_vtk_file_is_refused_and_prints_nothing(tmp_path, capfd):
    path = polydata(tmp_path / "v.vtp", fork(1), [range(60)], "Speed")
    with pytest.raises(hm.Error, match="It has 'Speed'"):
        hm.Pipe.from_file(path)
    whole = polydata(path, fork(1), [range(60)]).read_bytes()
    for content in (whole[:-400], b"", b"x,r\n0,1\n"):
        path.write_bytes(content)
        with pytest.raises(hm.Error, match="damaged"):
            hm.Pipe.from_file(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("order", [1, -1])
def test_a_table_of_x_and_radius_keeps_a_sharp_stenosis(write, order):
    def radius(x):
        return 1 - 0.7 * np.exp(-((4 * (x - 3)) ** 2))

    x = np.linspace(0, 10, 201)[::order]
    pipe = hm.Pipe.from_file(write(np.column_stack([x + 7, radius(x)]), ""))
    assert domain_of(pipe).is_axisymmetric
    assert outline(pipe)[:, 3] == pytest.approx(radius(10 * XI), abs=1e-3)


def test_the_corners_of_a_drawing_do_not_make_the_wall_swing(write):
    pipe = hm.Pipe.from_file(write([[0, 6], [50, 6], [60, 2], [100, 2]], "z [mm],r [mm]"))
    radius = outline(pipe)[:, 3]
    assert radius[XI <= 0.5] == pytest.approx(6, abs=1e-3)
    assert radius[XI >= 0.6] == pytest.approx(2, abs=1e-3)


def test_a_channel_takes_its_walls_or_its_width(write):
    def walls(x):
        return np.column_stack([x, 0.2 * np.sin(3 * x), 1 + 0.3 * np.cos(9 * x)])

    x, center, width = walls(np.linspace(0, 4, 161)).T
    for rows, header in (
        ([x, center - width / 2, center + width / 2], ""),
        ([center + width / 2, x, center - width / 2], "Top,x,Bottom"),
        ([x, center, width], "x,center,width"),
    ):
        channel = hm.Channel.from_file(write(np.transpose(rows), header), scale=2)
        assert outline(channel) == pytest.approx(2 * walls(4 * XI), abs=1e-3)
    arc = np.column_stack([3 * np.cos(2 * XI), 3 * np.sin(2 * XI), 1 + 0 * XI])
    assert outline(hm.Channel.from_file(write(arc, "x,y,width"))) == pytest.approx(arc, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x,r\n0,1\n1,0\n", {}, "row 3: the radius must be positive"),
        ("x,y,z\n0,0,0\n1,0,0\n", {}, "needs the columns"),
        ("size,place\n1,1\n2,9\n", {}, "row 1 names none of"),
        ("0 0 0\n1 0 0\n", {}, "3 column"),
        ("x [mm],r [m]\n0,1\n9,1\n", {}, "same unit"),
        ("x,r\n0,1\n0,1\n", {}, "two points"),
        ("x,r\n0,1e-6\n9,1e-6\n", {}, "same unit"),
        ("x,r\n0,1\n4,1\n9,1\n0,2\n4,2\n9,2\n", {}, "2 path"),
        ("x,r\n0,1\n4,1\n4,3\n9,3\n", {}, "jump of the wall"),
        ("x,r\n0,1\n9,1\n", {"trim": 1}, "fewer than two"),
        ("x,r\n0,1\n9,1\n", {"scale": -1}, "scale must be"),
        ("x,r\n0,1\n9,1\n", {"max_deviation": np.nan}, "max_deviation must be"),
    ],
)
def test_bad_tables_and_options_are_refused(tmp_path, text, options, message):
    (path := tmp_path / "bad.csv").write_text(text)
    with pytest.raises(hm.Error, match=message):
        hm.Pipe.from_file(path, **options)


def test_files_past_the_limit_are_refused(write, tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "MAX_POINTS", 59)
    for path in (write(fork(1)), polydata(tmp_path / "v.vtp", fork(1), [range(60)])):
        with pytest.raises(hm.Error, match="more than 59"):
            hm.Pipe.from_file(path)
