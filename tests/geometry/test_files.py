"""Shapes from files, against the curves that the files were sampled from."""

import json

import meshio
import numpy as np
import pytest

import himod_rbnics as hm
from himod_rbnics.errors import HiModWarning
from himod_rbnics.geometry.base import domain_of
from himod_rbnics.geometry.files import columns, vtk
from himod_rbnics.geometry.files.reading import read_pipe
from himod_rbnics.reference.shapes import Shape

pytestmark = pytest.mark.filterwarnings("error::himod_rbnics.errors.HiModWarning")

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


def polydata(path, rows, lines, name="MaximumInscribedSphereRadius", on_points=(), on_lines=()):
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData
    from vtkmodules.vtkIOLegacy import vtkPolyDataWriter
    from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter

    data, points, cells = vtkPolyData(), vtkPoints(), vtkCellArray()
    points.SetData(numpy_to_vtk(rows[:, :3].copy(), deep=True))
    for line in lines:
        cells.InsertNextCell(len(line), list(line))
    data.SetPoints(points)
    data.SetLines(cells)
    on_points = {name: rows[:, 3], **dict(on_points)}
    for group, arrays in ((data.GetPointData(), on_points), (data.GetCellData(), dict(on_lines))):
        for key, values in arrays.items():
            array = numpy_to_vtk(np.array(values), deep=True)
            array.SetName(key)
            group.AddArray(array)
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
    for reader in (columns, vtk):
        monkeypatch.setattr(reader, "MAX_POINTS", 59)
    for path in (write(fork(1)), polydata(tmp_path / "v.vtp", fork(1), [range(60)])):
        with pytest.raises(hm.Error, match="more than 59"):
            hm.Pipe.from_file(path)


def samples(path, **options):
    """The rows of x, y, z and the radius of each path, before any fit."""
    paths = {name: b.distinct() for name, b in read_pipe(str(path), **options).items()}
    return {name: np.column_stack([b.points, b.radii]) for name, b in paths.items()}


def assert_paths(path, *expected, **options):
    found = samples(path, **options)
    assert list(found) == [str(k) for k in range(len(expected))]
    for rows, wanted in zip(found.values(), expected, strict=True):
        assert rows == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "length", "radius"),
    [
        ("# x_mm,diameter_mm\n0,4\n40,4\n", 40, 2),
        ("# diameter,x\n4 0\n4 40\n", 40, 2),
        ("x_m,radius_m\n0,0.002\n0.04,0.002\n", 0.04, 0.002),
        ("Z / µm;R in um\n0;2\n40;2\n", 40, 2),
        ("Distance [mm],Diameter (CE) [mm]\n0,4\n40,4\n", 40, 2),
        (",id,x,r,d,Pressure_Pa,note\n0,7,0,2,4,9,a\n1,8,40,2,4,5,b\n", 40, 2),
        ("x,r,offset,side\n0,2,5,left\n40,2,5,right\n", 40, 2),
        ("x,y,z,r,anything\n0,0,0,2,1\n0,0,40,2,7\n", 40, 2),
    ],
)
def test_names_may_carry_units_and_stand_beside_other_data(tmp_path, text, length, radius):
    (path := tmp_path / "tube.csv").write_text(text, encoding="utf-8")
    pipe = hm.Pipe.from_file(path)
    assert pipe.length == pytest.approx(length)
    assert outline(pipe)[:, 3] == pytest.approx(radius)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,Y_coord,Z_coord,radius\n0,0,0,1\n9,20,2,1\n", "'Y_coord', 'Z_coord' are not"),
        ("x,y,slice,radius\n0,0,0,1\n9,20,1,1\n", "'slice' are not understood"),
        ('Distance,RAS,d\n0,"(0, 0, 0)",1\n5,"(3, 4, 0)",1\n', "'RAS' are not understood"),
        ("label,r,a,s\n0,50,0,100\n1,49,3,101\n", "3D Slicer's coordinates"),
        ("s,a,r\n100,0,50\n101,3,49\n", "'a' are not understood"),
        ("x,y,z,r,r_minor\n0,0,0,2,1\n9,0,0,2,1\n", "'r', 'r_minor' give different radii"),
        ("x,d (inner),d (outer)\n0,1,2\n9,1,2\n", "give different radii"),
        ("distance,x,r\n0,0,1\n9,6,1\n", "x and s give different lengths"),
        ("x_mm,radius_m\n0,1\n9,1\n", "same unit"),
        ("# place,size\n0,4\n9,4\n", "with 'place', 'size'"),
        ("# x,size\n0 4\n9 4\n", "with 'size'"),
        ("# The position and the diameter\n0 4\n9 4\n", "speaks of 'diameter'"),
    ],
)
def test_a_column_that_could_change_the_shape_is_refused_by_name(tmp_path, text, message):
    (path := tmp_path / "bad.csv").write_text(text)
    with pytest.raises(hm.Error, match=message) as caught:
        hm.Pipe.from_file(path)
    assert "#" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,offset,width\n0,0,1\n9,2,1\n", "'offset' are not understood"),
        ("x,y,z,width\n0,0,0,1\n9,2,3,1\n", "'z' varies"),
        ("# Half of the width along x\n0 1\n9 1\n", "speaks of 'half'"),
    ],
)
def test_a_channel_refuses_such_columns_too(tmp_path, text, message):
    (path := tmp_path / "bad.csv").write_text(text)
    with pytest.raises(hm.Error, match=message):
        hm.Channel.from_file(path)


@pytest.mark.parametrize("axes", ["RAS_R,RAS_A,RAS_S", "LPS_L,LPS_P,LPS_S", "R,A,S", "l,p,s"])
def test_slicers_sections_are_curved_and_a_size_is_chosen_by_name(write, axes):
    t = XI[::10]
    rows = helix(t)
    radius = rows[:, 3]
    table = np.column_stack(
        [30 * t, 2 * radius, 2.2 * radius, 1.44 * np.pi * radius**2, rows[:, :3]]
    )
    path = write(table, f"Distance,Diameter (MIS),Diameter (CE),Cross-section area,{axes}")
    with pytest.warns(HiModWarning, match=r"'Diameter \(MIS\)', 'Diameter \(CE\)'.*first is taken"):
        assert_paths(path, rows)
    assert_paths(path, rows * [1, 1, 1, 1.2], radius_from="Cross-section area")
    pipe = hm.Pipe.from_file(path, radius_from="Diameter (CE)")
    assert pipe.length == pytest.approx(30, rel=1e-4)
    assert outline(pipe)[0, 3] == pytest.approx(1.1, abs=1e-3)
    for name, message in (("Distance", "must say whether"), ("Wall", "must name one of")):
        with pytest.raises(hm.Error, match=message):
            hm.Pipe.from_file(path, radius_from=name)


def test_slicers_prefixed_coordinates_may_stand_in_any_order_but_not_be_missing(write):
    assert_paths(write(fork(1)[:, ::-1], "radius,RAS_S,RAS_A,RAS_R"), fork(1))
    with pytest.raises(hm.Error, match="'RAS_R', 'RAS_A' are not understood"):
        hm.Pipe.from_file(write(helix(XI), "RAS_R,RAS_A,Distance,radius"))


def curve(rows, **changes):
    radius = {"name": "Radius", "units": "mm", "controlPointValues": rows[:, 3].tolist()}
    controls = [{"position": point} for point in rows[:, :3].tolist()]
    measurements = [{"name": "length", "value": 3}, radius]
    return {"type": "Curve", "controlPoints": controls, "measurements": measurements} | changes


def test_slicers_markups_give_each_curve_without_its_unplaced_points(tmp_path):
    curves = [curve(fork(1)), curve(fork(-1), coordinateUnits=["mm", "UCUM", "millimeter"])]
    curves[1]["controlPoints"][3] = {"positionStatus": "undefined"}
    (path := tmp_path / "v.mrk.json").write_text(json.dumps({"markups": curves}))
    assert_paths(path, fork(1), np.delete(fork(-1), 3, 0))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"measurements": []}, "no radius"),
        ({"type": "ClosedCurve"}, "0 open curves"),
        ({"coordinateUnits": "um"}, "one unit"),
        ({"controlPoints": [{}] * 5}, "lacks 'position'"),
        ({"controlPoints": []}, "0 control points and 5 radii"),
    ],
)
def test_markups_that_are_no_vessel_are_refused(tmp_path, changes, message):
    (path := tmp_path / "v.json").write_text(
        json.dumps({"markups": [curve(fork(1, 5), **changes)]})
    )
    with pytest.raises(hm.Error, match=message):
        hm.Pipe.from_file(path)


def tree():
    """The points of both forks with their trunk once, and the number of each one's parent."""
    parents = np.arange(-1, 89)
    parents[60] = 29
    return np.vstack([fork(1), fork(-1)[30:]]), parents


def test_swc_gives_the_path_to_each_end_in_any_order_of_rows(write):
    rows, parents = tree()
    table = np.column_stack([np.arange(90) + 5, np.full(90, 3), rows, parents + 5 * (parents >= 0)])
    path = write(table[::-1], "# n type x y z r parent", "v.swc", " ")
    assert_paths(path, fork(-1), fork(1))
    path.write_text("1 3 0 0 0 1.5 -1\n2 3 6 8 0 1.5 1\n")
    assert hm.Pipe.from_file(path).length == pytest.approx(10)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2 3 9 0 0 1 7", "row 2 has the parent 7"),
        ("1 3 9 0 0 1 1", "row 2 repeats the id 1"),
        ("2 3 9 0 0 1 3\n3 3 9 9 0 1 2", "loop"),
        ("2 3 9 0 0 0 1", "row 2: the radius"),
        ("2 3 9 0 0 1", "needs rows of id"),
    ],
)
def test_a_broken_swc_file_is_refused(tmp_path, row, message):
    (path := tmp_path / "v.swc").write_text(f"1 1 0 0 0 1 -1\n{row}\n")
    with pytest.raises(hm.Error, match=message):
        hm.Pipe.from_file(path)


def test_simvasculars_segments_give_a_path_from_the_inlet_to_each_outlet(tmp_path):
    rows, parents = tree()
    segments = np.column_stack([parents, np.arange(90)])[1:]
    shuffled = np.random.default_rng(3).permutation(segments)
    on_paths = np.column_stack([rows[:, 1] <= 0, rows[:, 1] >= 0]).astype(int)
    path = polydata(tmp_path / "v.vtp", rows, shuffled, on_points={"CenterlineId": on_paths})
    assert_paths(path, fork(-1), fork(1))
    assert_paths(polydata(path, rows, segments[:, ::-1]), fork(1), fork(-1))
    copies = polydata(path, rows[segments.ravel()], np.arange(178).reshape(-1, 2))
    assert_paths(copies, fork(1), fork(-1))
    with pytest.raises(hm.Error, match="loop"):
        hm.Pipe.from_file(polydata(path, rows, [*segments, (59, 70)]))


@pytest.mark.parametrize("suffix", [".vtp", ".vtk"])
def test_vmtks_tracts_are_joined_into_whole_paths(tmp_path, suffix):
    tracts = [range(20, 60), range(21), range(60, 91), range(90, 120)]
    ids = {"CenterlineIds": [0, 0, 1, 1], "TractIds": [1, 0, 0, 1]}
    path = polydata(tmp_path / f"v{suffix}", np.vstack([fork(1), fork(-1)]), tracts, on_lines=ids)
    assert_paths(path, fork(1), fork(-1))
    merged = [range(30), range(29, 60), [29, *range(60, 90)]]
    polydata(path, tree()[0], merged, on_lines={"CenterlineIds": [0, 0, 1]})
    assert_paths(path, fork(1), fork(-1))


@pytest.mark.parametrize("stub", [[60], [59, 60]])
def test_a_line_that_vmtk_failed_to_trace_turns_no_other(tmp_path, stub):
    rows = np.vstack([fork(1), fork(1)[-1] + [0.01, 0, 0, 0]])
    path = polydata(tmp_path / "v.vtk", rows, [stub, range(60)])
    assert samples(path)["1"] == pytest.approx(fork(1), abs=1e-4)


@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
def test_an_unstructured_grid_of_lines_is_a_centerline(tmp_path, suffix):
    rows, path = fork(1), tmp_path / f"v{suffix}"
    lines = np.arange(59)[:, None] + [0, 1]
    meshio.write_points_cells(path, rows[:, :3], {"line": lines}, {"diameter": 2 * rows[:, 3]})
    assert_paths(path, rows)
    meshio.write_points_cells(path, rows[:, :3], {"tetra": [[0, 1, 40, 59]]})
    with pytest.raises(hm.Error, match="not made of lines"):
        hm.Pipe.from_file(path)


@pytest.mark.parametrize("missing", [range(1, 4), range(2, 6), range(54, 58)])
@pytest.mark.parametrize("order", [1, -1])
def test_a_gap_beside_a_jump_starts_no_path(write, missing, order):
    paths = [np.delete(fork(side), missing, 0) for side in (1, -1)]
    assert_paths(write(np.vstack([rows[::order] for rows in paths])), *paths)


@pytest.mark.parametrize(
    ("header", "delimiter"),
    [
        ("X Y Z MaximumInscribedSphereRadius", " "),
        ("Points:0,Points:1,Points:2,MaximumInscribedSphereRadius", ","),
    ],
)
def test_vmtks_table_of_one_path_starts_at_the_outlet(write, header, delimiter):
    path = write(fork(1)[::-1], header, "v.dat", delimiter)
    assert outline(hm.Pipe.from_file(path))[0] == pytest.approx(fork(1)[0], abs=0.01)
    with pytest.warns(HiModWarning, match="row 2.*drop reverse=True"):
        hm.Pipe.from_file(path, reverse=True)
    with_stub = write(np.vstack([fork(1)[::-1], fork(-1)[-1]]), header, "v.dat", delimiter)
    assert samples(with_stub)["0"] == pytest.approx(fork(1))


@pytest.mark.parametrize("order", [1, -1])
def test_vmtks_abscissas_tell_the_inlet(write, order):
    rows = np.column_stack([fork(1), np.arange(60)])[::order]
    assert_paths(write(rows, f"{HEADER},Abscissas".replace(",", " "), "v.dat", " "), fork(1))


def test_a_table_from_vmtk_that_widens_may_start_at_the_outlet(write):
    with pytest.warns(HiModWarning, match="row 2.*give reverse=True"):
        hm.Pipe.from_file(write(fork(1)[::-1]))
