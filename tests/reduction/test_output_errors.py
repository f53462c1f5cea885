"""The indicator of each output's error, against the truth at unseen parameters."""

from pathlib import Path

import numpy as np
import pytest
import ufl

import himod_rbnics as hm

CHANNEL = hm.Channel(2, width=lambda x: 1 - 0.3 * ufl.sin(ufl.pi * x / 2) ** 2)


class Flow(hm.NavierStokesProblem):
    parameters = {"nu": (0.01, 0.1), "q": (0.5, 2)}

    def bilinear_form(self, u, v, mu):
        return mu.nu * ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx

    def dirichlet(self, mu):
        return {"wall": 0, "inlet": hm.flow_rate(self, mu.q)}

    def outputs(self, u, p, mu):
        return {"drop": p * self.ds("inlet"), "resistance": lambda out: 1000 * out.drop / mu.q}


@hm.Unsteady(end=0.5, step=0.1)
class Pulse(Flow):
    def dirichlet(self, mu):
        return {"wall": 0, "inlet": hm.flow_rate(self, mu.q * ufl.sin(ufl.pi * self.t) ** 2)}


@hm.Unsteady(end=1, step=0.1)
class Transport(hm.EllipticProblem):
    parameters = {"nu": (0.1, 1), "b": (0, 1)}

    def bilinear_form(self, u, v, mu):
        return (mu.nu * ufl.inner(ufl.grad(u), ufl.grad(v)) + mu.b * u.dx(0) * v) * self.dx

    def dirichlet(self, mu):
        return {"inlet": ufl.sin(3 * self.t)}

    def outputs(self, u, mu):
        return {
            "total": u * self.dx,
            "exit": u * self.ds("outlet"),
            "peak": lambda out: out.max(out.total),
            "share": lambda out: out.exit / out.total,  # 0 / 0 at the start
        }


@hm.EIM(3e-2)
class Heated(hm.NonlinearProblem):
    """Its interpolation is so coarse that no basis removes the error."""

    parameters = {"a": (1, 4)}

    def residual(self, u, v, mu):
        source = ufl.exp(-mu.a * self.x[0])
        return (ufl.inner(ufl.grad(u), ufl.grad(v)) + (u**2 - source) * v) * self.dx

    def dirichlet(self, mu):
        return {"inlet": 0}

    def outputs(self, u, mu):
        return {"total": u * self.dx}


def build(kind, size, training, **settings):
    problem = kind(hm.HiMod(CHANNEL, cells=6, modes=3))
    method = hm.PODGalerkin(size)
    return problem, problem.offline(method, training=training, sampling="grid", **settings)


@pytest.fixture(scope="module")
def flow():
    return build(Flow, 5, 9)


def assert_within_five(problem, rom, n=None):
    points = problem.sample(20, seed=3)
    truths = [problem.solve(mu).outputs for mu in points]
    for name, values in rom.solve(points, n).outputs.items():
        gaps = np.abs(values - [truth[name] for truth in truths]).reshape(len(points), -1)
        ratios = rom.estimate_error(points, n, output=name) / np.nanmax(gaps, axis=1)
        assert np.mean((ratios > 0.2) & (ratios < 5)) >= 0.9, name


@pytest.mark.parametrize("n", [None, 2])
def test_the_estimate_of_a_steady_flow_is_within_a_factor_5_at_any_size(flow, n):
    assert_within_five(*flow, n)


@pytest.mark.parametrize(
    ("kind", "size", "training"),
    [(Flow, None, 4), (Pulse, 6, 4), (Transport, 6, 9), (Heated, None, 9)],
    ids=["no further modes", "nonlinear in time", "linear in time", "interpolated"],
)
def test_the_estimate_is_within_a_factor_5(kind, size, training):
    assert_within_five(*build(kind, size, training))


@pytest.mark.filterwarnings("ignore:.*outside its range")
def test_the_estimate_grows_outside_the_range(flow):
    points = [[0.05, 2], [0.05, 2.15], [0.05, 2.3], [0.109, 0.5]]
    estimates = flow[1].estimate_error(points, output="drop")
    shares = estimates / flow[1].solve(points).outputs["drop"]
    assert shares[0] < 0.01 and 0.1 < shares[1] < shares[2] < 1 and shares[3] > 0.1
    assert flow[1].estimate_error(points[1], output="drop") == pytest.approx(estimates[1])


@pytest.mark.parametrize(("kind", "held_out"), [(Flow, 8), (Transport, 3)])
def test_the_held_out_solves_go_through_the_checkpoint(kind, held_out, tmp_path, monkeypatch):
    _, first = build(kind, 3, 4, checkpoint=tmp_path)
    assert len(list(tmp_path.glob("?" * 32 + ".npz"))) == 4 + held_out
    monkeypatch.delattr("himod_rbnics.reduction.snapshots.steps")
    _, second = build(kind, 3, 4, checkpoint=tmp_path)
    name = next(iter(first.solve([0.1, 1]).outputs))
    estimates = [rom.estimate_error([0.1, 1], output=name) for rom in (first, second)]
    assert estimates[0] == pytest.approx(estimates[1])


@pytest.mark.parametrize("kind", ["quadrature", "tensor"])
def test_a_file_without_a_calibration_says_so(kind):
    rom = hm.load(Path(__file__).parents[1] / "fixtures" / "version_1" / f"{kind}.npz")
    with pytest.raises(hm.Error, match=r"no calibration.*build it again"):
        rom.estimate_error([1.3, 0.4], output=next(iter(rom.solve([1.3, 0.4]).outputs)))
