import meshio
import numpy as np
import pytest
import ufl
from matplotlib.figure import Figure

import himod_rbnics as hm
from himod_rbnics.output.sampling import wall_rule
from himod_rbnics.reference.quadrature import Axis
from himod_rbnics.solutions.solution import main_field


class Driven(hm.StokesProblem):
    def bilinear_form(self, u, v, mu):
        return ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx

    def dirichlet(self, mu):
        return {"wall": 0, "inlet": hm.flow_rate(self, np.pi / 2), "outlet": hm.normal_flow(self)}


class Plane(hm.EllipticProblem):
    def bilinear_form(self, u, v, mu):
        return ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx

    def dirichlet(self, mu):
        return dict.fromkeys(("inlet", "outlet", "wall"), self.x[0] + 2 * self.x[1] - self.x[2])


@pytest.fixture(scope="module")
def poiseuille():
    """u = 1 - r^2 along the direction (0.6, 0.8, 0), and p = 4 (5 - s)."""
    return Driven(hm.HiMod(hm.Pipe(centerline=[[0, 0, 0], [3, 4, 0]]), 3, modes=3)).solve()


def test_the_overview_shows_poiseuilles_pressure_shear_and_mean_speed(poiseuille, tmp_path):
    figure = poiseuille.plot(tmp_path / "u.png", title="Poiseuille", at=[1, 4])
    pressure, shear, speed = (ax.lines[0].get_xydata() for ax in figure.subfigs[2].axes)
    assert pressure[:, 1] == pytest.approx(4 * (5 - pressure[:, 0]), abs=1e-8)
    assert shear[:, 1] == pytest.approx(2)
    assert speed[:, 1] == pytest.approx(0.5)
    assert [ax.get_title() for ax in figure.subfigs[1].axes] == ["A: s = 1", "B: s = 4"]
    assert (tmp_path / "u.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "expected"),
    [({}, (0, 1)), ({"view": "wall"}, (0, 2)), ({"view": "section", "component": 1}, (0, 0.8))],
)
def test_one_view_goes_into_ordinary_axes(poiseuille, options, expected):
    ax = Figure().subplots()
    assert poiseuille.plot(ax=ax, **options) is ax.figure
    assert ax.child_axes[0].get_ylim() == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    "options", [{"view": "top"}, {"at": 6}, {"at": "1"}, {"view": "wall", "at": 1}]
)
def test_bad_views_and_positions_are_refused(poiseuille, options):
    with pytest.raises(hm.Error, match=r"view must|at takes"):
        poiseuille.plot(**options)


def test_the_wall_of_a_cone_has_its_slant_area():
    cone = hm.Pipe(4, lambda x: 4 - 0.75 * x)
    shape = main_field(Plane(hm.HiMod(cone, 2, modes=3)).solve()).shape
    xi, weights = (x.ravel() for x in Axis(np.array([0.0, 1])).rule(2))
    assert weights @ wall_rule(shape, xi)[1].sum(axis=1) == pytest.approx(np.pi * (4 + 1) * 5)


@pytest.mark.parametrize(
    ("space", "volume"),
    [
        (lambda: hm.HiMod(hm.Pipe(2, lambda x: 1 - x / 4), 3, modes=3), 7 * np.pi / 6),
        (lambda: hm.HiMod(hm.Duct(2, lambda x: 1 + x, 0.5), 3, modes=2), 2),
    ],
)
def test_a_linear_field_is_exact_in_paraview_and_in_dolfinx(space, volume, tmp_path):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    solution, slopes = Plane(space()).solve(), [1, 2, -1]
    mesh = meshio.read(path := solution.export(tmp_path / "u.vtu"))
    assert mesh.point_data["u"] == pytest.approx(mesh.points @ slopes, abs=1e-9)
    reader, sizes = vtkXMLUnstructuredGridReader(), vtkCellSizeFilter()
    reader.SetFileName(str(path))
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    volumes = vtk_to_numpy(sizes.GetOutput().GetCellData().GetArray("Volume"))
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(volume, rel=4e-3)  # a polygon of 48 sides lacks 0.29%
    function = solution.to_dolfinx()
    nodes = function.function_space.tabulate_dof_coordinates()
    assert function.x.array == pytest.approx(nodes @ slopes, abs=1e-9)
