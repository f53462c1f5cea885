"""Nonlinear truths and models that have no solution in a part of the range."""

import numpy as np
import pytest
import ufl

import himod_rbnics as hm
from himod_rbnics.online.dynamics import DynamicSystem
from himod_rbnics.online.model import parts_of
from himod_rbnics.stepping.newton import NoConvergence


class Fold(hm.NonlinearProblem):
    """Its solution is the constant u with u (2 - u) = a, and there is none for a > 1."""

    parameters = {"a": (0, 2)}

    def residual(self, u, v, mu):
        return (ufl.inner(ufl.grad(u), ufl.grad(v)) + (u * (2 - u) - mu.a) * v) * self.dx

    def outputs(self, u, mu):
        return {"mean": u * self.dx}


@pytest.mark.parametrize("method", [hm.PODGalerkin(1), hm.ReducedBasis(1)])
def test_a_truth_that_fails_at_one_training_point_loses_that_point_only(method):
    problem = Fold(hm.HiMod(hm.Channel(1), 1, 1, modes=1))
    with pytest.warns(hm.HiModWarning, match="failed at 1 of.*a=2"):
        rom = problem.offline(method, training=[0.5, 2, 0.7])
    assert rom.solve([0.75]).outputs["mean"] == pytest.approx(0.5)
    with pytest.raises(hm.Error, match="did not converge"):
        rom.solve([1.5])


class Bratu(hm.NonlinearProblem):
    """u = 2 log(cosh(a) / cosh(a (1 - x))) solves -u'' = 2 a^2 exp(u) / cosh(a)^2."""

    parameters = {"a": (0.2, 1)}

    def residual(self, u, v, mu):
        source = 2 * mu.a**2 / ufl.cosh(mu.a) ** 2 * ufl.exp(u)
        return (ufl.inner(ufl.grad(u), ufl.grad(v)) - source * v) * self.dx

    def dirichlet(self, mu):
        return {"inlet": 0}

    def outputs(self, u, mu):
        return {"tip": u * self.ds("outlet")}


def test_a_smaller_size_answers_and_estimates_where_newton_fails(monkeypatch):
    rom = Bratu(hm.HiMod(hm.Channel(1), 4, 4, modes=1)).offline(hm.PODGalerkin(4), training=6)
    solve, (a,) = DynamicSystem.solve, parts_of(rom).parameters.symbols

    def failing(self, values, batch, n):
        if (failed := np.asarray((values[a] > 0.5) & (n in (4, 2)))).any():
            raise NoConvergence([1.0], failed)
        return solve(self, values, batch, n)

    monkeypatch.setattr(DynamicSystem, "solve", failing)
    points = np.array([[0.3], [0.8], [0.4]])
    with pytest.warns(hm.HiModWarning, match="size 4 at a=0.8, so a smaller .* down to 3"):
        tips, estimates = rom.solve(points).outputs["tip"], rom.estimate_error(points)
        assert rom.estimate_error([0.8]) == pytest.approx(estimates[1])
    errors = np.abs(tips - 2 * np.log(np.cosh(points[:, 0])))
    assert errors.max() < 1e-5 and errors[1] < estimates[1] < np.inf
    with pytest.raises(hm.Error, match="size 4"):
        rom.solve([0.8], 4)
    with pytest.warns(hm.HiModWarning, match="outside"), pytest.raises(hm.Error, match="size 4"):
        rom.solve([1.1])
