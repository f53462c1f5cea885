"""Reduced models of stabilized flows, against closed forms and their truths."""

import pickle
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
import ufl

import himod_rbnics as hm

pytestmark = pytest.mark.filterwarnings("ignore::himod_rbnics.errors.ResolutionWarning")

MM, STEPS = 1e-3, 20
CYCLES = hm.Unsteady(8, 1 / STEPS, period=1, tolerance=1e-4)
MU = np.array([1.1, 0.9, 1.2, 0.85])


class Vessel(hm.VesselFlow):
    """Blood in SI units, which flows backwards for a part of each beat."""

    parameters = dict.fromkeys(("flow", "thickness", "tone", "compliance"), (0.7, 1.3))
    density, swing = 1060, 1.5

    def viscosity(self, mu):
        return 0.004 * mu.thickness

    def inflow(self, mu):
        scale = 1e-6 if self.discretization.geometry.dimension == 3 else 1e-4
        return mu.flow * scale * (1 + (self.swing and self.swing * ufl.sin(2 * np.pi * self.t)))

    def outlets(self, mu):
        first, *others = getattr(self.discretization.geometry, "outlets", ["outlet"])
        unit = 1e8 if self.discretization.geometry.dimension == 3 else 1e6
        own = hm.Windkessel(unit, mu.compliance * 0.2 / unit, mu.tone * 10 * unit, 500)
        return {first: own} | dict.fromkeys(others, hm.Windkessel(3 * unit, 0.1 / unit, 20 * unit))


class Steady(Vessel):
    swing = 0


def fork():
    lines = {"main": [(0, 0), (30, 0)], "side": [(12, 0), (22, 12)]}
    tubes = {
        k: hm.Channel(width=(4 - i) * MM, centerline=MM * np.array(x))
        for i, (k, x) in enumerate(lines.items())
    }
    return hm.HiMod(hm.Tree(tubes), 16, modes=4)


@cache
def beating():
    problem = Vessel(fork())
    return problem, problem.offline(hm.PODGalerkin(25), CYCLES, training=5)


@cache
def beating_truth():
    return beating()[0].solve(MU, CYCLES)[-STEPS - 1 :]


def drops(outputs):
    ends = [x for x in outputs if x.startswith("pressure_") and x != "pressure_inlet"]
    return np.array([outputs["pressure_inlet"] - outputs[name] for name in ends])


def error(found, expected):
    return np.linalg.norm(np.subtract(found, expected)) / np.linalg.norm(expected)


def test_a_periodic_model_gives_the_truths_last_cycle():
    (_, model), truth = beating(), beating_truth()
    online = model.solve(MU)
    assert online.times == pytest.approx(np.linspace(0, 1, STEPS + 1))
    assert error(drops(online.outputs), drops(truth.outputs)) < 5e-3
    for name in ("pressure_inlet", "flow_side", "flow_inlet"):
        assert error(online.outputs[name], truth.outputs[name]) < 1e-3
    run = model.reconstruct(online)
    for field in ("velocity", "pressure"):
        assert hm.distance(getattr(run, field)[5], getattr(truth, field)[5], relative=True) < 0.01


def test_its_wall_shear_is_the_truths():
    (problem, model), truth = beating(), beating_truth()
    run, wall = model.reconstruct(model.solve(MU)), problem.discretization.geometry.wall_points()
    assert error(run.tawss(wall), truth.tawss(wall)) < 0.01
    assert run.osi(wall) == pytest.approx(truth.osi(wall), abs=0.02)
    assert error(run[5].wall_shear_stress(wall), truth[5].wall_shear_stress(wall)) < 0.02


def test_a_straight_pipe_has_womersleys_impedance_in_series_with_its_windkessel():
    from scipy.special import jv

    radius, length, (flow, thickness, tone, compliance) = 2 * MM, 20 * MM, MU

    class Forward(Vessel):
        swing = 0.5

    problem = Forward(hm.HiMod(hm.Pipe(length, radius), 2, modes=5, axisymmetric=True))
    model = problem.offline(hm.PODGalerkin(), hm.Unsteady(8, 1 / 100, period=1), training=2)
    online, viscosity, omega = model.solve(MU), 0.004 * thickness, 2 * np.pi
    k = 1j**1.5 * radius * np.sqrt(omega * 1060 / viscosity)
    pipe = 1j * omega * 1060 * length / (np.pi * radius**2) / (1 - 2 * jv(1, k) / (k * jv(0, k)))
    wave = (0.5 * -1j * np.exp(1j * omega * online.times)) * 1e-6 * flow
    drop = 1e-6 * flow * 8 * viscosity * length / (np.pi * radius**4) + (pipe * wave).real
    beyond = 1e8 + tone * 1e9 / (1 + 1j * omega * tone * compliance * 2)
    level = 500 + 1e-6 * flow * (1e8 + tone * 1e9) + (beyond * wave).real
    assert error(drops(online.outputs)[0], drop) < 2e-3  # BDF2 misses (omega dt)^2 / 3
    assert error(online.outputs["pressure_outlet"], level) < 2e-4


def test_a_batch_equals_its_points_and_a_small_size_still_answers():
    problem, model = beating()
    points = problem.sample(3, seed=5)
    batch = model.solve(points).outputs["pressure_inlet"]
    assert batch == pytest.approx(
        np.array([model.solve(x).outputs["pressure_inlet"] for x in points])
    )
    assert error(model.solve(points, n=4).outputs["pressure_inlet"], batch) < 0.01


def test_a_saved_model_has_its_wall_with_numpy_alone_and_no_kernels(tmp_path):
    problem, model = beating()
    model.save(tmp_path / "beat.npz")
    script = (
        "import os, sys; os.environ['HIMOD_KERNELS'] = '0'; "
        "sys.modules.update(dict.fromkeys(['scipy', 'ufl', 'dolfinx', 'matplotlib'])); "
        "import himod_rbnics as hm; model = hm.load(sys.argv[1]); "
        f"print(model.reconstruct(model.solve({MU.tolist()})).tawss([0.004, 0.002]))"
    )
    printed = subprocess.check_output(
        [sys.executable, "-W", "error", "-c", script, tmp_path / "beat.npz"]
    )
    expected = model.reconstruct(model.solve(MU)).tawss([0.004, 0.002])
    assert float(printed) == pytest.approx(expected, rel=1e-6)
    assert hm.load(tmp_path / "beat.npz", problem).size == model.size
    other = Vessel(fork())
    other.inflow_profile = "plug"
    with pytest.raises(hm.Error, match="inflow profile"):
        hm.load(tmp_path / "beat.npz", other)


def differences(model, mu, name):
    steps = 1e-4 * np.eye(len(mu))
    ahead, behind = (model.solve(mu + s * steps).outputs[name] for s in (1, -1))
    return np.moveaxis(ahead - behind, 0, -1) / 2e-4


def pipe():
    """So wide that the truth has no wind to improve, and takes the very steps of the model."""
    shape = hm.Pipe(30 * MM, lambda s: 4 * MM * (1 - 0.2 * ufl.exp(-((s / (3 * MM) - 4) ** 2))))
    return hm.HiMod(shape, 10, modes=4, axisymmetric=True)


@pytest.mark.parametrize(
    "time",
    [
        hm.Unsteady(4, 0.05, period=1, tolerance=1e-9),
        hm.Unsteady(0.6, 0.02),
        hm.Unsteady(0.6, 0.02, order=1),
        hm.Unsteady(1, 0.1, scheme="implicit"),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore::himod_rbnics.errors.CycleWarning")
def test_runs_follow_their_truth_and_have_exact_derivatives(time):
    problem = Vessel(pipe())
    model = problem.offline(hm.PODGalerkin(20), time, training=3)
    found = model.solve(MU).outputs
    truth = problem.solve(MU, time)[-len(found["flow_inlet"]) :].outputs
    assert error(drops(found), drops(truth)) < 0.01
    assert error(found["pressure_inlet"], truth["pressure_inlet"]) < 1e-3
    for name in ("pressure_inlet", "pressure_outlet"):
        assert error(model.derivatives(MU)[name], differences(model, MU, name)) < 1e-5


@pytest.mark.parametrize("method", [hm.PODGalerkin(10), hm.ReducedBasis(10)], ids=repr)
def test_a_steady_tree_is_reduced_and_differentiated(method):
    problem = Steady(fork())
    model = problem.offline(method, training=15)
    online, truth = model.solve(MU), problem.solve(MU)
    assert error(drops(online.outputs), drops(truth.outputs)) < 1e-3
    assert error(model.derivatives(MU)["flow_side"], differences(model, MU, "flow_side")) < 1e-6
    wall = problem.discretization.geometry.wall_points()
    found = model.reconstruct(online).wall_shear_stress(wall)
    assert error(found, truth.wall_shear_stress(wall)) < 0.01


def test_the_greedy_reduces_a_cycle():
    problem = Vessel(pipe())
    model = problem.offline(hm.ReducedBasis(16), CYCLES, training=10)
    truth = problem.solve(MU, CYCLES)[-STEPS - 1 :]
    assert error(drops(model.solve(MU).outputs), drops(truth.outputs)) < 0.01
    assert model.history["estimates"][-1] < 0.05 * model.history["estimates"][0]


@pytest.mark.parametrize(
    "time", [(), (hm.Unsteady(8, 0.1, period=1, tolerance=1e-7),)], ids=["steady", "periodic"]
)
@pytest.mark.filterwarnings("ignore::himod_rbnics.errors.CycleWarning")
def test_the_severity_of_a_stenosis_on_a_tree_is_a_parameter(time):
    class Narrowed(Vessel if time else Steady):
        parameters = Vessel.parameters | {"severity": (0.2, 0.4)}

    tree = fork().geometry.narrowed("main", lambda mu: mu.severity, at=24 * MM, length=6 * MM)
    problem, mu = Narrowed(hm.HiMod(tree, 20, modes=3)), np.append(MU, 0.33)
    model = problem.offline(hm.PODGalerkin(20), hm.EIM(1e-3), *time, training=3 if time else 12)
    truth = problem.solve(mu, *time)
    truth = truth[-11:] if time else truth
    assert error(drops(model.solve(mu).outputs), drops(truth.outputs)) < 0.01
    name = "pressure_inlet"
    assert error(model.derivatives(mu)[name], differences(model, mu, name)) < 1e-3


def test_a_shear_thinning_flow_that_a_pressure_drives_is_reduced():
    @hm.Stabilized()
    class Thinning(hm.NavierStokesProblem):
        parameters = {"push": (1, 2)}

        def bilinear_form(self, u, v, mu):
            shear = ufl.inner(ufl.grad(u), ufl.grad(u))
            return (
                (0.05 + 0.2 * (1 + shear) ** -0.3) * ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx
            )

        def linear_form(self, v, mu):
            return hm.pressure_load(self, v, inlet=mu.push * (1 + ufl.sin(2 * np.pi * self.t)))

        def dirichlet(self, mu):
            return {"wall": 0}

        def outputs(self, u, p, mu):
            return {"flux": u[0] * self.ds("outlet")}

    problem = Thinning(hm.HiMod(hm.Channel(2, width=lambda x: 1 - 0.1 * x), 4, modes=3))
    time = hm.Unsteady(12, 0.1, period=1)
    found = problem.offline(hm.PODGalerkin(8), time, training=3).solve(1.4).outputs["flux"]
    assert error(found, problem.solve(1.4, time).outputs["flux"][-11:]) < 2e-3


def test_training_resumes_from_a_checkpoint_with_no_solve(tmp_path, monkeypatch):
    from himod_rbnics.truth import stages

    def train(time):
        return Vessel(pipe()).offline(hm.PODGalerkin(6), time, training=2, checkpoint=tmp_path)

    first = train(CYCLES).solve(MU).outputs["pressure_inlet"]
    monkeypatch.setattr(stages.StageSolver, "solve", None)
    assert train(CYCLES).solve(MU).outputs["pressure_inlet"] == pytest.approx(first)
    with pytest.raises(hm.Error, match="has changed"):
        train(hm.Unsteady(8, 1 / STEPS, period=1, tolerance=1e-2))


def test_a_periodic_model_is_extended():
    problem, time = Vessel(pipe()), hm.Unsteady(20, 0.05, period=1, tolerance=1e-3)
    first = problem.offline(hm.PODGalerkin(12), time, training=[[0.7] * 4])
    model = problem.offline(hm.PODGalerkin(16), time, training=[[1.3] * 4], extend=first)
    wall = problem.discretization.geometry.wall_points(MM * np.arange(3, 28, 3), around=1)
    for mu in ([0.7] * 4, [1.3] * 4):
        run, truth = model.reconstruct(model.solve(mu)), problem.solve(mu, time)[-21:]
        assert error(drops(run.outputs), drops(truth.outputs)) < 0.01
        assert error(run.tawss(wall), truth.tawss(wall)) < 0.01


def test_a_truth_that_improves_its_winds_still_repeats():
    run = Vessel(pipe()).solve([0.7] * 4, hm.Unsteady(30, 0.1, period=1, tolerance=1e-5))
    inlet = run.outputs["pressure_inlet"]
    assert run.times[-1] < 30 and inlet[-10:] == pytest.approx(inlet[-20:-10], rel=1e-4)


def small_space(cells=2):
    return hm.HiMod(hm.Pipe(20 * MM, 2 * MM), cells, modes=3, axisymmetric=True)


@cache
def small_cycle():
    problem = Vessel(small_space())
    return problem, problem.offline(hm.PODGalerkin(6), CYCLES, training=2)


def test_a_model_that_has_answered_is_pickled_with_its_results():
    online = (model := small_cycle()[1]).solve(MU)
    copy, result = pickle.loads(pickle.dumps((model, online)))
    for found in (copy.solve(MU), result):
        assert np.array_equal(found.outputs["pressure_inlet"], online.outputs["pressure_inlet"])


def test_an_empty_batch_of_cycles_has_derivatives():
    slopes = small_cycle()[1].derivatives(np.zeros((0, 4)))
    assert slopes["pressure_inlet"].shape == (0, STEPS + 1, 4)


def test_the_distance_of_a_cycle_is_that_from_the_truths_last_one():
    problem, model = small_cycle()
    cycle, run = model.reconstruct(model.solve(MU)), problem.solve(MU, CYCLES)
    each = [hm.distance(cycle[-k].pressure, run[-k].pressure) for k in range(1, STEPS + 1)]
    assert hm.distance(cycle.pressure, run.pressure) == pytest.approx(max(each))
    assert hm.distance(run[-8:].pressure, cycle.pressure) == pytest.approx(max(each[:8]))
    assert hm.distance(cycle[-3:].pressure, run.pressure) == pytest.approx(max(each[:3]))


@pytest.mark.parametrize("cells", [2, 3])
@pytest.mark.parametrize("time", [CYCLES, hm.Unsteady(0.25, 1 / STEPS)], ids=["cycle", "run"])
def test_an_analysis_measures_the_distance_from_the_truth_that_solve_gives(time, cells):
    problem, model = small_cycle()
    model = model if time.period else problem.offline(hm.PODGalerkin(6), time, training=2)
    problem = Vessel(small_space(cells))
    table = hm.error_analysis(problem, model, testing=[MU], sizes=model.size)
    found = model.reconstruct(model.solve(MU))
    run = problem.solve(MU, time)[-len(found) :]
    gaps = [hm.distance(a.velocity, b.velocity, "H1") for a, b in zip(found, run, strict=True)]
    assert table["velocity error max"] == pytest.approx(max(gaps), rel=1e-6)
    gap = np.abs(found.outputs["pressure_inlet"] - run.outputs["pressure_inlet"]).max()
    assert table["output pressure_inlet error max"] == pytest.approx(gap, rel=1e-6)
    assert "_capacitor" not in str(table)


def test_a_ratio_has_a_finite_estimate_in_a_model_of_one_mode():
    class Creeping(Steady):
        density = 0

        def outlets(self, mu):
            return {"outlet": hm.Resistance(mu.tone * 1e8)}

        def outputs(self, u, p, mu):
            return {"ffr": lambda out: out.pressure_outlet / out.pressure_inlet}

    model = Creeping(small_space()).offline(hm.PODGalerkin(), training=2)
    own = 8 * 0.004 * MU[1] * 20 * MM / (np.pi * (2 * MM) ** 4)  # Poiseuille's resistance
    assert model.solve(MU).outputs["ffr"] == pytest.approx(1 / (1 + own / (MU[2] * 1e8)), rel=1e-8)
    assert model.estimate_error(MU, output="ffr") < 1e-8


@pytest.mark.filterwarnings("ignore:.*outside its range")
def test_semi_implicit_steps_that_fail_do_not_blame_newtons_method():
    with pytest.raises(hm.Error, match="singular or not finite"):
        small_cycle()[1].solve([1, 1, 0, 1])


def test_a_tensor_that_does_not_fit_into_memory_is_refused(monkeypatch):
    monkeypatch.setattr("himod_rbnics.reduction.hyperreduction.available_memory", lambda: 1)
    with pytest.raises(hm.Error, match="smaller n_max"):
        Steady(small_space()).offline(hm.PODGalerkin(), training=1)


def test_a_tolerance_keeps_a_drop_that_is_small_beside_the_pressures_level():
    class High(Vessel):
        outlets = {"outlet": hm.Resistance(1e8, 1e5)}

    problem = High(small_space())
    model = problem.offline(hm.PODGalerkin(tolerance=1e-4), CYCLES, training=2)
    truth = problem.solve(MU, CYCLES)[-STEPS - 1 :]
    assert error(drops(model.solve(MU).outputs), drops(truth.outputs)) < 0.01


@pytest.mark.filterwarnings("ignore::himod_rbnics.errors.CycleWarning")
def test_the_wall_of_a_poor_model_is_about_as_wrong_as_its_velocity():
    class Jet(Steady):
        parameters, outlets = {"flow": (0.7, 1.3)}, None
        viscosity = 0.004

        def inflow(self, mu):
            return mu.flow * 1e-5 * (1 + 1.5 * ufl.sin(2 * np.pi * self.t))

    shape = hm.Pipe(0.06, 0.005).narrowed(0.4, at=0.02, length=0.03)
    problem = Jet(hm.HiMod(shape, 8, modes=3, axisymmetric=True))
    time, wall = hm.Unsteady(4, 1 / 12, period=1), shape.wall_points(MM * np.arange(5, 56, 5))
    model = problem.offline(hm.PODGalerkin(34), time, training=[[0.8], [1], [1.2]])
    run, truth = model.reconstruct(model.solve(1.1)), problem.solve(1.1, time)
    distance = hm.distance(run.velocity, truth.velocity, "H1", relative=True)
    assert error(run.tawss(wall), truth.tawss(wall)) < 3 * distance
