"""Estimates and refinement, against closed forms and against dolfinx."""

import numpy as np
import pytest
import ufl

import himod_rbnics as hm
from himod_rbnics.cases import flow, transport
from himod_rbnics.problems.problem import truth_of


class Manufactured(hm.EllipticProblem):
    """Has a bump at x = 5 as its solution, and its own H1 error as an output."""

    parameters = {"k": (2, 6)}

    def __init__(self, discretization, sharpness):
        super().__init__(discretization)
        self.sharpness = sharpness

    def exact(self, mu):
        x, y = self.x
        bump = ufl.exp(-self.sharpness * (x - 5) ** 2) * ufl.cos(mu.k * (y - 0.2)) ** 2
        return (1 - 4 * y**2) * (bump + 0.01 * x)

    def bilinear_form(self, u, v, mu):
        return (ufl.inner(ufl.grad(u), ufl.grad(v)) + u.dx(0) * v) * self.dx

    def linear_form(self, v, mu):
        return self.bilinear_form(self.exact(mu), v, mu)

    def dirichlet(self, mu):
        return {"wall": 0, "inlet": self.exact(mu)}

    def outputs(self, u, mu):
        def square(w):
            return (w**2 + ufl.grad(w) ** 2) * self.dx

        return {"error": square(u - self.exact(mu)), "size": square(self.exact(mu))}


def true_error(problem, mu, relative=False):
    outputs = problem.solve(mu).outputs
    return np.sqrt(outputs["error"] / (outputs["size"] if relative else 1))


def unknowns(problem):
    return np.count_nonzero(~truth_of(problem).space.fixed)


@pytest.mark.parametrize(
    ("cells", "degree", "modes", "basis", "dominant"),
    [
        (20, 1, 10, "polynomial", "axial"),
        (40, 3, 2, "polynomial", "modal"),
        (60, 2, 3, "educated", "modal"),
    ],
)
def test_estimate_finds_size_kind_and_place_of_a_manufactured_error(
    cells, degree, modes, basis, dominant
):
    problem = Manufactured(hm.HiMod(hm.Channel(10), cells, degree, modes, basis), 4)
    estimate = hm.discretization_error(problem, [3])
    assert estimate.total == pytest.approx(true_error(problem, [3]), rel=0.2)
    assert getattr(estimate, dominant) > 3 * min(estimate.modal, estimate.axial)
    local = getattr(estimate, f"{dominant}_by_cell")
    assert np.linalg.norm(local) == pytest.approx(getattr(estimate, dominant))
    assert abs(estimate.vertices[local.argmax()] - 5) < 1


@pytest.mark.parametrize(
    ("case", "kind", "cells"),
    [(transport, transport.Transport, (80, 20)), (flow, flow.Flow, (120, 4))],
)
def test_estimate_is_within_a_factor_3_on_the_papers_cases(case, kind, cells):
    problem = kind(case.himod())
    exact = kind(hm.FullOrder(case.channel(), cells, 3)).solve(case.MU)
    error = hm.distance(problem.solve(case.MU), exact, "H1")
    assert 1 / 3 < hm.discretization_error(problem, case.MU).total / error < 3


def test_a_local_source_needs_a_third_of_the_unknowns_of_any_uniform_choice():
    channel = hm.Channel(20)
    refined = hm.refine(Manufactured(hm.HiMod(channel, 10, 2, 1), 20), 1e-2, [4])
    assert true_error(refined, [4], relative=True) < 1e-2
    budget = 3 * unknowns(refined)
    for modes in range(4, 12):  # fewer modes miss the tolerance on any mesh, as 4 shows
        uniform = Manufactured(hm.HiMod(channel, budget // (2 * modes) + 1, 2, modes), 20)
        assert true_error(uniform, [4], relative=True) > 1e-2


def test_one_refinement_serves_a_set_of_parameters():
    problem = Manufactured(hm.HiMod(hm.Channel(10), 10, 2, 1), 4)
    refined = hm.refine(problem, 2e-2, [[2], [6]])
    assert all(true_error(refined, [k], relative=True) < 2e-2 for k in (2, 4, 6))
    assert refined.discretization.modes[0] == 1 < refined.discretization.modes.max()
    assert problem.discretization.cells == 10


def test_a_refined_flow_is_stable_and_reduces():
    refined = hm.refine(flow.Flow(hm.HiMod(flow.channel(), 24, 2, 2)), 5e-3, flow.MU)
    assert np.ptp(refined.discretization.modes) > 0
    assert refined.stability_factor(flow.MU) == pytest.approx(0.031794, rel=2e-2)
    truth = refined.solve(flow.MU)
    assert truth.outputs["flux"] == pytest.approx(3.775060e-3, rel=5e-3)
    rom = refined.offline(hm.PODGalerkin(n_max=6), training=12)
    assert hm.distance(rom.reconstruct(rom.solve(flow.MU)), truth, "H1", relative=True) < 1e-8


def test_modes_that_jump_from_cell_to_cell_keep_a_flow_stable():
    def constant(modes):
        return flow.Flow(hm.HiMod(hm.Channel(1), 12, 2, modes)).stability_factor(flow.MU)

    assert constant(np.random.default_rng(0).integers(1, 9, 12)) > 0.7 * constant(8)


def test_an_attribute_made_from_h_follows_the_new_cells():
    class Sized(Manufactured):
        def __init__(self, discretization):
            super().__init__(discretization, 4)
            self.density = 1 / self.h

        def outputs(self, u, mu):
            return {"cells": self.density * self.dx}

    refined = hm.refine(Sized(hm.HiMod(hm.Channel(10), 10, 2, 4)), 0.1, [2])
    assert refined.discretization.cells > 10
    assert refined.solve([2]).outputs["cells"] == pytest.approx(refined.discretization.cells)


@pytest.mark.parametrize(
    ("tolerance", "options", "message"),
    [
        (0, {}, "positive"),
        (1e-14, {}, "max_unknowns"),
        (1e-3, {"max_modes": 2}, "max_modes"),
        (0.1, {"norm": "H2"}, "norm"),
    ],
)
def test_a_tolerance_out_of_reach_is_refused(tolerance, options, message):
    with pytest.raises(hm.Error, match=message):
        hm.refine(Manufactured(hm.HiMod(hm.Channel(10), 10, 2, 1), 4), tolerance, [3], **options)


def test_a_full_mesh_is_refused():
    with pytest.raises(hm.Error, match="HiMod"):
        hm.discretization_error(flow.Flow(flow.full_order()), flow.MU)


def test_an_unsteady_problem_is_estimated_at_its_worst_time():
    @hm.Unsteady(end=1, step=0.25)
    class Growing(Manufactured):
        def exact(self, mu):
            return self.t * super().exact(mu)

        def linear_form(self, v, mu):
            return super().linear_form(v, mu) + super().exact(mu) * v * self.dx

    problem = Growing(hm.HiMod(hm.Channel(10), 30, 2, 3), 4)
    error = np.sqrt(problem.solve([3]).outputs["error"][-1])
    assert hm.discretization_error(problem, [3]).total == pytest.approx(error, rel=0.2)
