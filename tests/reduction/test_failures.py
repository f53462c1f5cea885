"""Nonlinear truths and models that have no solution in a part of the range."""

import pickle

import numpy as np
import pytest
import ufl

import himod_rbnics as hm
from himod_rbnics.cli import main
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


@hm.Unsteady(end=2, step=0.25, order=1)
class Runaway(Fold):
    """u' = a - u (2 - u) stays below 1 for a < 1, and blows up soon for a large a."""

    parameters = {"a": (0, 1)}


class Singular(hm.EllipticProblem):
    """u = 1 / a."""

    parameters = {"a": (0, 2)}
    outputs = Fold.outputs

    def bilinear_form(self, u, v, mu):
        return mu.a * u * v * self.dx

    def linear_form(self, v, mu):
        return v * self.dx


def reduced(kind, training=(0.5, 0.7)):
    problem = kind(hm.HiMod(hm.Channel(1), 1, 1, modes=1))
    return problem, problem.offline(hm.PODGalerkin(1), training=list(training))


def failure_of(query, *arguments, **keywords):
    with pytest.raises(hm.Error) as caught:
        query(*arguments, **keywords)
    return pickle.loads(pickle.dumps(caught.value))


@pytest.mark.filterwarnings("ignore:.*outside its range")
@pytest.mark.parametrize(("kind", "bad"), [(Fold, (1.5, 2)), (Runaway, (9, 4)), (Singular, (0, 0))])
def test_the_error_of_a_batch_names_the_point_and_carries_the_other_results(kind, bad):
    problem, rom = reduced(kind)
    points = np.array([0.75, bad[0], 0.19, bad[1]])[:, None]
    error = failure_of(rom.solve, points)
    assert f"a={bad[0]} (and at 1 more). That is row 1" in str(error)
    assert error.failed.tolist() == [False, True, False, True]
    means = error.results.outputs["mean"]
    assert means[::2] == pytest.approx(
        np.array([problem.solve(a).outputs["mean"] for a in points[::2]])
    )
    others = [
        failure_of(rom.estimate_error, points).results,
        failure_of(rom.derivatives, points).results["mean"],
    ]
    if kind is not Singular:
        others.append(failure_of(rom.estimate_error, points, output="mean").results)
    for array in (means, *others):
        assert np.isnan(array[1::2]).all() and np.isfinite(array[::2]).all()
    assert np.isnan(failure_of(rom.solve, points[1::2]).results.outputs["mean"]).all()


def test_the_command_writes_every_other_row_and_fails(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    reduced(Fold)[1].save("fold.npz")
    (tmp_path / "in.csv").write_text("a\n0.75\n1.5\n0.19\n")
    assert main(["eval", "fold.npz", "in.csv", "-o", "out.csv"]) == 1
    assert "no solution in 1 row(s)" in (said := capsys.readouterr().err) and "row 3: a=1.5" in said
    table = np.genfromtxt("out.csv", delimiter=",", names=True)
    assert table["mean"] == pytest.approx([0.5, np.nan, 0.1], nan_ok=True)


def test_a_model_survives_the_failure_of_every_held_out_truth():
    class Narrow(Fold):
        parameters = {"a": (0.5, 1000)}

    with pytest.warns(hm.HiModWarning, match="not calibrated"):
        _, rom = reduced(Narrow)
    assert rom.solve([0.75]).outputs["mean"] == pytest.approx(0.5)
    with pytest.raises(hm.Error, match="no calibration"):
        rom.estimate_error([0.75], output="mean")


@pytest.mark.filterwarnings("ignore::himod_rbnics.HiModWarning")
def test_a_stenosis_answers_in_the_folds_of_its_projection():
    class Stenosis(hm.NavierStokesProblem):
        parameters = {"severity": (0.5, 0.7), "flow": (1, 3)}

        def bilinear_form(self, u, v, mu):
            return 0.033 * ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx

        def dirichlet(self, mu):
            return {"wall": 0, "inlet": hm.flow_rate(self, mu.flow)}

        def outputs(self, u, p, mu):
            return {"drop": p * self.ds("inlet") - p * self.ds("outlet")}

    pipe = hm.Pipe(6, lambda s, mu: 0.15 * (1 - mu.severity * ufl.exp(-(((s - 1.5) / 0.28) ** 2))))
    vertices = np.r_[0, 0.5, np.linspace(0.9, 2.3, 15), np.geomspace(2.3, 6, 9)[1:]]
    problem = Stenosis(hm.HiMod(pipe, vertices, 2, 8, axisymmetric=True))
    rom = problem.offline(hm.PODGalerkin(16), hm.EIM(1e-5), training=25, sampling="grid")
    points = problem.sample(200)
    in_folds = np.flatnonzero(failure_of(rom.solve, points, 16).failed)[:5]
    exact = [problem.solve(mu).outputs["drop"] for mu in points[in_folds]]
    assert rom.solve(points).outputs["drop"][in_folds] == pytest.approx(exact, rel=0.01)
