import csv
import pickle

import numpy as np
import pytest
import ufl

import himod_rbnics as hm
from himod_rbnics.algebra.derived import Derived, output_symbol, statistic_symbol
from himod_rbnics.algebra.expressions import apply, parameter
from himod_rbnics.algebra.intervals import enclose
from himod_rbnics.algebra.programs import Program
from himod_rbnics.cli import main
from himod_rbnics.errors import ArgumentError, FormError, ReductionError


def rod(cells=2):
    return hm.HiMod(hm.Channel(1), cells=cells, modes=1)


@hm.PODGalerkin()
class Rod(hm.EllipticProblem):
    """-k u'' = f with u(0) = 1, so that u(1) = 1 + f / 2k, and the mean is 1 + f / 3k."""

    parameters = {"k": (1, 2), "f": (1, 3)}
    factor, unit = 1000, "mK"

    def bilinear_form(self, u, v, mu):
        return mu.k * ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx

    def linear_form(self, v, mu):
        return mu.f * v * self.dx

    def dirichlet(self, mu):
        return {"inlet": 1}

    def outputs(self, u, mu):
        return {
            "root": hm.Output(lambda out: mu.k * ufl.sqrt(out.max(out["ratio"]))),
            "ratio": lambda out: (out.tip - 1) / out.average,
            "rise": hm.Output(lambda out: self.factor * (out.tip - 1), unit=self.unit),
            "tip": hm.Output(u * self.ds("outlet"), unit="K"),
            "average": u * self.dx,
        }


def exact(k, f):
    tip, average = 1 + f / (2 * k), 1 + f / (3 * k)
    ratio = (tip - 1) / average
    found = {"tip": tip, "average": average, "root": k * ratio**0.5, "ratio": ratio}
    return found | {"rise": 1000 * (tip - 1)}


@hm.PODGalerkin()
@hm.Unsteady(1, 1 / 8)
class Heating(hm.EllipticProblem):
    """u = a t everywhere."""

    parameters = {"a": (1, 2)}

    def bilinear_form(self, u, v, mu):
        return ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx

    def linear_form(self, v, mu):
        return mu.a * v * self.dx

    def outputs(self, u, mu):
        return {
            "level": u * self.dx,
            "swing": hm.Output(lambda out: out.level - out.mean("level"), unit="$K_"),
            "peak": hm.Output(lambda out: out.max(out.swing * (1 - self.t)) / mu.a**2, unit="$K^"),
        }


@pytest.fixture(scope="module")
def model():
    return Rod(rod()).offline(training=4)


@pytest.mark.parametrize(
    "space", [rod(), hm.FullOrder(hm.Channel(1), (2, 1))], ids=["himod", "mesh"]
)
def test_a_solution_has_the_functions_of_its_outputs(space):
    assert Rod(space).solve([1.5, 2]).outputs == pytest.approx(exact(1.5, 2))


def test_a_saved_model_has_them_at_a_point_and_in_a_batch_with_their_derivatives(model, tmp_path):
    model.save(tmp_path / "rod.npz")
    loaded = pickle.loads(pickle.dumps(hm.load(tmp_path / "rod.npz")))
    points = Rod(rod()).sample(11)
    assert loaded.units == {"rise": "mK", "tip": "K"}
    single = loaded.solve([1.5, 2])
    assert single.outputs == loaded.reconstruct(single).outputs == pytest.approx(exact(1.5, 2))
    outputs, slopes = loaded.solve(points).outputs, loaded.derivatives(points)
    for name, expected in exact(*points.T).items():
        assert outputs[name] == pytest.approx(expected)
        by_complex_step = [exact(*(points + 1e-20j * e).T)[name].imag * 1e20 for e in np.eye(2)]
        assert slopes[name] == pytest.approx(np.transpose(by_complex_step))
        assert loaded.derivatives(points[3])[name] == pytest.approx(slopes[name][3])


def test_a_model_knows_a_changed_function_or_unit(model, tmp_path):
    model.save(tmp_path / "rod.npz")
    hm.load(tmp_path / "rod.npz", Rod(rod()))
    for name, value in (("factor", 1001), ("unit", "K")):
        problem = Rod(rod())
        setattr(problem, name, value)
        with pytest.raises(ReductionError, match="output 'rise'"):
            hm.load(tmp_path / "rod.npz", problem)


def test_tables_carry_the_units(model, tmp_path, capsys):
    path = str(tmp_path / "rod.npz")
    model.save(path)
    main(["info", path])
    assert "tip [K], average, root, ratio, rise [mK]" in capsys.readouterr().out
    main(["eval", path, "k=1.5", "f=2"])
    (row,) = csv.DictReader(capsys.readouterr().out.splitlines())
    assert float(row["rise [mK]"]) == pytest.approx(2000 / 3)
    table = hm.error_analysis(Rod(rod()), model, testing=3, sizes=[0])
    tip = table["output tip error [K] max"]
    assert tip > 0.01 and table["output rise error [mK] max"] == pytest.approx(1000 * tip)


def test_the_statistics_of_a_flow_cover_its_last_cycle():
    @hm.Unsteady(3, 1 / 8, period=1, keep=None)
    class Pulse(hm.VesselFlow):
        density, viscosity = 0, 1

        def inflow(self, mu):
            return ufl.min_value(self.t, 0.5) * 2 * (2 + ufl.sin(2 * np.pi * self.t))

        def outputs(self, u, p, mu):
            return {
                "drop": lambda out: out.pressure_inlet - out.pressure_outlet,
                "resistance": lambda out: out.mean(out.drop) / out.mean(out.flow_inlet),
                "mean": lambda out: out.mean(out.flow_outlet),
                "index": lambda out: (out.max("flow_inlet") - out.min("flow_inlet")) / out["mean"],
            }

    run = Pulse(hm.HiMod(hm.Channel(2), 2, modes=2)).solve()
    assert run.outputs["drop"] == pytest.approx(24 * run.outputs["flow_inlet"])
    for part in (run, run[-3:], run[-1], run.velocity):
        numbers = [part.outputs[name] for name in ("resistance", "mean", "index")]
        assert numbers == pytest.approx([24, 2, 1])
    assert run[-3:].outputs["drop"] == pytest.approx(run.outputs["drop"][-3:])


def test_an_unsteady_model_has_curves_and_numbers_as_its_truth_has(tmp_path):
    problem, t = Heating(rod()), np.linspace(0, 1, 9)
    model = problem.offline(training=2)
    batch = model.solve([[1.5], [2]])
    assert batch.outputs["peak"] == pytest.approx([1 / 24, 1 / 32])
    for run in (problem.solve([2]), model.solve([2]), model.reconstruct(batch)[1]):
        assert run.outputs["swing"] == pytest.approx(2 * t - 1)
        assert isinstance(run.outputs["peak"], float)
        assert run.outputs["peak"] == pytest.approx(1 / 32)
    figure = run[2:].plot(tmp_path / "run.png")  # as formulas, these units could not be drawn
    assert [ax.get_ylabel() for ax in figure.axes] == ["level", "swing [$K_]"]
    assert figure.get_supxlabel() == "peak = 0.03125 $K^"
    errors = hm.error_analysis(problem, model, testing=2, sizes=[0])
    assert errors["relative output peak error max"] == pytest.approx(1)


def test_the_chain_rule_goes_through_the_statistics():
    # For p = a sin(t) + b t on (0, pi), (p - mean p) max(p - b t) = a (a sin(t) + b t - mean p).
    p, leaves = output_symbol("p"), [parameter("a"), parameter("b")]
    t, (a, b) = np.linspace(0, np.pi, 2001), np.array([[1.0, 2, 3], [0.5, 0, -1]])[..., None]
    mean, peak = map(statistic_symbol, range(2))
    derived = Derived(
        {"curve": (p - mean) * peak, "number": mean * leaves[1]},
        (("mean", p), ("max", p - leaves[1] * output_symbol("t"))),
    )
    plain = {"p": a * np.sin(t) + b * t, "t": t + 0 * a}
    slopes = {"p": np.stack([np.sin(t) + 0 * a, plain["t"]], -1), "t": np.zeros((3, len(t), 2))}
    found = derived.gradients(plain, slopes, dict(zip(leaves, (a, b), strict=True)), leaves, t)
    by_a = 2 * a * (np.sin(t) - 2 / np.pi) + b * (t - np.pi / 2)
    assert np.abs(found["curve"] - np.stack([by_a, a * (t - np.pi / 2)], -1)).max() < 1e-5
    expected = np.hstack([2 / np.pi * b, 2 / np.pi * a + np.pi * b])
    assert found["number"] == pytest.approx(expected, abs=1e-5)


def test_a_certified_model_bounds_a_function_of_its_outputs():
    class Fin(Rod):
        def bilinear_form(self, u, v, mu):
            return super().bilinear_form(u, v, mu) + 9 * u * v * self.dx

        def outputs(self, u, mu):
            return super().outputs(u, mu) | {
                "root": lambda out: ufl.sqrt(out.max(out.tip)),
                "wave": lambda out: ufl.sin(out.tip),
            }

    problem = Fin(rod(16))
    model = problem.offline(hm.PODGalerkin(2), hm.Certified(), training=20)
    for point in problem.sample(5, seed=3):
        truth, reduced = problem.solve(point).outputs, model.solve(point).outputs
        for name in ("root", "ratio", "rise"):
            error, bound = (
                abs(truth[name] - reduced[name]),
                model.estimate_error(point, output=name),
            )
            assert error <= bound < 0.05 * abs(truth[name])
    with pytest.raises(ReductionError, match="'wave' has no bound"):
        model.estimate_error(point, output="wave")


def test_an_interval_holds_all_values_of_its_tree():
    x, y = output_symbol("x"), output_symbol("y")
    ranges = {x: (-1.0, 2.0), y: (0.5, 3.0)}
    grid = dict(zip((x, y), np.meshgrid(np.linspace(-1, 2, 31), [0.5, 3]), strict=True))
    for tree in (x**2 / y, x**3 * y, apply("abs", x) - apply("log", y), apply("minimum", x, -y)):
        (values,) = Program([tree])(grid)
        assert enclose(tree, ranges, {}) == pytest.approx((values.min(), values.max()))
    assert np.isnan([enclose(tree, ranges, {})[1] for tree in (y / x, x**0.5)]).all()


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ({"a": lambda out: out.b, "b": lambda out: out.mean("a")}, "circle: 'a' -> 'b' -> 'a'"),
        ({"a": lambda out: out.flow}, "unknown output 'flow'.*flow_inlet"),
        ({"flow_inlet": lambda out: 1}, "has the output 'flow_inlet' already"),
        ({"a": lambda out: max(out.flow_inlet, 0)}, "The output 'a' failed"),
        ({"a": lambda out: [out.flow_inlet]}, "'a' must give a number"),
    ],
)
def test_a_function_that_makes_no_sense_is_refused(outputs, message):
    class Vessel(hm.VesselFlow):
        density, viscosity, inflow = 0, 1, 1

        def outputs(self, u, p, mu):
            return outputs

    with pytest.raises(FormError, match=message):
        Vessel(hm.HiMod(hm.Channel(2), 2, modes=2)).solve()


def test_a_function_cannot_read_the_solution_and_a_unit_is_one_line():
    class Direct(Rod):
        def outputs(self, u, mu):
            return super().outputs(u, mu) | {"rise": lambda out: out.tip * u}

    with pytest.raises(FormError, match="'rise' must give a number"):
        Direct(rod()).solve([1, 1])
    with pytest.raises(ArgumentError, match="one line"):
        hm.Output(lambda out: 1, unit="mm\nHg")
