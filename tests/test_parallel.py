"""Two MPI ranks against a serial run of the same script."""

import pickle
import subprocess
import sys
import textwrap

import numpy as np
import pytest

import himod_rbnics as hm

PROBLEMS = """
import numpy as np, ufl, himod_rbnics as hm
from himod_rbnics.linalg.system import LinearSystem
from himod_rbnics.parallel import rank

class Drift(hm.EllipticProblem):
    parameters = {"nu": (0.5, 2), "b": (0, 20)}
    def bilinear_form(self, u, v, mu):
        return (mu.nu * ufl.inner(ufl.grad(u), ufl.grad(v)) + mu.b * u.dx(1) * v) * self.dx
    def linear_form(self, v, mu):
        return self.source(mu) * v * self.dx + v * self.ds("outlet")
    def source(self, mu):
        return self.x[1]
    def dirichlet(self, mu):
        return {"inlet": mu.nu}
    def outputs(self, u, mu):
        return {"ends": u * self.ds(("inlet", "outlet")), "energy": u**2 * self.dx}

class Unordered(Drift):
    # The order of a loop over a set differs between processes, as that of these does.
    def bilinear_form(self, u, v, mu):
        terms = [mu.nu * ufl.inner(ufl.grad(u), ufl.grad(v)), mu.b * u.dx(1) * v, mu.nu**2 * u * v]
        return sum(term * self.dx for term in terms[:: (-1) ** rank()])
    def outputs(self, u, mu):
        return dict(list(super().outputs(u, mu).items())[:: (-1) ** rank()])

class Moving(Unordered):
    def source(self, mu):
        return ufl.exp(-((self.x[0] - mu.nu) ** 2))
    def outputs(self, u, mu):
        weights = [("sine", ufl.sin(mu.nu * self.x[0])), ("decay", ufl.exp(-mu.nu * self.x[0]))]
        return {name: weight * u * self.dx for name, weight in weights[:: (-1) ** rank()]}

class Cavity(hm.StokesProblem):
    parameters = {"a": (0, 3)}
    def bilinear_form(self, u, v, mu):
        return (1 + mu.a * self.x[0]) * ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx
    def dirichlet(self, mu):
        lid = self.x[0] * (2 - self.x[0])
        return {"inlet": 0, "outlet": 0, "bottom": 0, "top": (lid, 0)}
    def outputs(self, u, p, mu):
        return {"moment": p * self.x[0] * self.dx}

wavy = hm.HiMod(hm.Channel(2, center=lambda x: 0.1 * ufl.sin(3 * x)), 9, 2, 4)
plain = hm.HiMod(hm.Channel(2), 9, 2, 4)
"""
WORK = """
solves, solve = [], LinearSystem.solve
LinearSystem.solve = lambda self, point, **how: solves.append(point) or solve(self, point, **how)
Drift(wavy).offline(hm.PODGalerkin(6), training=20).save("pod.npz")
results = {"solves": len(solves), "size": hm.load("pod.npz").size}
Unordered(wavy).offline(hm.ReducedBasis(6), hm.Certified(), training=20).save("certified.npz")
Moving(wavy).offline(hm.ReducedBasis(6), hm.EIM(), training=20).save("eim.npz")
Cavity(plain).offline(hm.ReducedBasis(4), training=9).save("flow.npz")
Drift(wavy).offline(hm.PODGalerkin(6), hm.Unsteady(1, 0.2), training=3).save("time.npz")
warm = Drift(wavy)
if not rank():  # which leaves the ranks with different caches
    warm.solve([1, 5])
warm.offline(hm.PODGalerkin(6), training=20).save("warm.npz")
points = [[0.3, 0.1], [1.0, -0.2], [1.9, 0.3]]
scalar = Unordered(wavy).solve([1, 5], hm.Distributed())
flow = Cavity(plain).solve([1], hm.Distributed())
results |= {"u": scalar(points), "v": flow(points), "p": flow.pressure(points)}
np.savez(f"rank{rank()}.npz", **results, **scalar.outputs, **flow.outputs)
"""


def run(folder, body, ranks):
    (folder / "script.py").write_text(PROBLEMS + textwrap.dedent(body))
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "script.py"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=240)


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    made = [tmp_path_factory.mktemp(name) for name in ("serial", "parallel")]
    for ranks, folder in enumerate(made, start=1):
        result = run(folder, WORK, ranks)
        assert result.returncode == 0, result.stderr
    return made


@pytest.mark.parametrize("name", ["pod", "certified", "eim", "flow", "time", "warm"])
def test_two_ranks_build_the_serial_model(folders, name):
    serial, parallel = (hm.load(folder / f"{name}.npz") for folder in folders)
    points = np.linspace(*np.transpose(list(serial.parameters.values())), 9)[1:-1]
    for output, expected in serial.solve(points).outputs.items():
        assert parallel.solve(points).outputs[output] == pytest.approx(expected, rel=1e-9)
    assert parallel.estimate_error(points, 2) == pytest.approx(serial.estimate_error(points, 2))


def test_each_rank_takes_half_of_the_snapshots_and_can_load_the_model(folders):
    ranks = [np.load(folders[1] / f"rank{rank}.npz") for rank in (0, 1)]
    assert [(rank["solves"], rank["size"]) for rank in ranks] == [(10, 6), (10, 6)]


@pytest.mark.parametrize("rank", [0, 1])
def test_a_distributed_solve_gives_each_rank_the_serial_solution(folders, rank):
    serial, parallel = np.load(folders[0] / "rank0.npz"), np.load(folders[1] / f"rank{rank}.npz")
    for name in ("u", "v", "p", "ends", "energy", "moment"):
        assert parallel[name] == pytest.approx(serial[name], rel=1e-9, abs=1e-12)


TREES = """
import pickle, warnings
from himod_rbnics.spaces.himod.tree.integrals import JunctionIntegral
warnings.simplefilter("ignore", hm.HiModWarning)

def tube(start, end, radius):
    return hm.Pipe(radius=radius, centerline=[(*start, 0), (*end, 0)])
fork = hm.Tree({"parent": tube((-4, 0), (0, 0), 1), "a": tube((0, 0), (5, 2), 0.8),
                "b": tube((0, 0), (3, -4), 0.6)})
space, points = hm.HiMod(fork, 10, modes=3), [[-3, 0.2, 0.1], [0.2, 0, 0.3], [2.4, -3.2, 0]]

class Heated(hm.EllipticProblem):  # by a source, a Robin wall and the ends, to u = 1 + x / 4
    def bilinear_form(self, u, v, mu):
        return (ufl.dot(ufl.grad(u), ufl.grad(v)) + u * v) * self.dx + u * v * self.ds("wall")
    def linear_form(self, v, mu):
        given = (1 + self.x[0] / 4) * v
        return given * self.dx + given * self.ds("wall") + self.n[0] / 4 * v * self.ds
    def outputs(self, u, mu):
        return {"heat": u * self.dx, "wall": u**2 * self.ds("wall")}

class Steady(hm.VesselFlow):
    density, viscosity = 1, 0.05
    def inflow(self, mu):
        return 1
    def outlets(self, mu):
        return {"a": hm.Windkessel(2e3, 1e-4, 2e4), "b": hm.Windkessel(3e3, 3e-5, 5e4)}

@hm.Unsteady(1, 1 / 16, period=1, tolerance=0.5)
class Pulse(Steady):
    def inflow(self, mu):
        return 1 + ufl.sin(2 * np.pi * self.t)

class Cubic(hm.NonlinearProblem):  # whose Jacobian is singular at the first guess
    def residual(self, u, v, mu):
        return (ufl.grad(u) ** 2 * ufl.dot(ufl.grad(u), ufl.grad(v)) - v) * self.dx
    def dirichlet(self, mu):
        return {"inlet": 0}

@hm.Unsteady(1, 0.25)
class Draining(Heated):
    def initial_value(self, mu):
        return self.x[1]
    def linear_form(self, v, mu):  # which is NaN at the last step, in the second rank's cells
        return ufl.sqrt(self.limit - self.t * self.x[0]) * v * self.dx

counts, add_to = [], JunctionIntegral.add_to
def counting(self, blocks, values, state):
    if state is not None:
        counts.append(sum(np.count_nonzero(stack.weights) for stack in self._rule.stacks))
    add_to(self, blocks, values, state)
JunctionIntegral.add_to = counting

def solve(name, *options):
    counts.clear()
    draining = Draining(plain)
    draining.limit = 3
    problem = {"heated": Heated(space), "steady": Steady(space), "pulse": Pulse(space),
               "cubic": Cubic(plain), "draining": draining}[name]
    result = problem.solve(*options)
    last = result[-1] if name in ("pulse", "draining") else result
    found = {"u": last(points if problem.discretization is space else [[1, 0.1], [2, 0]])}
    if name in ("steady", "pulse"):
        found["points"] = max(counts)
        if rank() == (name == "pulse"):  # one rank may ask for it alone
            found["stress"] = last.wall_shear_stress(fork.wall_points()[::50])
    return found | dict(result.outputs)

errors, spoilt = [], Draining(plain)
spoilt.limit = 1.6
attempts = (
    lambda: spoilt.solve(hm.Distributed()),
    lambda: spoilt.solve(hm.Distributed(), hm.Unsteady(0.5, 0.25 / (1 + rank()))),
    lambda: Heated(hm.FullOrder(hm.Channel(2))).solve(hm.Distributed()),
    lambda: spoilt.solve(hm.Distributed(), hm.Unsteady(0.5, 0.25)),
)
for attempt in attempts:
    try:
        attempt()
    except hm.Error as error:
        errors.append(str(error))
names = ["steady", "pulse", "heated", "cubic", "draining"]
together = {name: solve(name, hm.Distributed()) for name in names}
alone = {name: solve(name) for name in names if rank() == (name == "pulse")}
with open(f"rank{rank()}.pickle", "wb") as file:
    pickle.dump({"together": together, "alone": alone, "errors": errors}, file)
"""


@pytest.fixture(scope="module")
def ranks(tmp_path_factory):
    result = run(folder := tmp_path_factory.mktemp("trees"), TREES, 2)
    assert result.returncode == 0, result.stderr
    return [pickle.loads((folder / f"rank{rank}.pickle").read_bytes()) for rank in (0, 1)]


@pytest.mark.parametrize("name", ["steady", "pulse", "heated", "cubic", "draining"])
def test_trees_flows_and_runs_on_two_ranks_equal_those_on_one(ranks, name):
    own, other = ranks[:: -1 if name == "pulse" else 1]
    for key, expected in own["alone"][name].items():
        if key != "points":
            error = np.abs(own["together"][name][key] - expected).max()
            assert error <= 1e-7 * np.abs(expected).max(), key
    for key in other["together"][name].keys() - {"points"}:
        assert np.array_equal(other["together"][name][key], own["together"][name][key])


def test_two_ranks_find_the_closed_forms_on_a_tree(ranks):
    found = ranks[1]["together"]
    assert found["heated"]["u"] == pytest.approx(1 + np.array([-3, 0.2, 2.4]) / 4, abs=2e-3)
    # The vessels resist far less than the outlets, whose impedances therefore divide the flow.
    near, capacitance, far = np.transpose([(2e3, 1e-4, 2e4), (3e3, 3e-5, 5e4)])
    steady, swinging = (near + far / (1 + 2j * np.pi * k * far * capacitance) for k in (0, 1))
    assert found["steady"]["flow_a"] == pytest.approx(steady[1] / steady.sum(), rel=1e-3)
    wave = -1j * np.exp(2j * np.pi * np.linspace(0, 1, 17))
    expected = (steady[1] / steady.sum() + swinging[1] / swinging.sum() * wave).real
    assert found["pulse"]["flow_a"][4:] == pytest.approx(expected[4:], abs=0.02)


def test_each_rank_convects_about_half_of_a_junction(ranks):
    first, second = (rank["together"]["steady"]["points"] for rank in ranks)
    assert first + second == ranks[0]["alone"]["steady"]["points"]
    assert first == pytest.approx(second, rel=0.25)


def test_a_run_that_fails_on_one_rank_stops_both_and_can_be_tried_again(ranks):
    for rank in ranks:
        nan, steps, mesh = rank["errors"]
        assert "NaN" in nan and "differ in their time steps" in steps and "FullOrder" in mesh


def test_errors_on_one_rank_reach_all_and_an_uncaught_one_ends_the_run(tmp_path):
    body = """
    class Resonant(Drift):
        parameters = {"nu": (0, 2), "b": (0, 20)}
    class Spoilt(Drift):
        def source(self, mu):
            return ufl.sqrt(1.5 - self.x[0])  # NaN in the second rank's cells only
    class Lopsided(Drift):
        def source(self, mu):
            return mu.unknown if rank() else 1.0
    class Swapped(Drift):
        parameters = dict(list(Drift.parameters.items())[:: (-1) ** rank()])
    attempts = (
        lambda: Resonant(wavy).offline(hm.PODGalerkin(), training=[[1, 1], [0, 0]]),
        lambda: Spoilt(wavy).solve([1, 1], hm.Distributed()),
        lambda: Lopsided(wavy).offline(hm.PODGalerkin(), training=2),
        lambda: Swapped(wavy).offline(hm.PODGalerkin(), training=2),
        lambda: Drift(wavy).solve([1, rank()], hm.Distributed()),
    )
    with open(f"rank{rank()}.txt", "w") as log:
        for attempt in attempts:
            try:
                attempt()
            except hm.Error as error:
                print(error, file=log)
    Drift(wavy).offline(hm.PODGalerkin(), training=2)  # the ranks are still in step
    if rank():
        raise RuntimeError("only here")
    Drift(wavy).offline(hm.PODGalerkin(), training=2)
    """
    result = run(tmp_path, body, 2)
    assert result.returncode != 0 and "only here" in result.stderr
    for rank in (0, 1):
        singular, nan, unknown, order, mu = (tmp_path / f"rank{rank}.txt").read_text().splitlines()
        assert "singular" in singular and "nu=0" in singular
        assert "NaN" in nan and "unknown" in unknown
        assert "differ in the parameters" in order and "differ in mu" in mu


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_script_may_end_mpi_itself(tmp_path, ranks):
    body = """
    from mpi4py import MPI
    problem = Drift(plain)
    problem.stability_factor([1, 0])
    rom = problem.offline(hm.PODGalerkin(), training=2)
    MPI.Finalize()
    rom.solve([1, 0])
    """
    result = run(tmp_path, body, ranks)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("ending", ["pass", "MPI.Finalize()"])
def test_a_rank_that_exits_ends_one_that_waits_for_it(tmp_path, ending):
    body = f"""
    from mpi4py import MPI
    if rank():
        {ending}
        raise SystemExit
    Drift(plain).offline(hm.PODGalerkin(), training=2)
    """
    result = run(tmp_path, body, 2)
    assert result.returncode != 0 and "Rank 1 has exited" in result.stderr
