"""Solutions in time: slices, curves, animations and series for ParaView."""

from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import ufl
from PIL import Image

import himod_rbnics as hm


@hm.Unsteady(end=1, step=0.25, keep=2)
class Warming(hm.EllipticProblem):
    """u = 2 t."""

    def bilinear_form(self, u, v, mu):
        return ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx

    def linear_form(self, v, mu):
        return 2 * v * self.dx

    def outputs(self, u, mu):
        return {"cost in $ or $": u * self.dx}


@pytest.fixture(scope="module")
def run():
    return Warming(hm.HiMod(hm.Channel(1), cells=2, modes=1)).solve()


def test_a_slice_has_its_own_times_outputs_and_fields(run):
    late = run[1:]
    assert late.times == pytest.approx([0.25, 0.5, 0.75, 1])
    assert late.outputs["cost in $ or $"] == pytest.approx(2 * late.times)
    assert late([0.5, 0]) == pytest.approx([1, 2])
    assert late[1].norm() == pytest.approx(1)


@pytest.mark.parametrize(
    "index", [5, 1, 0.5, slice(1, 2), slice(0.5, None), slice(0, 4, 0)], ids=str
)
def test_a_step_that_is_not_there_is_refused(run, index):
    with pytest.raises(hm.Error):
        run[index]


def test_a_scalar_has_no_pressure(run):
    assert not hasattr(run, "pressure")


def test_the_distance_is_the_largest_at_the_times_in_common(run):
    class Faster(Warming):
        def linear_form(self, v, mu):
            return 5 * v * self.dx

    other = Faster(hm.HiMod(hm.Channel(1), cells=3, modes=2)).solve(hm.Unsteady(0.7, 0.1))
    assert hm.distance(run, other) == pytest.approx(1.5)
    assert hm.distance(run, other, relative=True) == pytest.approx(0.6)


def test_the_plot_shows_each_output_against_time(run, tmp_path):
    (ax,) = run.plot(tmp_path / "curves.png").axes
    assert ax.get_ylabel() == "cost in $ or $"
    assert ax.lines[0].get_xydata() == pytest.approx(np.outer(run.times, [1, 2]))
    with Image.open(tmp_path / "curves.png") as picture:
        assert picture.width > 500


@pytest.mark.parametrize(
    "geometry",
    [hm.Channel(1), hm.Pipe(1, 0.2, centerline=lambda s: (ufl.sin(s), 1 - ufl.cos(s), 0))],
    ids=["2D", "bent"],
)
def test_an_animation_has_a_frame_for_each_kept_step_on_one_colour_scale(geometry, tmp_path):
    Warming(hm.HiMod(geometry, cells=2, modes=1)).solve().plot(tmp_path / "film.gif", fps=5)
    greens = []
    with Image.open(tmp_path / "film.gif") as film:
        for frame in range(film.n_frames):
            film.seek(frame)
            greens.append(film.convert("RGB").getpixel((film.width // 2, film.height // 3))[1])
        assert film.info["duration"] == 200
    assert greens == pytest.approx([1, 145, 231], abs=15)  # the ends and the middle of viridis


def test_the_series_lists_a_file_with_the_field_at_each_kept_time(run, tmp_path):
    index = run.export(tmp_path / "a <b> & c.pvd")
    entries = [entry.attrib for entry in ElementTree.parse(index).iter("DataSet")]
    assert [float(entry["timestep"]) for entry in entries] == [0, 0.5, 1]
    for entry in entries:
        field = meshio.read(tmp_path / entry["file"]).point_data["u"]
        assert field == pytest.approx(2 * float(entry["timestep"]))


def test_bad_requests_are_refused_and_write_nothing(run, tmp_path):
    with pytest.raises(hm.Error, match=r"\.pvd"):
        run.export(tmp_path / "series.vtu")
    with pytest.raises(hm.Error, match="two steps"):
        run[-1:].plot(tmp_path / "film.gif")
    with pytest.raises(hm.Error, match="fps"):
        run.plot(tmp_path / "film.gif", fps=0)
    with pytest.raises(hm.Error, match="colour"):
        run.plot(colour="red")
    assert not list(tmp_path.iterdir())
