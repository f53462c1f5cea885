"""Heartbeats in patients' trees on one core, beside svZeroDSolver and against 3D runs.

    ./run python benchmarks/trees.py FOLDER [patients] [modes] [large]

FOLDER holds the cases; docs/performance.md says where they come from. The peer is the package
`svzerod`, which this one does not need.

- patients: the errors and the times at default settings. (Two minutes.)
- modes: the arch with 6 and 15 modes, and where its time goes. (A minute.)
- large: a pulmonary tree with 69 outlets, steady and over two cycles. (Seven minutes.)
"""

import cProfile
import json
import pstats
import sys
import time
import warnings
from pathlib import Path

from peers.measuring import resident_bytes
from peers.patients import Patient
from threadpoolctl import threadpool_limits

import himod_rbnics as hm

PATIENTS = {"arch": "0075_1001", "abdominal aorta": "0006_0001", "rabbit": "0066_0001"}
#: The parts of a solve, each by the end of its file's name and by its function.
PARTS = {
    "building the truth": ("definition.py", "truth"),
    "the convection's matrices and residuals": ("stages.py", "<lambda>"),
    "eliminations": ("updates.py", "invert"),
}


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def two_cycles(problem, period, steps):
    return problem.solve(hm.Unsteady(2 * period, period / steps, period=period))


def report(name, patient, cycle, seconds):
    pressure, flow, drop = patient.errors(cycle)
    print(f"  {name}: pressure {pressure:.2%}, flow {flow:.2%}, drop {drop:.1%}, {seconds:.2f} s")


def patients(folder):
    for name, case in PATIENTS.items():
        patient = Patient(folder / case)
        tree, seconds = timed(getattr, patient, "tree")
        print(f"{name}: {tree}, read in {seconds:.1f} s")
        problem = patient.flow_class()(hm.HiMod(tree))
        run, seconds = timed(two_cycles, problem, patient.period, 80)
        report(repr(problem.discretization), patient, patient.cycle_of(run), seconds)
        if (patient.folder / "svzerod.json").exists():
            report("svZeroDSolver, as its file says", patient, *patient.lumped())
            ours = {"number_of_time_pts_per_cardiac_cycle": 81}
            report("svZeroDSolver, with our steps", patient, *patient.lumped(**ours))


def modes(folder):
    patient = Patient(folder / PATIENTS["arch"])

    def solve(count):
        problem = patient.flow_class()(hm.HiMod(patient.tree, modes=count))
        return two_cycles(problem, patient.period, 60)

    solve(3)  # which reads the tree, and imports all that a solve needs
    for count in (6, 15):
        run, seconds = timed(solve, count)
        report(f"{count} modes", patient, patient.cycle_of(run), seconds)
        with cProfile.Profile() as profile:
            solve(count)
        stats = pstats.Stats(profile)
        for part, (file, function) in PARTS.items():
            own = [
                entry[3]
                for (path, _, name), entry in stats.stats.items()
                if path.endswith(file) and name == function
            ]
            total = sum(own) if function == "<lambda>" else max(own)
            print(f"    {part}: {total / stats.total_tt:.0%}")


def large(folder):
    case = folder / "pulmonary_69"
    tree, seconds = timed(hm.Tree.from_file, case / "centerlines.vtp", quiet=True)
    print(f"{tree}, read in {seconds:.1f} s")
    conditions = json.loads((case / "svzerod.json").read_text())["boundary_conditions"]
    inflow, *outlets = (condition["bc_values"] for condition in conditions)
    assert all(outlet == outlets[0] for outlet in outlets)
    wave = hm.Waveform(inflow["t"], inflow["Q"])

    class Pulse(hm.VesselFlow):
        density, viscosity = 1.06, 0.04

        def inflow(self, mu):
            return wave(self.t)

        def outlets(self, mu):
            values = (outlets[0][key] for key in ("Rp", "C", "Rd", "Pd"))
            return dict.fromkeys(tree.outlets, hm.Windkessel(*values))

    class Steady(Pulse):
        parameters = {"share": (0, 1)}

        def inflow(self, mu):
            return mu.share * wave.mean

    for share in (0.1, 0.25, 1):
        start = time.process_time()
        try:
            found = f"{Steady(hm.HiMod(tree)).solve(share).outputs['pressure_inlet']:.0f} barye"
        except hm.Error as error:
            found = str(error).split(".")[0]
        print(
            f"  steady, {share:.0%} of the mean flow: {found}, {time.process_time() - start:.0f} s"
        )
    run, seconds = timed(two_cycles, Pulse(hm.HiMod(tree)), wave.period, 60)
    mean = run.outputs["pressure_inlet"][-60:].mean()
    print(f"  a pulse: {mean:.0f} barye, {seconds:.0f} s, {resident_bytes() / 1e9:.1f} GB")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for measure in (patients, modes, large):
            if measure.__name__ in sys.argv[2:] or len(sys.argv) == 2:
                measure(Path(sys.argv[1]))
