import numpy as np
import pytest
import ufl
from ufl import grad, inner

import himod_rbnics as hm
from himod_rbnics.cases import flow

STRAIGHT = hm.Channel(2, lower=0, upper=1)
CURVED = hm.Channel(2, center=lambda x: x**2 / 8, width=lambda x: 1 + x / 4)
POINTS = np.random.default_rng(0).random((20, 2)) * (2, 1)
X, Y = POINTS.T


def make(dirichlet, space=None, inlet_pressure=0, symmetric=False):
    class Flow(hm.StokesProblem):
        parameters = {"a": (0, 4)}

        def bilinear_form(self, u, v, mu):
            return inner(2 * ufl.sym(grad(u)) if symmetric else grad(u), grad(v)) * self.dx

        def linear_form(self, v, mu):
            return inlet_pressure * v[0] * self.ds("inlet")

        def dirichlet(self, mu):
            return dirichlet(self.x[1], mu.a)

        def outputs(self, u, p, mu):
            return {
                "inflow": u[0] * self.ds("inlet"),
                "outflow": u[0] * self.ds("outlet"),
                "drop": p * self.ds("inlet") - p * self.ds("outlet"),
                "shear": u[0].dx(1) * self.ds("bottom"),
                "mean": p * self.dx,
            }

    return Flow(space or hm.HiMod(STRAIGHT, 4, 2, 3))


def assert_flow(solution, axial, pressure):
    np.testing.assert_allclose(solution(POINTS), np.column_stack([axial, 0 * X]), atol=1e-12)
    np.testing.assert_allclose(solution.pressure(POINTS), pressure, atol=1e-11)


ENDS = {"inlet": (None, 0), "outlet": (None, 0)}


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize(("cells", "degree", "modes"), [(1, 2, 1), (5, 3, 4)])
def test_poiseuille_flow_from_end_pressures_is_exact(symmetric, cells, degree, modes):
    space = hm.HiMod(STRAIGHT, cells, degree, modes)
    solution = make(lambda y, a: {"wall": 0, **ENDS}, space, 4, symmetric).solve([1])
    assert_flow(solution, Y * (1 - Y), 4 - 2 * X)
    expected = {"inflow": 1 / 6, "outflow": 1 / 6, "drop": 4, "shear": 2, "mean": 4}
    assert solution.outputs == pytest.approx(expected, rel=1e-12)


def test_an_inflow_follows_its_parameter():
    problem = make(lambda y, a: {"wall": 0, "inlet": (a * y * (1 - y), 0)})
    for a in (1, 3):
        assert_flow(problem.solve([a]), a * Y * (1 - Y), a * (4 - 2 * X))


def test_a_symmetry_plane_gives_half_a_parabola():
    problem = make(lambda y, a: {"bottom": (None, 0), "top": 0, **ENDS}, inlet_pressure=4)
    assert_flow(problem.solve([1]), 1 - Y**2, 4 - 2 * X)


def test_a_moving_wall_gives_couette_flow():
    problem = make(lambda y, a: {"wall": 0, "top": (a, 0), **ENDS}, symmetric=True)
    assert_flow(problem.solve([3]), 3 * Y, 0 * X)


def test_data_all_round_give_a_pressure_of_zero_mean():
    problem = make(lambda y, a: dict.fromkeys(("inlet", "outlet", "wall"), (y * (1 - y), 0)))
    assert_flow(problem.solve([1]), Y * (1 - Y), 2 - 2 * X)


def test_data_that_create_mass_are_refused_with_the_imbalance():
    def data(y, a):
        return {"wall": 0, "inlet": (6 * y * (1 - y), 0), "outlet": (6 * a * y * (1 - y), 0)}

    problem = make(data)
    assert problem.solve([1]).outputs["outflow"] == pytest.approx(1)
    with pytest.raises(hm.Error, match=r"conserve mass.* 0\.5 "):
        problem.solve([1.5])


def test_a_flow_with_no_dirichlet_data_is_singular():
    with pytest.raises(hm.Error, match="singular"):
        make(lambda y, a: {}, inlet_pressure=1).solve([1])


@pytest.mark.parametrize("basis", ["polynomial", hm.Educated()])
def test_the_flux_is_the_same_on_both_ends_and_in_every_cell(basis):
    vertices = np.linspace(0, 6, 13)

    class Cells(flow.Flow):
        def outputs(self, u, p, mu):
            inside = [abs(self.x[0] - middle) < 0.25 for middle in vertices[1:] - 0.25]
            means = {
                str(i): ufl.conditional(c, 2 * u[0], 0) * self.dx for i, c in enumerate(inside)
            }
            return means | {end: u[0] * self.ds(end) for end in ("inlet", "outlet")}

    fluxes = [
        *Cells(hm.HiMod(flow.channel(), vertices, 2, 7, basis)).solve(flow.MU).outputs.values()
    ]
    assert fluxes[0] > 1e-3
    np.testing.assert_allclose(fluxes, fluxes[0], rtol=1e-11)


def inf_sup(cells, modes, **options):
    space = hm.HiMod(CURVED, cells, 2, modes, **options)
    return make(lambda y, a: {"wall": 0}, space).stability_factor([1])


@pytest.mark.parametrize("modes", [1, 2, 4, 8])
def test_the_default_pressure_modes_stay_stable_under_refinement(modes):
    coarse, fine = inf_sup(16, modes), inf_sup(128, modes)
    assert fine > 0.9 * coarse > 0.1


def test_one_more_pressure_mode_warns_and_loses_stability():
    with pytest.warns(hm.HiModWarning, match="inf-sup"):
        coarse, fine = (inf_sup(cells, 2, pressure_modes=3) for cells in (32, 128))
    assert fine < coarse / 3


def test_spurious_pressure_modes_are_refused():
    with pytest.raises(hm.Error, match="not inf-sup stable"):
        inf_sup(8, 4, pressure_modes=6)


def test_educated_modes_have_two_pressure_modes_fewer():
    operators = flow.Flow(flow.himod()).operators()
    assert operators.is_pressure.sum() == 81 * 5


def test_linear_elements_are_refused():
    with pytest.raises(hm.Error, match="degree=2"):
        make(lambda y, a: {"wall": 0}, hm.HiMod(STRAIGHT, 4, 1, 3)).solve([1])


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_of_length_does_not_matter(unit):
    space = hm.HiMod(hm.Channel(2 * unit, lower=0, upper=unit), 4, 2, 3)
    solution = make(lambda y, a: {"wall": 0}, space, 4 / unit).solve([1])
    np.testing.assert_allclose(solution(unit * POINTS)[:, 0], Y * (1 - Y), atol=1e-12)


def test_data_that_lose_their_balance_in_the_projection_warn():
    problem = make(lambda y, a: {"wall": 0, "inlet": (1, 0), "outlet": (6 * y * (1 - y), 0)})
    with pytest.warns(hm.HiModWarning):
        problem.solve([1])


@pytest.mark.filterwarnings("ignore:With these modes")
@pytest.mark.parametrize(
    "space",
    [
        hm.FullOrder(STRAIGHT, (1, 1), cell_type="quadrilateral"),
        hm.HiMod(STRAIGHT, 1, 2, 3, pressure_modes=4),
    ],
)
def test_a_pressure_that_the_elements_leave_free_is_blamed_on_them(space):
    # There are 2 free velocities for 3 pressures, and 6 for 7.
    problem = make(lambda y, a: dict.fromkeys(("inlet", "outlet", "wall"), (a, 0)), space)
    with pytest.raises(hm.Error, match=r"not inf-sup stable.*a=1"):
        problem.solve([1])


def test_a_flow_that_may_slide_is_blamed_on_its_boundary_conditions():
    space = hm.FullOrder(STRAIGHT, (2, 2), cell_type="quadrilateral")
    with pytest.raises(hm.Error, match="missing Dirichlet"):
        make(lambda y, a: {"wall": (None, 0)}, space).solve([1])
