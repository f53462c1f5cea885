"""Curved domains: their frames, their measures, their inverses and what they refuse."""

import numpy as np
import pytest
import ufl
from scipy.interpolate import CubicSpline, make_interp_spline
from scipy.special import ellipe

import himod_rbnics as hm
from himod_rbnics.geometry.base import domain_of
from himod_rbnics.reference.shapes import Shape

T = np.linspace(0, 7, 141)
HELIX = np.column_stack([2 * np.cos(T), 2 * np.sin(T), 0.5 * T])
SPEED = np.hypot(2, 0.5)


def helix(t):
    return 2 * ufl.cos(t), 2 * ufl.sin(t), 0.5 * t


class Measure(hm.EllipticProblem):
    def bilinear_form(self, u, v, mu):
        return u * v * self.dx

    def outputs(self, u, mu):
        upper = ufl.conditional(self.x[1] + 0.3 * self.x[len(self.x) - 1] > 0, 1, 0)
        return {"volume": 1 * self.dx, "wall": 1 * self.ds("wall"), "half": upper * self.dx}


def measures(geometry):
    return Measure(hm.HiMod(geometry, 4, 1, 1)).solve().outputs


def normals(geometry, xi):
    columns = Shape(domain_of(geometry).map, {}).jacobian(xi, np.zeros((1, 2)))
    return np.moveaxis(columns / np.linalg.norm(columns, axis=1, keepdims=True), 2, 0)


@pytest.mark.parametrize(
    "curve",
    [
        {"length": 7, "centerline": helix},
        {"centerline": HELIX},
        {"centerline": np.repeat(HELIX, 2, axis=0)},
        {"centerline": make_interp_spline(T, HELIX, 5)},
        {"centerline": CubicSpline(T, HELIX.T, axis=1)},
    ],
)
def test_a_tube_has_pappus_volume_and_area_however_its_centerline_is_given(curve):
    found = measures(hm.Pipe(radius=0.5, **curve))
    assert found["volume"] == pytest.approx(np.pi / 4 * 7 * SPEED, rel=1e-6)
    assert found["wall"] == pytest.approx(np.pi * 7 * SPEED, rel=1e-6)


def test_an_elliptic_pipe_has_its_volume_its_area_and_two_equal_halves():
    found = measures(hm.Pipe(3, (2, 1)))
    expected = {"volume": 6 * np.pi, "wall": 24 * ellipe(0.75), "half": 3 * np.pi}
    assert found == pytest.approx(expected, rel=1e-10)


def test_radii_lie_at_their_unevenly_spaced_points():
    x = np.array([0, 0.1, 0.2, 0.2, 1.5, 3])
    cone = hm.Pipe(centerline=np.outer(x, [0, 0.6, 0.8]), radius=1 + x / 3)
    assert cone.length == pytest.approx(3)
    assert measures(cone)["volume"] == pytest.approx(7 * np.pi)


def test_the_frame_of_a_helix_falls_behind_frenets_by_the_torsion():
    t = np.linspace(0, 7, 50)
    tangent, first, _ = normals(hm.Pipe(7, 0.5, centerline=helix), t / 7)
    inward = -np.column_stack([np.cos(t), np.sin(t), 0 * t])
    parts = (first * inward).sum(axis=1) + 1j * (first * np.cross(tangent, inward)).sum(axis=1)
    assert parts == pytest.approx(np.exp(-1j * t * 0.5 / SPEED), abs=1e-8)


def test_the_frame_survives_a_straight_stretch_and_an_inflection():
    def curve(s):
        wiggle = ufl.conditional(s > 2.3, 0.3 * ufl.sin(s - 2.3) ** 3, 0)
        return s, 0.6 * wiggle, 0.8 * wiggle

    across = np.array([0, -0.8, 0.6])
    frame = normals(hm.Pipe(9, 0.2, centerline=curve, up=across), np.linspace(0, 1, 200))
    assert frame[2] == pytest.approx(np.tile(across, (200, 1)), abs=1e-8)


@pytest.mark.parametrize(
    "geometry",
    [
        lambda: hm.Pipe(14, (lambda t: 1 - t / 20, 1.4), centerline=helix),
        lambda: hm.Duct(7, 2, 0.3, centerline=helix),
        lambda: hm.Channel(6, width=1.9, centerline=lambda s: (ufl.cos(s), ufl.sin(s))),
    ],
)
def test_points_are_found_in_coils_that_nearly_touch(geometry):
    shape, random = Shape(domain_of(geometry()).map, {}), np.random.default_rng(0)
    xi = random.uniform(-0.05, 1.05, 2000).clip(0, 1)
    eta = random.normal(size=(2000, shape.map.section.dimension))
    eta /= np.maximum(shape.map.section.gauge(eta), 1)[:, None]
    found = shape.locate(shape.position(xi, eta), tolerance=1e-8)
    assert found[0] == pytest.approx(xi, abs=1e-10)
    assert found[1] == pytest.approx(eta, abs=1e-9)
    with pytest.raises(hm.Error, match="outside"):
        shape.locate(np.zeros((1, shape.map.dimension)), tolerance=1e-8)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hm.Pipe(3, 0.6, centerline=lambda s: (s, (s - 1) ** 2, 0)), r"s = 1, .* is 1\.2 "),
        (lambda: hm.Channel(3, centerline=lambda s: (s, 2 * (s - 2) ** 2)), r"s = 2, .* is 2 "),
        (lambda: hm.Pipe(2, 0.1, centerline=lambda s: (s, abs(s - 0.9), 0)), "jumps at s = 0.9"),
        (lambda: hm.Pipe(centerline=[[0, 0, 0], [1, 0, 0], [0, 0, 0]]), "turns back .* s = 1"),
        (lambda: hm.Pipe(2, lambda x: abs(x - 1)), "touch"),
        (lambda: hm.Pipe(centerline=HELIX[:, :2]), r"\(n, 3\)"),
        (lambda: hm.Pipe(centerline=[[1, 2, 3]] * 4), "distinct"),
        (lambda: hm.Pipe(5, centerline=HELIX), "own length"),
        (lambda: hm.Pipe(centerline=[[0, 0, 0], [1, 0, 0]], up=(1, 0, 0)), "parallel"),
        (lambda: hm.Pipe(1, center=0.3), "pair"),
        (lambda: hm.Pipe(), "length"),
        (lambda: hm.Duct(1, 1, "high"), "height"),
    ],
)
def test_a_bad_shape_is_refused_with_its_cause(make, message):
    with pytest.raises(hm.Error, match=message):
        make()


def test_a_function_on_the_fiber_is_a_size():
    import dolfinx

    width = dolfinx.fem.Function(
        dolfinx.fem.functionspace(hm.HiMod(hm.Channel(2), 4).fiber, ("Lagrange", 2))
    )
    width.interpolate(lambda x: 1 + x[0] ** 2)
    assert measures(hm.Channel(2, width=width))["volume"] == pytest.approx(2 + 8 / 3)
    assert measures(hm.Channel(2, width=lambda x: 1 + width))["volume"] == pytest.approx(4 + 8 / 3)
