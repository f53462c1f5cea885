"""SUPG, and the warning that asks for it."""

import numpy as np
import pytest
import ufl

import himod_rbnics as hm

CHANNEL = hm.Channel(1)
UPSTREAM = np.column_stack([np.linspace(0, 0.7, 8), np.zeros(8)])
pytestmark = pytest.mark.filterwarnings("error::himod_rbnics.HiModWarning")


def rod(cells=10):
    return hm.HiMod(CHANNEL, cells=cells, degree=1, modes=2)


class Layer(hm.EllipticProblem):
    """u = x / speed, up to a layer at the outlet."""

    parameters = {"speed": (0, 2)}

    def bilinear_form(self, u, v, mu):
        return (1e-5 * ufl.inner(ufl.grad(u), ufl.grad(v)) + mu.speed * u.dx(0) * v) * self.dx

    def linear_form(self, v, mu):
        return v * self.dx

    def dirichlet(self, mu):
        return {"inlet": 0, "outlet": 0}


@hm.SUPG()
class Stabilized(Layer):
    pass


class Conservative(Stabilized):
    def bilinear_form(self, u, v, mu):
        return (1e-5 * ufl.inner(ufl.grad(u), ufl.grad(v)) - mu.speed * u * v.dx(0)) * self.dx


class MixedAcross(Stabilized):
    def bilinear_form(self, u, v, mu):
        return super().bilinear_form(u, v, mu) + 100 * u.dx(1) * v.dx(1) * self.dx


@pytest.mark.parametrize("kind", [Stabilized, Conservative, MixedAcross])
@pytest.mark.parametrize("cells", [10, np.linspace(0, 1, 13) ** 0.7], ids=["uniform", "graded"])
def test_a_layer_that_is_not_resolved_does_not_spread_upstream(kind, cells):
    assert kind(rod(cells)).solve([2])(UPSTREAM) == pytest.approx(UPSTREAM[:, 0] / 2, abs=1e-6)


def test_with_no_wind_nothing_is_added():
    assert Stabilized(rod()).solve([0])([0.5, 0]) == pytest.approx(1e5 / 8)


@pytest.mark.parametrize(
    "space",
    [
        lambda: hm.HiMod(CHANNEL, cells=[0, 0.3, 1], modes=3),
        lambda: hm.HiMod(hm.Pipe(1, 0.5), cells=2, modes=6),
        lambda: hm.FullOrder(CHANNEL, cells=(2, 2)),
    ],
    ids=["HiMod", "HiMod 3D", "FullOrder"],
)
def test_a_solution_that_lies_in_the_space_stays_exact_in_time(space):
    @hm.SUPG()
    @hm.Unsteady(end=0.3, step=0.1, order=1)
    class Exact(hm.EllipticProblem):
        def flux(self, u):
            return 0.01 * (1 + self.x[0]) * ufl.grad(u)

        def transport(self, u):
            return (2 + self.x[1]) * u.dx(0) + self.x[0] * u.dx(1) + 3 * u

        def initial_value(self, mu):
            return self.x[0] ** 2 + self.x[1] ** 2

        def bilinear_form(self, u, v, mu):
            return (ufl.inner(self.flux(u), ufl.grad(v)) + self.transport(u) * v) * self.dx

        def linear_form(self, v, mu):
            w = self.initial_value(mu)
            return (w + (1 + self.t) * (self.transport(w) - ufl.div(self.flux(w)))) * v * self.dx

        def dirichlet(self, mu):
            return dict.fromkeys(("inlet", "outlet", "wall"), (1 + self.t) * self.initial_value(mu))

    problem = Exact(space())
    assert problem.solve()[-1]([0.6, 0.2, 0.1][: len(problem.x)]) == pytest.approx(0.52, rel=1e-7)


@pytest.mark.parametrize(
    ("space", "options"),
    [(rod, ()), (rod, (hm.Unsteady(3, 0.1),)), (lambda: hm.FullOrder(CHANNEL, (5, 1), 1), ())],
    ids=["steady", "unsteady", "FullOrder"],
)
def test_a_uniform_wind_on_uniform_cells_is_reduced_without_interpolation(space, options):
    problem = Stabilized(space())
    rom = problem.offline(hm.PODGalerkin(), *options, training=np.linspace(1, 2, 12)[:, None])
    reduced = rom.reconstruct(rom.solve([1.5]))
    assert hm.distance(reduced, problem.solve([1.5], *options), relative=True) < 1e-6


def test_graded_cells_are_reduced_with_interpolation():
    class Windy(Stabilized):
        parameters = {"speed": (1, 2)}

    rom = Windy(rod(np.linspace(0, 1, 13) ** 0.7)).offline(hm.PODGalerkin(), hm.EIM(), training=8)
    found = rom.reconstruct(rom.solve([1.5]))(UPSTREAM)
    assert found == pytest.approx(UPSTREAM[:, 0] / 1.5, abs=1e-5)


def test_a_large_cell_peclet_number_warns_once_with_its_value():
    problem = Layer(rod())
    problem.solve([1e-4])
    with pytest.warns(hm.HiModWarning, match=r"Peclet number reaches 5e\+03.*SUPG"):
        problem.solve([1])
    problem.solve([1])


def test_the_offline_stage_warns_too():
    with pytest.warns(hm.HiModWarning, match="Peclet"):
        Layer(rod()).offline(hm.PODGalerkin(), training=3)


def test_a_wind_that_starts_late_warns_too():
    class Gust(Layer):
        def bilinear_form(self, u, v, mu):
            return (1e-5 * ufl.inner(ufl.grad(u), ufl.grad(v)) + self.t * u.dx(0) * v) * self.dx

    with pytest.warns(hm.HiModWarning, match="Peclet"):
        Gust(rod()).solve([1], hm.Unsteady(1, 0.5))
