"""Two MPI ranks against a serial run of the same script."""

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
