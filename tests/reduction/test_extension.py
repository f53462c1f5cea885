"""Models that get further training points, and solve the truth at those alone."""

import numpy as np
import pytest
import ufl

import himod_rbnics as hm
from himod_rbnics.reduction import snapshots

LOW, HIGH = np.array([[1.0], [2], [4]]), np.array([[30.0], [60], [100]])


class Rod(hm.EllipticProblem):
    """Its end has the value 1 / cosh(2 sqrt(decay))."""

    parameters = {"decay": (1, 100)}

    def bilinear_form(self, u, v, mu):
        return (ufl.inner(ufl.grad(u), ufl.grad(v)) + mu.decay * u * v) * self.dx

    def dirichlet(self, mu):
        return {"inlet": 1}


def rod():
    return Rod(hm.HiMod(hm.Channel(2), 40, modes=1))


def miss(model, decay):
    x = np.linspace(0, 2, 30)
    found = model.reconstruct(model.solve(decay))(np.column_stack([x, 0 * x]))
    return np.abs(found - np.cosh(decay**0.5 * (2 - x)) / np.cosh(2 * decay**0.5)).max()


@pytest.fixture
def solved(monkeypatch):
    """The first parameter of each truth solve."""
    points, steps = [], snapshots.steps

    def counted(truth, point, **options):
        points.append(float(point[0]))
        return steps(truth, point, **options)

    monkeypatch.setattr(snapshots, "steps", counted)
    return points


@pytest.mark.parametrize("method", [hm.PODGalerkin(), hm.ReducedBasis()], ids=repr)
def test_a_saved_model_is_extended_with_no_second_solve_at_its_points(method, solved, tmp_path):
    rod().offline(method, training=LOW).save(tmp_path / "rod.npz")
    first = hm.load(tmp_path / "rod.npz")
    solved.clear()
    model = rod().offline(method, training=np.vstack([HIGH, LOW[:1]]), extend=first)
    assert sorted(solved) == [30, 60, 100]
    assert miss(first, 80) > 0.01 and miss(model, 80) < 1e-3 and miss(model, 1.5) < 1e-4


def test_a_count_draws_new_points(solved):
    first = rod().offline(hm.PODGalerkin(), training=3)
    assert rod().offline(hm.PODGalerkin(), training=3, extend=first).size == len(set(solved)) == 6


def test_another_problem_or_other_steps_are_refused():
    model = rod().offline(hm.PODGalerkin(), training=LOW)
    with pytest.raises(hm.Error, match="has changed"):
        Rod(hm.HiMod(hm.Channel(3), 40, modes=1)).offline(hm.PODGalerkin(), extend=model)
    with pytest.raises(hm.Error, match="Unsteady that it was built with"):
        rod().offline(hm.PODGalerkin(), hm.Unsteady(1, 0.5), extend=model)
    with pytest.raises(hm.Error, match="takes a reduced model"):
        rod().offline(hm.PODGalerkin(), extend="rod.npz")
