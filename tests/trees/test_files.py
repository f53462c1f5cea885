"""Trees from files, against the straight tubes that the files were sampled from."""

import json
import re
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import himod_rbnics as hm

VMTK = "MaximumInscribedSphereRadius"


def line(start, end, radius, last_radius=None, count=41):
    """Rows of x, y, z and the radius."""
    start, end = (np.pad(np.array(x, dtype=float), (0, 3 - len(x))) for x in (start, end))
    return np.linspace([*start, radius], [*end, last_radius or radius], count)


TRUNK = line((0, 0), (20, 0), 1, 0.8)
SIDE, TWIG = line((8, 0), (14, 8), 0.6), line((11, 4), (11, 9, 2), 0.3)
VESSELS = {"trunk": TRUNK, "side": SIDE, "twig": TWIG}
# The same as one list of points, and the numbers of those from the inlet to each outlet.
POINTS = np.vstack([TRUNK, SIDE[1:], TWIG[1:]])
ROUTES = [np.r_[:41], np.r_[:17, 41:81], np.r_[:17, 41:61, 81:121]]
SEGMENTS = [np.r_[:17], np.r_[16:41], np.r_[16, 41:61], np.r_[60:81], np.r_[60, 81:121]]
PARENTS = {b: a for route in ROUTES for a, b in pairwise(route)}
ENDS = np.array([TRUNK[0], TRUNK[-1], SIDE[-1], TWIG[-1]])


def ends_of(tree):
    """The center and the radius of the inlet, and of each outlet."""
    places = [(next(iter(tree.tubes.values())), 0)]
    places += [(tree.tubes[name], tree.tubes[name].length) for name in tree.outlets]
    return np.array([[*tube.center_at(s), tube.radius_at(s)] for tube, s in places])


def contours(rows, ratio=1.0):
    """Ellipses with the rows' areas, as polygons (n, 60, 3), across a straight vessel."""
    axes = np.linalg.svd(rows[-1:, :3] - rows[:1, :3])[2][1:]
    angles = 2 * np.pi * np.arange(60) / 60
    rim = np.column_stack([ratio**0.5 * np.cos(angles), ratio**-0.5 * np.sin(angles)]) @ axes
    return rows[:, None, :3] + rows[:, 3, None, None] * rim / np.sqrt(np.sinc(1 / 30))


def write_groups(folder, vessels, suffix=".ctgr", ratio=1.0):
    folder.mkdir(exist_ok=True)
    for name, rows in vessels.items():
        point, contour = "{} {} {}\n", f"/group/{name}/0\n0\npathId 1\n{{}}\n"
        whole = "{}"
        if suffix:
            point = '<point x="{}" y="{}" z="{}"/>'
            contour = "<contour><contour_points>{}</contour_points></contour>"
            whole = "<format/><contourgroup><timestep>{}</timestep></contourgroup>"
        blocks = ["".join(point.format(*p) for p in c) for c in contours(rows[::10], ratio)]
        (folder / f"{name}{suffix}").write_text(whole.format("".join(map(contour.format, blocks))))
    return folder


def write_table(folder, paths, header="x,y,z,radius"):
    rows = [",".join(map(str, [*row, name])) for name, path in paths.items() for row in path]
    (folder / "tree.csv").write_text("\n".join([f"{header},branch", *rows]))
    return folder / "tree.csv"


def write_vtp(folder, rows, lines, on_points=(), on_lines=()):
    def arrays(named, kind="Float64"):
        return "".join(
            f'<DataArray type="{kind}" Name="{name}" NumberOfComponents="{np.size(x[0])}" '
            f'format="ascii">{" ".join(map(str, np.ravel(x)))}</DataArray>'
            for name, x in dict(named).items()
        )

    cells = {"connectivity": np.concatenate(lines), "offsets": np.cumsum([len(x) for x in lines])}
    (folder / "tree.vtp").write_text(
        f'<VTKFile type="PolyData" version="0.1"><PolyData><Piece NumberOfPoints="{len(rows)}" '
        f'NumberOfLines="{len(lines)}"><PointData>{arrays({VMTK: rows[:, 3], **dict(on_points)})}'
        f"</PointData><CellData>{arrays(on_lines, 'Int32')}</CellData><Points>"
        f"{arrays({'points': rows[:, :3]})}</Points><Lines>{arrays(cells, 'Int32')}</Lines>"
        "</Piece></PolyData></VTKFile>"
    )
    return folder / "tree.vtp"


def project(folder):
    """SimVascular's project, with a path beside the contours, and a group that was never drawn."""
    inner = write_groups(folder / "Segmentations", {"v1": TRUNK, "v2": SIDE, "v10": TWIG})
    (inner / "v1.pth").write_text("<path/>")
    (inner / "empty.ctgr").write_text("<contourgroup><timestep/></contourgroup>")
    return folder


def legacy_groups(folder):
    """They have no suffix, and one runs backwards."""
    write_groups(folder / "groups", {"a": TRUNK, "b": SIDE[::-1], "c": TWIG}, suffix="")
    (folder / "groups" / "group_contents.tcl").write_text("# geodesic_groups_file 2.1\n")
    return folder


def vmtk_lines(folder):
    """Each path has its own copy of the trunk, and runs from its outlet."""
    limits = np.cumsum([len(route) for route in ROUTES])
    rows = np.vstack([POINTS[route[::-1]] for route in ROUTES])
    return write_vtp(folder, rows, np.split(np.arange(limits[-1]), limits[:-1]))


def vmtk_tracts(folder):
    tracts = [SEGMENTS[k] for k in (1, 0, 0, 2, 3, 0, 2, 4)]
    ids = {"CenterlineIds": [0, 0, 1, 1, 1, 2, 2, 2], "TractIds": [1, 0, 0, 1, 2, 0, 1, 2]}
    return write_vtp(folder, POINTS, tracts, on_lines=ids)


def simvascular_lines(folder):
    """Shuffled pairs of points. The spheres are too small, and the junctions' areas too large."""
    pairs = np.random.default_rng(0).permutation([(a, b) for b, a in PARENTS.items()])
    is_fork = cdist(POINTS[:, :3], POINTS[[16, 60], :3]).min(axis=1) < 1.5
    arrays = {
        "CenterlineId": np.column_stack([np.isin(np.arange(121), x) for x in ROUTES]).astype(int),
        "BifurcationId": np.where(is_fork, 0, -1),
        "CenterlineSectionArea": np.pi * POINTS[:, 3] ** 2 * np.where(is_fork, 1.9, 1),
    }
    write_vtp(folder, POINTS * [1, 1, 1, 0.9], list(pairs), arrays)
    (folder / "inflow.dat").write_text("0 1\n1 2\n2 1\n")
    return folder


def swc(folder):
    rows = [[k + 1, 3, *row, PARENTS.get(k, -2) + 1] for k, row in enumerate(POINTS)]
    np.savetxt(folder / "tree.swc", rows, header="id type x y z radius parent")
    return folder / "tree.swc"


def markups(folder):
    """A curve from each fork to the next, beside the points that the user clicked."""
    for k, numbers in enumerate(SEGMENTS):
        curve = {
            "type": "Curve",
            "controlPoints": [{"position": x} for x in POINTS[numbers, :3].tolist()],
            "measurements": [{"name": "Radius", "controlPointValues": list(POINTS[numbers, 3])}],
        }
        (folder / f"Centerline curve ({k}).mrk.json").write_text(json.dumps({"markups": [curve]}))
    (folder / "Endpoints.mrk.json").write_text('{"markups": [{"type": "Fiducial"}]}')
    return folder


def named_table(folder):
    return write_table(folder, VESSELS)


def unmarked_table(folder):
    rows = np.vstack([POINTS[route[::-1]] for route in ROUTES])
    return write_table(folder, {"": rows}, f"X,Y,Z,{VMTK}")


@pytest.mark.parametrize(
    ("write", "outlets"),
    [
        (project, ("v1", "v2", "v10")),
        (legacy_groups, tuple("abc")),
        (vmtk_lines, tuple("012")),
        (vmtk_tracts, tuple("012")),
        (simvascular_lines, tuple("012")),
        (swc, tuple("012")),
        (markups, tuple(f"Centerline curve ({k})" for k in (1, 3, 4))),
        (named_table, tuple(VESSELS)),
        (unmarked_table, tuple("012")),
    ],
)
def test_every_format_gives_the_tubes_in_the_order_of_the_file(tmp_path, write, outlets):
    tree = hm.Tree.from_file(write(tmp_path), scale=0.1)
    assert tree.outlets == outlets and len(tree.tubes) == 3
    assert ends_of(tree) == pytest.approx(0.1 * ENDS, abs=1e-3)
    trunk = tree.tubes[outlets[0]]
    assert trunk.length == pytest.approx(2, rel=1e-4)
    assert trunk.radius_at([0.4, 0.8, 1.5]) == pytest.approx([0.096, 0.092, 0.085], rel=1e-3)


def test_the_flow_in_a_branch_from_contours_is_poiseuilles(tmp_path):
    class Flow(hm.VesselFlow):
        density, viscosity, inflow = 0, 1, 1

    vessels = {"trunk": TRUNK, "side": SIDE}
    tree = hm.Tree.from_file(write_groups(tmp_path, vessels, ratio=1.3))
    solution = Flow(hm.HiMod(tree, modes=6)).solve()
    upstream, downstream = solution.pressure(SIDE[[20, 32], :3])
    resistance = 8 * 3 / (np.pi * 0.6**4)
    assert upstream - downstream == pytest.approx(resistance * solution.outputs["flow_side"], 2e-3)


def test_it_prints_what_it_found(tmp_path, capsys):
    vessels = {"trunk": TRUNK, "side": SIDE[::-1], "stub": line((2, 0), (5, 0), 0.5)}
    tree = hm.Tree.from_file(write_groups(tmp_path, vessels, ratio=1.21))
    text = capsys.readouterr().out
    assert "2 tube(s), 2 outlet(s)" in text and "on 'trunk' at (0, 0, 0), with radius 1:" in text
    assert re.search(r"side +trunk +[\d.]+ +0\.6 +0\.6 +0\.0% +10\.1% +reversed", text)
    assert "Dropped 'stub', which never leaves 'trunk'" in text
    assert hm.Tree.from_file(tmp_path, quiet=True).summary + "\n" == text == tree.summary + "\n"
    assert not capsys.readouterr().out


def test_a_table_of_widths_gives_channels(tmp_path):
    paths = {"main": line((0, 0), (12, 0), 2), "side": line((5, 0), (5, 6), 1)}
    path = write_table(tmp_path, {k: x[:, [0, 1, 3]] for k, x in paths.items()}, "x,y,width")
    ends = [[0, 0, 1], [12, 0, 1], [5, 6, 0.5]]
    assert ends_of(hm.Tree.from_file(path)) == pytest.approx(np.array(ends), abs=1e-6)


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_overlapping_branches_keep_their_ends_in_any_pose_unit_order_and_direction(
    tmp_path_factory, seed
):
    random = np.random.default_rng(seed)
    vessels = [line((0, 0), (16, 0), 1, 0.7)]
    for azimuth in 2 * np.pi * (np.arange(3) + random.uniform(-0.15, 0.15, 3)) / 3:
        angle, start = random.uniform(0.6, 1.8), np.array([random.uniform(7, 8), 0, 0])
        across = np.sin(angle) * np.array([np.cos(azimuth), np.sin(azimuth)])
        end = start + random.uniform(4, 8) * np.append(np.cos(angle), across)
        vessels.append(line(start, end, random.uniform(0.25, 0.7)))
    turn, shift, unit = (
        Rotation.random(rng=random),
        random.normal(size=3) * 50,
        10 ** (seed % 7 - 4),
    )
    vessels = [unit * np.column_stack([turn.apply(x[:, :3]) + shift, x[:, 3]]) for x in vessels]
    order = random.permutation(4)
    named = {f"v{k}": vessels[j][:: random.choice([-1, 1])] for k, j in enumerate(order)}
    tree = hm.Tree.from_file(write_groups(tmp_path_factory.mktemp("tree"), named, suffix=""))
    ends = np.array([vessels[0][0], *(vessels[j][-1] for j in order)])
    assert ends_of(tree) == pytest.approx(ends, abs=1e-4 * unit)


PARENT = line((0, 0), (10, 0), 1)


@pytest.mark.parametrize(
    ("others", "outlets"),
    [
        ([((10, 0), (17, 4), 0.8), ((17, -4), (10, 0), 0.8)], [(17, 4), (17, -4)]),
        ([((10.4, 0.55), (17, 4), 0.6), ((10.4, -0.55), (17, -4), 0.6)], [(17, 4), (17, -4)]),
        ([((10, -7), (10, 7), 0.8)], [(10, -7), (10, 7)]),
        ([((5, -6), (5, 6), 0.5)], [(10, 0), (5, -6), (5, 6)]),
        ([((5, 2), (5, 0), 0.5)], [(10, 0), (5, 2)]),
        ([((5, 1.2), (5, 5), 0.4)], [(10, 0), (5, 5)]),
        ([((5, -1.3), (5, 5), 0.4)], [(10, 0), (5, 5)]),
        ([((7, 0), (20, 0), 0.98)], [(20, 0)]),
    ],
    ids=["fork", "gaps", "tee", "cross", "short and backwards", "gap", "overshoot", "chain"],
)
def test_paths_are_joined_however_they_were_drawn(tmp_path, others, outlets):
    paths = dict(enumerate([PARENT, *(line(*other) for other in others)]))
    ends = ends_of(hm.Tree.from_file(write_table(tmp_path, paths)))
    assert ends[:, :2] == pytest.approx(np.array([(0, 0), *outlets]), abs=1e-3)


def test_whole_paths_that_turn_at_a_tee_get_a_trunk(tmp_path):
    paths = {y: np.vstack([PARENT, line((10, 0), (10, y), 1, 0.7)[1:]]) for y in (7, -7)}
    tree = hm.Tree.from_file(write_table(tmp_path, paths))
    assert ends_of(tree)[:, :2] == pytest.approx(np.array([(0, 0), (10, 7), (10, -7)]), abs=0.02)
    assert max(tube.fit.deviation for tube in tree.tubes.values()) < 0.2


def test_a_bypass_has_no_outlet(tmp_path):
    t = np.linspace(0, np.pi, 41)
    graft = np.column_stack([10 - 6 * np.cos(t), 5 * np.sin(t), 0 * t, 0.5 + 0 * t])
    tree = hm.Tree.from_file(write_table(tmp_path, {"trunk": TRUNK, "graft": graft}))
    assert tree.outlets == ("trunk",) and list(tree.tubes) == ["trunk", "graft"]


def test_an_outlet_is_prolonged_until_it_clears_its_sibling(tmp_path):
    side = np.vstack([PARENT[:20], line((5, 0), (9, 1.2), 1, 0.5)])
    tree = hm.Tree.from_file(write_table(tmp_path, {"main": TRUNK, "side": side}))
    x, y, _, radius = ends_of(tree)[2]
    assert y - radius > 1 - 0.01 * x and "outlet prolonged by" in tree.summary


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"inlet": "side"}, ENDS[[2, 1]]),
        ({"inlet": (40, 0, 1), "scale": 2}, 2 * ENDS[[1, 0]]),
        ({"trim": 1.9}, [TRUNK[4], TRUNK[-5]]),
    ],
)
def test_the_user_may_choose_the_inlet_and_the_ends(tmp_path, options, expected):
    ends = ends_of(hm.Tree.from_file(named_table(tmp_path), omit="twig", **options))
    assert len(ends) == 3 and ends[0] == pytest.approx(expected[0], abs=1e-6)
    assert cdist(expected[1:], ends[1:]).min() < 1e-6


@pytest.mark.parametrize(
    ("main", "cause"),
    [
        (line((0, 0), (20, 0), 0.8, 0.9), "the outlet of 'main' is 1[23]% wider"),
        (line((20, 0), (0, 0), 1), "its branches lean towards that end"),
    ],
)
def test_a_doubtful_inlet_warns_until_it_is_given(tmp_path, main, cause):
    path = write_table(tmp_path, {"main": main, "side": SIDE})
    with pytest.warns(hm.HiModWarning, match=f"inlet is taken to be on 'main'.*{cause}"):
        hm.Tree.from_file(path)
    assert ends_of(hm.Tree.from_file(path, inlet=(0, 0, 0)))[0, :3] == pytest.approx(0, abs=1e-6)


def test_an_end_that_a_thin_branch_closes_warns(tmp_path):
    path = write_table(tmp_path, {"main": PARENT, "side": line((9, 0), (16, 1), 0.6)})
    with pytest.warns(hm.HiModWarning, match="'main' gets no outlet.* only 36% of its area"):
        assert hm.Tree.from_file(path).outlets == ("side",)


@pytest.mark.parametrize(
    ("extra", "options", "message"),
    [
        ({"far": line((4, 5), (4, 9), 0.5)}, {}, r"'far' starts outside.*\(4, 5, 0\).*omit="),
        ({"": TWIG}, {}, "row 84 names no path"),
        ({"wall": TWIG}, {}, "'wall' ends in an outlet"),
        ({}, {"inlet": "aorta"}, "none of the paths 'trunk', 'side'"),
        ({}, {"inlet": (9, 9, 9)}, "no open end lies within 3 radii"),
        ({}, {"inlet": (0, 0)}, "a point of 3 coordinates"),
        ({}, {"omit": ["aorta"]}, "omit= names 'aorta'"),
        ({}, {"omit": ["trunk", "side"]}, "leaves no path"),
        ({}, {"trim": 50}, "leaves fewer than two points"),
        ({}, {"scale": -1}, "scale must be a positive number"),
    ],
)
def test_what_makes_no_tree_is_refused_by_name(tmp_path, extra, options, message):
    with pytest.raises(hm.Error, match=message):
        hm.Tree.from_file(write_table(tmp_path, {"trunk": TRUNK, "side": SIDE} | extra), **options)


def test_a_folder_must_hold_one_tree(tmp_path):
    with pytest.raises(hm.Error, match="Cannot read"):
        hm.Tree.from_file(tmp_path / "missing")
    with pytest.raises(hm.Error, match="holds no contours"):
        hm.Tree.from_file(tmp_path)
    swc(tmp_path)
    vmtk_lines(tmp_path)
    with pytest.raises(hm.Error, match=r"several centerlines, such as 'tree\.swc', 'tree\.vtp'"):
        hm.Tree.from_file(tmp_path)
    (write_groups(tmp_path, VESSELS) / "side.ctgr").write_text("<contourgroup>")
    with pytest.raises(hm.Error, match=r"side\.ctgr is not a contour group"):
        hm.Tree.from_file(tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<VTKFile", '<!DOCTYPE a [<!ENTITY e "1">]><VTKFile', "entities"),
        ('Points="', 'Points="1000000000', "more than 200,000 points"),
        ('Lines="', 'Lines="100000000000', "more than 200,000 lines"),
        ('Components="', 'Components="100000000', "more than 200,000 components"),
        (">41 98 175<", ">41 98 2000000000<", "more than 200,000 points on its lines"),
    ],
)
def test_entities_and_absurd_counts_never_reach_vtk(tmp_path, old, new, message):
    path = vmtk_lines(tmp_path)
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(hm.Error, match=message):
        hm.Tree.from_file(path)
