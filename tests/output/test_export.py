import errno
import subprocess
import sys

import meshio
import numpy as np
import pytest

import himod_rbnics as hm
from himod_rbnics.output.export import connect


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".xdmf", ".VTU"])
def test_a_flow_reads_back_from_one_file_with_three_components(flow, tmp_path, suffix):
    path = flow.export(tmp_path / f"flow{suffix}")
    assert list(tmp_path.iterdir()) == [path]
    mesh = meshio.read(path)
    x, y, z = mesh.points.T
    expected = np.column_stack([1 - 4 * y**2, 0 * y, z])
    np.testing.assert_allclose(mesh.point_data["velocity"], expected, atol=1e-11)
    np.testing.assert_allclose(mesh.point_data["pressure"].ravel(), 8 * (2 - x), atol=1e-10)


def test_the_cells_turn_counterclockwise_and_fill_the_domain(plane, tmp_path):
    mesh = meshio.read(plane.export(tmp_path / "u.vtu"))
    x, y, _ = mesh.points[mesh.cells_dict["quad"]].T
    areas = (x * np.roll(y, -1, axis=0) - y * np.roll(x, -1, axis=0)).sum(axis=0) / 2
    assert areas.min() > 0
    assert areas.sum() == pytest.approx(8 / 3, rel=1e-5)
    np.testing.assert_allclose(mesh.point_data["u"], 1 + mesh.points @ [2, -3, 0], atol=1e-12)


def test_linear_cells_resolve_a_parabola(flow, tmp_path):
    mesh = meshio.read(flow.export(tmp_path / "u.vtu"))
    cells = mesh.cells_dict["quad"]
    y = mesh.points[cells, 1].mean(axis=1)
    assert np.abs(mesh.point_data["velocity"][cells, 0].mean(axis=1) - 1 + 4 * y**2).max() < 1e-3


def test_a_failed_export_leaves_the_old_file(plane, tmp_path, monkeypatch):
    def fail(path, *_, **__):
        path.write_text("half")
        raise KeyboardInterrupt

    (path := tmp_path / "u.vtu").write_text("old")
    monkeypatch.setattr(meshio, "write", fail)
    with pytest.raises(KeyboardInterrupt):
        plane.export(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "message"), [("u.stl", "ending in .vtu"), ("no/u.vtu", "No such")]
)
def test_a_bad_path_is_refused(plane, tmp_path, name, message):
    with pytest.raises(hm.Error, match=message):
        plane.export(tmp_path / name)


def test_a_loaded_model_plots_and_exports_without_fenics_or_pyplot(flow_problem, tmp_path):
    problem = flow_problem(hm.HiMod(hm.Channel(2), cells=4, modes=3))
    problem.offline(hm.PODGalerkin(), training=3).save(tmp_path / "model.npz")
    script = """
import sys
sys.modules.update(dict.fromkeys(["ufl", "dolfinx", "basix", "matplotlib.pyplot"]))
import himod_rbnics as hm
rom = hm.load("model.npz")
solution = rom.reconstruct(rom.solve([16]))
solution.plot("u.png")
solution.export("u.vtu")
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert meshio.read(tmp_path / "u.vtu").point_data["velocity"].max() == pytest.approx(1)
    assert (tmp_path / "u.png").read_bytes().startswith(b"\x89PNG")


def test_a_solid_is_filled_with_right_handed_hexahedra(solid, tmp_path):
    mesh = meshio.read(solid.export(tmp_path / "u.vtu"))
    corners = mesh.points[mesh.cells_dict["hexahedron"]]
    volumes = np.linalg.det(corners[:, [1, 3, 4]] - corners[:, :1])
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(4)
    np.testing.assert_allclose(mesh.point_data["u"], 6 * mesh.points.prod(axis=1), atol=1e-12)


def test_the_axis_and_the_seam_of_a_polar_grid_are_joined():
    x, r, angle = np.meshgrid([0, 1], [0, 0.5, 1], np.linspace(0, 2 * np.pi, 9), indexing="ij")
    points, cells, _ = connect(np.stack([x, r * np.cos(angle), r * np.sin(angle)], axis=-1))
    assert (len(points), len(cells)) == (2 * (1 + 2 * 8), 2 * 8)


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])
def test_a_full_disk_is_named(flow, tmp_path, monkeypatch, suffix):
    def write(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(meshio, "write", write)
    with pytest.raises(hm.Error, match=f"flow{suffix}.*No space left"):
        flow.export(tmp_path / f"flow{suffix}")
