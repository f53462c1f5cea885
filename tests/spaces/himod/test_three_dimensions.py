"""Pipes and ducts, against closed forms, published numbers and dolfinx."""

import tracemalloc

import numpy as np
import pytest
import ufl
from ufl import dot, grad, inner

import himod_rbnics as hm
from himod_rbnics.problems.problem import truth_of


class Driven(hm.StokesProblem):
    """A unit pressure on the inlet."""

    def bilinear_form(self, u, v, mu):
        return inner(grad(u), grad(v)) * self.dx

    def linear_form(self, v, mu):
        return hm.pressure_load(self, v, inlet=1)

    def dirichlet(self, mu):
        return {"wall": 0, "inlet": hm.normal_flow(self), "outlet": hm.normal_flow(self)}

    def outputs(self, u, p, mu):
        slip = u - dot(u, self.n) * self.n
        return {
            "flux": dot(u, self.n) * self.ds("outlet"),
            "force": p * self.ds("inlet"),
            "slip": slip**2 * self.ds(("inlet", "outlet")),
        }


class Pumped(Driven):
    parameters = {"q": (1, 3), "p": (0, 9)}

    def linear_form(self, v, mu):
        return hm.pressure_load(self, v, outlet=mu.p)

    def dirichlet(self, mu):
        return super().dirichlet(mu) | {"inlet": hm.flow_rate(self, mu.q)}


class Diffusion(hm.EllipticProblem):
    def bilinear_form(self, u, v, mu):
        return inner(grad(u), grad(v)) * self.dx

    def dirichlet(self, mu):
        return {"wall": 0}


def variant(base, **methods):
    return type("Variant", (base,), methods)


def flux(discretization):
    return Driven(discretization).solve().outputs["flux"]


def helical_pipe(scale=1.0):
    def centerline(s):
        t = s / scale
        return scale * ufl.cos(t), scale * ufl.sin(t), scale * t / 2

    return hm.Pipe(2 * scale, lambda s: 0.4 * scale - 0.05 * s, centerline=centerline)


def stenosis():
    def bump(x):
        return ufl.exp(-2 * (x - 5) ** 2)

    return hm.Pipe(10, lambda x: 0.5 * (1 - 0.5 * bump(x)), (lambda x: 0.15 * bump(x), 0))


@pytest.mark.parametrize(
    ("geometry", "options", "expected"),
    [
        (hm.Pipe(3, 2), {}, 2 * np.pi / 3),
        (hm.Pipe(3, 2, (1, -4)), {"axisymmetric": True}, 2 * np.pi / 3),
        (hm.Pipe(3, (2, 1)), {"modes": 1}, 2 * np.pi / 15),
        (hm.Pipe(centerline=[[1, 1, 1], [1, 1, -2]], radius=2), {}, 2 * np.pi / 3),
        (hm.Pipe(centerline=[[0, 0, 0], [1, 2, 2]], radius=2), {}, 2 * np.pi / 3),
        (hm.Channel(centerline=[[0, 0], [-3, 4]], width=2), {}, 2 / 15),
    ],
)
def test_poiseuille_flow_is_exact(geometry, options, expected):
    assert flux(hm.HiMod(geometry, 3, **options)) == pytest.approx(expected, rel=1e-12)


def test_a_flow_rate_and_a_pressure_give_poiseuilles_fields_in_a_slanted_pipe():
    axis, across = np.array([1, 2, 2]) / 3, np.array([0, 1, -1]) / np.sqrt(2)
    solution = Pumped(hm.HiMod(hm.Pipe(centerline=[0 * axis, 3 * axis]), 2)).solve([2, 5])
    point = axis + 0.5 * across
    assert solution.velocity(point) == pytest.approx(3 / np.pi * axis)
    assert solution.pressure(point) == pytest.approx(5 + 32 / np.pi)


def test_the_square_duct_has_its_friction_factor():
    assert 0.5 / flux(hm.HiMod(hm.Duct(1), 1, modes=9)) == pytest.approx(14.22708, abs=1e-5)
    educated = hm.HiMod(hm.Duct(1), 1, modes=9, basis=hm.Educated())
    assert 0.5 / flux(educated) == pytest.approx(14.22708, rel=2e-3)


@pytest.mark.parametrize("sizes", [(2, 1), (1, 2)])
def test_a_ducts_flow_rate_is_developed(sizes):
    outputs = Pumped(hm.HiMod(hm.Duct(1, *sizes), 2, modes=7)).solve([1, 0]).outputs
    # Saint-Venant's torsion constant of a 2 x 1 rectangle is 2 x 0.22868, and four times the flux.
    assert outputs["flux"] == pytest.approx(1, rel=2e-5)
    assert outputs["force"] == pytest.approx(4 / 0.22868, rel=2e-4)


@pytest.mark.filterwarnings("ignore:The cell Peclet")
@pytest.mark.parametrize("options", [{"axisymmetric": True}, {"modes": 45}])
def test_the_graetz_tube_has_its_nusselt_number(options):
    class Graetz(hm.EllipticProblem):
        def bilinear_form(self, u, v, mu):
            speed = 1 - self.x[1] ** 2 - self.x[2] ** 2
            return (speed * u.dx(0) * v + u.dx(1) * v.dx(1) + u.dx(2) * v.dx(2)) * self.dx

        def dirichlet(self, mu):
            return {"wall": 0, "inlet": 1 - self.x[1] ** 2 - self.x[2] ** 2}

    cells = np.linspace(0, 1, 41) ** 2
    solution = Graetz(hm.HiMod(hm.Pipe(1, 1), cells, 5, **options)).solve()
    upstream, downstream = solution([[0.5, 0, 0], [0.9, 0, 0]])
    assert np.log(upstream / downstream) / 0.8 == pytest.approx(3.656793458, abs=1e-5)


def test_the_stenosis_has_the_reference_flux():
    assert flux(hm.HiMod(stenosis(), 60, 4, 21)) == pytest.approx(1.1340025594e-3, rel=1e-7)


class Transport(hm.EllipticProblem):
    @property
    def exact(self):
        return ufl.sin(2 * self.x[0] + self.x[2]) * ufl.exp(self.x[1])

    def bilinear_form(self, u, v, mu):
        return (inner(grad(u), grad(v)) + (3 * u.dx(2) + u) * v) * self.dx

    def linear_form(self, v, mu):
        u = self.exact
        source = -ufl.div(grad(u)) + 3 * u.dx(2) + u
        return source * v * self.dx + dot(grad(u), self.n) * v * self.ds("outlet")

    def dirichlet(self, mu):
        return {"wall": self.exact, "inlet": self.exact}


class Swirling(Driven):
    @property
    def exact(self):
        x, y, z = self.x
        return ufl.as_vector([ufl.sin(2 * y), ufl.cos(2 * z), ufl.exp(x)])

    def linear_form(self, v, mu):
        stress = grad(self.exact) - ufl.sin(self.x[0] + self.x[2]) * ufl.Identity(3)
        return -dot(ufl.div(stress), v) * self.dx + dot(stress * self.n, v) * self.ds("outlet")

    def dirichlet(self, mu):
        return {"wall": self.exact, "inlet": self.exact}


@pytest.mark.parametrize(
    ("kind", "exact"),
    [
        (Transport, lambda x, y, z: np.sin(2 * x + z) * np.exp(y)),
        (Swirling, lambda x, y, z: np.column_stack([np.sin(2 * y), np.cos(2 * z), np.exp(x)])),
    ],
)
def test_errors_fall_exponentially_with_the_modes_in_a_helical_tapering_pipe(kind, exact):
    t = np.linspace(0.2, 1.8, 9)
    points = np.column_stack([1.2 * np.cos(t), 1.2 * np.sin(t), t / 2 + 0.1])
    solutions = [kind(hm.HiMod(helical_pipe(), 4, 7, modes)).solve() for modes in (1, 6, 15)]
    errors = np.array([np.abs(s(points) - exact(*points.T)).max() for s in solutions])
    assert (errors[1:] < errors[:-1] / 20).all()


@pytest.mark.parametrize(("cell_type", "cells"), [("hexahedron", (8, 5)), ("tetrahedron", (12, 6))])
def test_dolfinx_agrees_on_a_helical_pipe_with_no_tangential_velocity(cell_type, cells):
    modal = Driven(hm.HiMod(helical_pipe(), 16)).solve()
    full = Driven(hm.FullOrder(helical_pipe(), cells, cell_type=cell_type)).solve()
    assert modal.outputs["flux"] == pytest.approx(full.outputs["flux"], rel=3e-3)
    assert hm.distance(modal.velocity, full.velocity, relative=True) < 2e-2
    assert max(modal.outputs["slip"], full.outputs["slip"]) < 1e-25


@pytest.mark.parametrize(
    ("geometry", "across"), [(hm.Duct(2, lambda x: 1 + x / 4, 0.8), 2), (helical_pipe(), 2)]
)
def test_dolfinx_agrees_on_wall_data(geometry, across):
    modal = Transport(hm.HiMod(geometry, 8, 3)).solve()
    full = Transport(hm.FullOrder(geometry, (8, across), 3)).solve()
    assert hm.distance(modal, full, relative=True) < 1e-3


def test_a_curved_channel_has_the_flux_of_deans_closed_form():
    bend = hm.Channel(2, centerline=lambda s: (1.5 * ufl.cos(s), 1.5 * ufl.sin(s)))
    # Between the radii 1 and 2, with a pressure that falls by 1/2 for each radian.
    expected = (3 - 16 / 3 * np.log(2) ** 2) / 16
    assert flux(hm.HiMod(bend, 16, 3)) == pytest.approx(expected, rel=1e-6)


def test_metres_and_millimetres_agree():
    big, small = (Pumped(hm.HiMod(helical_pipe(k), 8, modes=6)).solve([2, 0]) for k in (1, 1e-3))
    point = np.array([np.cos(1), np.sin(1), 0.6])
    assert small.velocity(1e-3 * point) == pytest.approx(1e6 * big.velocity(point), rel=1e-9)
    assert small.pressure(1e-3 * point) == pytest.approx(1e9 * big.pressure(point), rel=1e-9)


def test_sizes_and_length_follow_the_parameters():
    pipe = hm.Pipe(lambda mu: mu.q, lambda x, mu: (mu.p, 1))
    problem = variant(Driven, parameters={"q": (1, 3), "p": (1, 2)})(hm.HiMod(pipe, 2, modes=3))
    assert problem.solve([3, 2]).outputs["flux"] == pytest.approx(2 * np.pi / 15)


def test_a_bend_follows_its_parameter_and_is_refused_when_it_is_too_tight():
    def arc(s, mu):
        return mu.r * ufl.sin(s / mu.r), mu.r * (1 - ufl.cos(s / mu.r)), 0

    kind = variant(
        Diffusion,
        parameters={"r": (0.4, 2)},
        outputs=lambda self, u, mu: {"y": self.x[1] * self.dx},
    )
    problem = kind(hm.HiMod(hm.Pipe(1, 0.5, centerline=arc), 2, modes=1))
    moment = np.pi / 4 * (2 - (4 + 1 / 16) * np.sin(0.5))
    assert problem.solve([2]).outputs["y"] == pytest.approx(moment)
    with pytest.raises(hm.Error, match=r"too tight for r=0\.4"):
        problem.solve([0.4])
    with pytest.raises(hm.Error, match="turns with the parameters"):
        variant(Driven, parameters={"r": (1, 2)})(problem.discretization).solve([1])


def test_a_saved_model_evaluates_its_fields_in_a_curved_pipe(tmp_path):
    problem = Pumped(hm.HiMod(helical_pipe(), 6, modes=[3, 3, 6, 10, 6, 3]))
    problem.offline(hm.PODGalerkin(n_max=4), training=6).save(tmp_path / "pipe.npz")
    rom = hm.load(tmp_path / "pipe.npz")
    loaded, truth = rom.reconstruct(rom.solve([2, 4])), problem.solve([2, 4])
    points = [[np.cos(1), np.sin(1), 0.6], [np.cos(2), np.sin(2), 1]]
    assert loaded.velocity(points) == pytest.approx(truth.velocity(points), rel=1e-7)
    assert loaded.pressure(points) == pytest.approx(truth.pressure(points), rel=1e-7)


@pytest.mark.parametrize("spin", [0, 1])
def test_the_axisymmetric_space_gives_the_same_flow_with_fewer_unknowns(spin):
    def dirichlet(self, mu):
        x, y, z = self.x
        return {"wall": (0, -spin * x * z, spin * x * y), "inlet": hm.flow_rate(self, 1)}

    pipe, kind = (
        hm.Pipe(2, lambda x: 1 - 0.3 * ufl.sin(x) ** 2),
        variant(Driven, dirichlet=dirichlet),
    )
    radial, whole = (
        kind(hm.HiMod(pipe, 8, modes=3, axisymmetric=True)),
        kind(hm.HiMod(pipe, 8, modes=21)),
    )
    assert hm.distance(radial.solve(), whole.solve(), "H1", relative=True) < 1e-9
    free = ~truth_of(radial).space.fixed
    assert np.count_nonzero(free) == 3 * (16 * (2 + spin) + 9)


@pytest.mark.parametrize(
    ("base", "methods"),
    [
        (Driven, {"linear_form": lambda self, v, mu: 1e-6 * v[2] * self.dx}),
        (Driven, {"dirichlet": lambda self, mu: {"wall": 0, "inlet": (None, 0, None)}}),
        (Diffusion, {"dirichlet": lambda self, mu: {"wall": self.x[1]}}),
        (Diffusion, {"bilinear_form": lambda self, u, v, mu: (u + u.dx(1)) * v * self.dx}),
        (
            Diffusion,
            {
                "linear_form": lambda self, v, mu: (
                    ufl.exp(-900 * ((self.x[0] - 1) ** 2 + (self.x[2] - 0.5) ** 2)) * v * self.dx
                )
            },
        ),
    ],
)
def test_a_problem_that_is_not_axisymmetric_is_refused(base, methods):
    with pytest.raises(hm.Error, match="not axisymmetric"):
        variant(base, **methods)(hm.HiMod(hm.Pipe(2), 4, axisymmetric=True)).solve()


@pytest.mark.parametrize("geometry", [stenosis(), hm.Pipe(1, (1, 2)), hm.Duct(1), helical_pipe()])
def test_a_shape_that_is_not_axisymmetric_is_refused(geometry):
    with pytest.raises(hm.Error, match="straight Pipe"):
        hm.HiMod(geometry, axisymmetric=True)


def test_end_data_are_refused_on_a_wall():
    kind = variant(Driven, dirichlet=lambda self, mu: {"wall": hm.normal_flow(self)})
    with pytest.raises(hm.Error, match="inlet and the outlet only"):
        kind(hm.HiMod(hm.Pipe(1), 2)).solve()


@pytest.mark.parametrize("basis", ["polynomial", "educated"])
def test_the_default_pressure_modes_are_stable_on_short_cells_too(basis):
    coarse, fine = (
        Driven(hm.HiMod(hm.Pipe(0.5, 0.4), cells, basis=basis)).stability_factor()
        for cells in (2, 16)
    )
    assert fine > 0.95 * coarse > 0.4


def test_refinement_reaches_the_reference_flux_in_the_stenosis():
    refined = hm.refine(Driven(hm.HiMod(stenosis(), 10, 3, 1)), 2e-3)
    assert refined.solve().outputs["flux"] == pytest.approx(1.1340025594e-3, rel=1e-3)
    assert refined.discretization.modes[0] < refined.discretization.modes.max()


def test_memory_peaks_below_three_times_the_factors():
    problem = Driven(hm.HiMod(helical_pipe(), 100))
    tracemalloc.start()
    problem.solve()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    # Each cell is eliminated in one dense front of 9 velocity and 2 pressure blocks of 15 modes.
    assert peak < 3 * 8 * 100 * (11 * 15) ** 2


def test_inertia_and_lopsided_outputs_are_right_in_the_axisymmetric_space():
    class Jet(hm.NavierStokesProblem):
        bilinear_form = Driven.bilinear_form

        def dirichlet(self, mu):
            return {"wall": 0, "inlet": hm.flow_rate(self, 10)}

        def outputs(self, u, p, mu):
            return {"radial": u[1] ** 2 * self.dx, "energy": u**2 * self.dx}

    pipe = hm.Pipe(2, lambda x: 1 - 0.3 * ufl.sin(x) ** 2)
    radial = Jet(hm.HiMod(pipe, 6, modes=2, axisymmetric=True)).solve()
    assert radial.outputs == pytest.approx(Jet(hm.HiMod(pipe, 6, modes=10)).solve().outputs)
