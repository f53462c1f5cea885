"""The wall, the volume and the pictures of a tree."""

import meshio
import numpy as np
import pytest
from scipy.special import ellipe

import himod_rbnics as hm
from himod_rbnics.errors import ArgumentError
from himod_rbnics.geometry.base import domain_of
from himod_rbnics.output.tree.branches import Branches
from himod_rbnics.output.tree.meshes import wall_mesh

HOST, SIDE, RADIUS = 8, 4, 0.5  # a tube of radius 1, and a thinner one square to it
NAME = "$x_$ <b>"


class Linear(hm.EllipticProblem):
    """Its solution is x."""

    def bilinear_form(self, u, v, mu):
        return u * v * self.dx

    def linear_form(self, v, mu):
        return self.x[0] * v * self.dx


def tee(shapes, dimension):
    host = shapes.between((0, 0), (HOST, 0), 1, dimension)
    return hm.Tree({"host": host, NAME: shapes.between((3, 0), (3, SIDE), RADIUS, dimension)})


@pytest.fixture(scope="module")
def shape(shapes):
    return domain_of(tee(shapes, 3)).shape({})


@pytest.fixture(scope="module")
def solution(shapes):
    return Linear(hm.HiMod(tee(shapes, 3), modes=3)).solve()


def depth(points):
    """How far points lie inside the union of the two cylinders."""
    x, y, z = points.T
    return np.maximum(1 - np.hypot(y, z), np.where(y > 0, RADIUS - np.hypot(x - 3, z), -1))


def test_the_wall_has_no_inner_surface_and_the_area_of_two_crossing_cylinders(shape):
    wall = wall_mesh(shape)
    assert np.abs(depth(wall.points)).max() < 1e-3
    z = RADIUS * np.sin(np.linspace(0, 2 * np.pi, 400, endpoint=False))
    mouth = 2 * np.pi * np.mean((RADIUS**2 - z**2) / np.sqrt(1 - z**2))
    buried = 4 * RADIUS * ellipe(RADIUS**2)
    area = 2 * np.pi * (HOST + RADIUS * SIDE) - mouth - buried
    assert wall.weights.sum() == pytest.approx(area, rel=2e-3)


def test_the_wall_faces_outwards_and_only_its_ends_are_open(shape):
    wall = wall_mesh(shape)
    a, b, c = wall.points[wall.cells.T]
    # By Gauss's theorem, the normals of the wall cancel those of the ends. The host's two cancel.
    normals = np.cross(b - a, c - a).sum(axis=0) / 2
    assert normals == pytest.approx([0, -np.pi * RADIUS**2, 0], abs=5e-3)


def test_a_branch_starts_at_its_hosts_distance_from_the_inlet(shape):
    branches = Branches(shape)
    host, side = (branches.path[rows] for rows in branches.rows)
    assert host[[0, -1]] == pytest.approx([0, HOST], abs=1e-6)
    assert side[-1] == pytest.approx(3 + SIDE, abs=0.51)
    assert side[0] == pytest.approx(3, abs=1e-3)


def test_the_exported_volume_fills_the_union_once_and_carries_the_field(solution, tmp_path):
    mesh = meshio.read(solution.export(tmp_path / "u.vtu"))
    corners = mesh.points[mesh.cells_dict["tetra"]]
    volumes = np.linalg.det(corners[:, 1:] - corners[:, :1]) / 6
    z = RADIUS * np.sin(np.linspace(0, 2 * np.pi, 400, endpoint=False))
    buried = 2 * np.pi * np.mean((RADIUS**2 - z**2) * np.sqrt(1 - z**2))
    assert volumes.min() > -1e-9
    assert volumes.sum() == pytest.approx(np.pi * (HOST + RADIUS**2 * SIDE) - buried, rel=5e-3)
    assert depth(mesh.points).min() > -1e-6
    assert mesh.point_data["u"] == pytest.approx(mesh.points[:, 0], abs=1e-4)


def test_a_plane_tree_is_exported_with_the_area_of_its_union(shapes, tmp_path):
    mesh = meshio.read(Linear(hm.HiMod(tee(shapes, 2), modes=2)).solve().export(tmp_path / "u.vtu"))
    corners = mesh.points[mesh.cells_dict["triangle"], :2]
    area = np.linalg.det(corners[:, 1:] - corners[:, :1]).sum() / 2
    assert area == pytest.approx(2 * HOST + 2 * RADIUS * (SIDE - 1), rel=1e-3)
    assert mesh.point_data["u"] == pytest.approx(mesh.points[:, 0], abs=1e-4)


def test_the_overview_names_the_ends_as_text_and_draws_each_tubes_means(solution, tmp_path):
    figure = solution.plot(tmp_path / "u.png", at={"host": 6})
    names = {text.get_text() for text in figure.axes[0].texts if text.get_visible()}
    assert {"inlet", "host", NAME} <= names
    host, side = figure.subfigs[-1].axes[0].lines
    assert host.get_ydata() == pytest.approx(host.get_xdata(), abs=1e-4)
    assert side.get_ydata() == pytest.approx(3, abs=1e-4)


@pytest.mark.parametrize(
    ("at", "message"),
    [(2.0, "positions by tube"), ({"other": 1}, "names no tube"), ({"host": 9}, "no section at 9")],
)
def test_a_section_that_the_tree_does_not_have_is_refused(solution, at, message):
    with pytest.raises(ArgumentError, match=message):
        solution.plot(view="section", at=at)
