import numpy as np
import pytest
import ufl
from ufl import grad, inner

import himod_rbnics as hm
from himod_rbnics.cases import flow
from himod_rbnics.online.model import parts_of
from himod_rbnics.problems.problem import truth_of
from himod_rbnics.solutions.solution import main_field

METHODS = pytest.mark.parametrize("method", [hm.PODGalerkin, hm.ReducedBasis])
CHANNEL = hm.Channel(3, width=lambda x: 1 + 0.3 * ufl.sin(2 * x))


@pytest.fixture(scope="module")
def paper():
    return flow.Flow(flow.himod())


@pytest.fixture(scope="module")
def unseen(paper):
    points = paper.sample(100, seed=1)
    return points, np.array([truth_of(paper).system.solve(point) for point in points])


class Inflow(hm.StokesProblem):
    """A prescribed inflow into a fluid whose viscosity varies along the channel."""

    parameters = {"speed": (1, 3), "a": (0, 8), "b": (0, 8)}

    def bilinear_form(self, u, v, mu):
        viscosity = 1 + mu.a * ufl.sin(self.x[0]) ** 2 + mu.b * self.x[0] / 3
        return 2 * viscosity * inner(ufl.sym(grad(u)), grad(v)) * self.dx

    def dirichlet(self, mu):
        return {"wall": 0, "inlet": (mu.speed * (1 - 4 * self.x[1] ** 2), 0)}


def error(problem, rom, mu, n=None):
    return hm.distance(rom.reconstruct(rom.solve(mu, n)), problem.solve(mu), "H1", relative=True)


@METHODS
def test_four_modes_reproduce_the_papers_flow(paper, unseen, method):
    rom, (points, exact) = paper.offline(method(n_max=4), training=20), unseen
    assert rom.basis_sizes == {"velocity": 2, "pressure": 4, "supremizers": 4}
    found, unknowns = (
        rom.solve(points).coefficients @ parts_of(rom).vectors,
        truth_of(paper).unknowns,
    )
    for block in unknowns.blocks.values():
        product = unknowns.inner_product[block][:, block]
        misfit, size = (
            np.sum(v[:, block] @ product * v[:, block], 1) for v in (found - exact, exact)
        )
        assert np.sqrt(misfit / size).max() < 1e-9


@METHODS
def test_each_basis_stops_at_its_own_rank(paper, method):
    rom = paper.offline(method(n_max=20), training=20)
    assert rom.basis_sizes == {"velocity": 2, "pressure": 4, "supremizers": 4}


@METHODS
def test_four_supremizers_are_more_stable_than_the_truth(paper, method):
    rom = paper.offline(method(), training=10)
    assert rom.stability_factor(flow.MU) == pytest.approx(0.449, abs=1e-3)


@METHODS
@pytest.mark.parametrize("count", range(4))
def test_fewer_supremizers_collapse_and_refuse_to_solve(paper, method, count):
    with pytest.warns(hm.HiModWarning, match="not inf-sup stable"):
        rom = paper.offline(method(), hm.Supremizers(n=count), training=8)
    assert rom.basis_sizes["supremizers"] == count
    assert rom.stability_factor(flow.MU) < 1e-8
    assert "NOT inf-sup stable" in repr(rom)
    with pytest.raises(hm.Error, match="not inf-sup stable"):
        rom.solve(flow.MU)


@METHODS
def test_a_flow_of_high_rank_converges(method):
    problem = Inflow(hm.HiMod(CHANNEL, 20, 2, 4))
    rom, mu = problem.offline(method(n_max=20), training=60), (2, 3.3, 1.7)
    errors = [error(problem, rom, mu, n) for n in (2, 8, 20)]
    assert errors[0] > 1e-4
    assert errors[2] < errors[1] / 30 < errors[0] / 900


class Residual(Inflow):
    def stability_lower_bound(self, mu):
        return 1


def test_the_indicator_is_round_off_at_each_selected_parameter():
    rom = Residual(hm.HiMod(CHANNEL, 20, 2, 4)).offline(hm.ReducedBasis(6), training=30)
    history = rom.history
    assert history["estimates"][-1] > 1e-5 * history["estimates"][0]
    assert rom.estimate_error(history["points"]).max() < 1e-12 * history["estimates"][0]


def test_the_indicator_adds_the_residuals_of_momentum_and_divergence():
    problem, mu = Residual(hm.HiMod(CHANNEL, 20, 2, 4)), np.array([2, 3.3, 1.7])
    rom, truth = problem.offline(hm.ReducedBasis(3), training=20), truth_of(problem)
    free = np.flatnonzero(~truth.unknowns.fixed)
    vector = main_field(rom.reconstruct(rom.solve(mu))).vector
    residual = (truth.operator(truth.parameters.values(mu)) @ vector)[free]
    product = truth.unknowns.inner_product[free][:, free].toarray()
    squares = np.bincount(
        truth.unknowns.is_multiplier[free], residual * np.linalg.solve(product, residual)
    )
    assert squares.min() > 1e-12
    assert rom.estimate_error(mu) == pytest.approx(np.sqrt(squares).sum(), rel=1e-9)


@METHODS
def test_a_fluid_at_rest_has_an_empty_velocity_basis(method):
    class Hydrostatic(Inflow):
        def linear_form(self, v, mu):
            return (mu.a * v[0] + mu.b * v[1]) * self.dx

        def dirichlet(self, mu):
            return {"wall": 0, "inlet": 0, "outlet": 0}

    rom = Hydrostatic(hm.HiMod(hm.Channel(2), 6, 2, 3)).offline(method(), training=10)
    assert rom.basis_sizes == {"velocity": 0, "pressure": 2, "supremizers": 2}
    solution = rom.reconstruct(rom.solve((1, 3, 5)))
    assert solution.velocity.norm("H1") < 1e-12
    assert solution.pressure((1.5, 0.2)) == pytest.approx(3 * 0.5 + 5 * 0.2, rel=1e-11)


@METHODS
def test_an_enclosed_flow_is_reduced(method):
    class Cavity(Inflow):
        def dirichlet(self, mu):
            lid = mu.speed * self.x[0] * (1 - self.x[0])
            return {"inlet": 0, "outlet": 0, "bottom": 0, "top": (lid, 0)}

    problem = Cavity(hm.HiMod(hm.Channel(1), 8, 2, 5))
    assert error(problem, problem.offline(method(), training=60), (2, 3.3, 1.7)) < 1e-7
