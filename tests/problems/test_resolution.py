"""The warning on unresolved modes, on problems whose layers have a known thickness."""

import numpy as np
import pytest
import ufl
from ufl import grad, inner

import himod_rbnics as hm
from himod_rbnics.errors import ResolutionWarning

pytestmark = pytest.mark.filterwarnings("error::himod_rbnics.errors.ResolutionWarning")


def warns():
    return pytest.warns(ResolutionWarning, match="Raise modes")


class Crosswind(hm.EllipticProblem):
    """u = level + size (y - (exp(y / nu) - 1) / (exp(1 / nu) - 1)), with y in units of `width`."""

    parameters = {"nu": (1e-4, 1)}
    width, size, level = 1, 1, 0

    def bilinear_form(self, u, v, mu):
        return (mu.nu * self.width * inner(grad(u), grad(v)) + u.dx(1) * v) * self.dx

    def linear_form(self, v, mu):
        return self.size / self.width * v * self.dx

    def dirichlet(self, mu):
        return {"wall": self.level}


def crosswind(modes=8, **units):
    width = units.get("width", 1)
    channel = hm.Channel(width, lower=0, upper=width)
    return type("Scaled", (Crosswind,), units)(hm.HiMod(channel, 2, modes=modes))


def test_a_layer_warns_once_and_enough_modes_find_it():
    problem = crosswind()
    for _ in range(200):
        problem.solve([0.5])
    with pytest.warns(ResolutionWarning, match="at nu=0.0001") as caught:
        problem.solve([1e-4])
        problem.solve([2e-4])
        problem.solve([1e-4], hm.Unsteady(2, 1))
    assert [each.filename for each in caught] == [__file__]
    assert crosswind(32).solve([1e-2])((0.5, 0.5)) == pytest.approx(0.5, rel=1e-4)


def test_the_warning_is_the_same_in_any_units():
    messages = set()
    for units in {}, {"width": 1e-6, "size": 1e-12}, {"width": 1e3, "size": 1e9}, {"level": 300}:
        problem = crosswind(**units)
        problem.solve([0.2])
        with warns() as caught:
            problem.solve([1e-2])
        messages.add(str(caught[0].message))
    assert len(messages) == 1


def test_snapshots_warn():
    crosswind().offline(hm.PODGalerkin(n_max=2), training=[[0.5], [1]])
    with warns() as caught:
        crosswind().offline(hm.PODGalerkin(n_max=2), training=[[0.5], [1e-3], [1e-4]])
    assert len(caught) == 1


def test_an_estimate_leaves_the_warning_to_a_solve():
    problem = crosswind()
    assert hm.discretization_error(problem, [1e-2]).relative > 0.1
    with warns():
        problem.solve([1e-2])


def test_an_absorbing_wall_warns_though_its_layer_is_a_small_part_of_the_solution():
    @hm.SUPG()
    class Oxygen(hm.EllipticProblem):
        def bilinear_form(self, c, v, mu):
            wind = 28 * (1 - (self.x[1] ** 2 + self.x[2] ** 2) / 0.15**2)
            interior = 1e-7 * inner(grad(c), grad(v)) + wind * c.dx(0) * v
            return interior * self.dx + c * v * self.ds("wall")

        def dirichlet(self, mu):
            return {"inlet": 1}

    with warns():
        Oxygen(hm.HiMod(hm.Pipe(3, 0.15), 8, axisymmetric=True)).solve()


class Layer(hm.EllipticProblem):
    """u is 1, but for a layer of the given thickness on the walls."""

    parameters = {"thickness": (1e-3, 1)}

    def bilinear_form(self, u, v, mu):
        return (mu.thickness**2 * inner(grad(u), grad(v)) + u * v) * self.dx

    def linear_form(self, v, mu):
        return v * self.dx

    def dirichlet(self, mu):
        return {"wall": 0}


@pytest.mark.parametrize(
    ("geometry", "options"),
    [
        (hm.Channel(1), {"basis": "educated"}),
        (hm.Channel(1), {"modes": [6, 12]}),
        (hm.Duct(1), {}),
        (hm.Pipe(1, 0.5), {}),
    ],
)
def test_every_section_tells_a_thin_layer_from_a_thick_one(geometry, options):
    problem = Layer(hm.HiMod(geometry, 2, **options))
    problem.solve([0.3])
    with warns():
        problem.solve([1e-3])


def test_an_oscillating_flow_warns_at_a_high_womersley_number():
    @hm.Unsteady(end=1, step=0.1)
    class Oscillating(hm.StokesProblem):
        parameters = {"nu": (1e-5, 1)}

        def bilinear_form(self, u, v, mu):
            return mu.nu * inner(grad(u), grad(v)) * self.dx

        def linear_form(self, v, mu):
            return ufl.sin(2 * np.pi * self.t) * v[0] * self.dx

        def dirichlet(self, mu):
            return {"wall": 0}

    space = hm.HiMod(hm.Channel(1), 2)
    problem = Oscillating(space)
    problem.solve([0.1])
    with warns():
        problem.solve([1e-5])
    with warns():
        Oscillating(space).offline(hm.PODGalerkin(n_max=2), training=[[1e-5]])


def test_round_off_is_no_layer():
    class Hydrostatic(hm.StokesProblem):
        def bilinear_form(self, u, v, mu):
            return 1e-3 * inner(grad(u), grad(v)) * self.dx

        def linear_form(self, v, mu):
            return -9810 * v[1] * self.dx

        def dirichlet(self, mu):
            return {"wall": 0, "inlet": 0, "outlet": 0}

    class Rod(Layer):
        def dirichlet(self, mu):
            return {"inlet": 0}

    at_rest = Hydrostatic(hm.HiMod(hm.Channel(1), 4)).solve()
    assert at_rest.pressure((0.5, -0.5)) == pytest.approx(4905)
    Rod(hm.HiMod(hm.Channel(1), 4)).solve([0.5])
