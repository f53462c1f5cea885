"""A reduced heartbeat in a patient's arch, beside its truth and svZeroDSolver, on one core.

    ./run python benchmarks/reduced_flow.py FOLDER [MODES [CHECKPOINT]]

FOLDER is that of trees.py. The flow, the compliance and the five outlets' resistances each vary by
30%. The model has ten training runs and two held-out ones. (Ten minutes with the default 15 modes,
and three with 6.)
"""

import sys
import timeit
import warnings
from pathlib import Path

import numpy as np
from peers.patients import Patient
from threadpoolctl import threadpool_limits
from trees import PATIENTS, timed

import himod_rbnics as hm

SIZE, UNSEEN, STEPS = 45, 4, 80


def varied(patient, modes):
    resistances = {name: f"resistance_{k}" for k, name in enumerate(patient.windkessels)}

    @hm.Unsteady(10 * patient.period, patient.period / STEPS, period=patient.period, tolerance=1e-2)
    class Arch(patient.flow_class()):
        parameters = dict.fromkeys(["flow", "compliance", *resistances.values()], (0.7, 1.3))

        def inflow(self, mu):
            return -mu.flow * patient.wave(self.t)

        def outlets(self, mu):
            factors = {name: getattr(mu, symbol) for name, symbol in resistances.items()}
            return {
                name: hm.Windkessel(factors[name] * near, mu.compliance * c, factors[name] * far)
                for name, (near, c, far) in patient.windkessels.items()
            }

    return Arch(hm.HiMod(patient.tree, modes=modes))


def relative(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def against_truths(patient, problem, rom):
    wall, ratios = patient.tree.wall_points()[::5], []
    for mu in problem.sample(UNSEEN, seed=7):
        truth, online = problem.solve(mu), rom.solve(mu)
        exact, shear = patient.cycle_of(truth).drops, truth.tawss(wall)
        drops = [relative(patient.cycle_of(rom.solve(mu, n)).drops, exact) for n in (SIZE, 30)]
        tawss = np.median(np.abs(rom.reconstruct(online).tawss(wall) / shear - 1))
        print(f"  drops {drops[0]:.2%}, with 30 modes {drops[1]:.2%}; median of TAWSS {tawss:.1%}")
        for name in online.outputs.keys() - {"flow_inlet"}:  # which is exact
            error = np.abs(online.outputs[name][1:] - truth.outputs[name][-STEPS:]).max()
            ratios.append(rom.estimate_error(mu, output=name) / error)
    print(
        f"  estimate over error, of {len(ratios)} outputs: {min(ratios):.2f} to {max(ratios):.2f}"
    )


def race(patient, problem, rom):
    """At the patient's own values, each against the 3D run."""
    mu, batch = np.ones(len(rom.parameters)), problem.sample(100, seed=1)

    def line(name, cycle, seconds):
        print(f"  {name}: drops {patient.errors(cycle)[2]:.1%} from 3D, {1e3 * seconds:.1f} ms")

    for n in (SIZE, 30):
        seconds = np.median(timeit.repeat(lambda n=n: rom.solve(mu, n), number=1, repeat=50))
        line(f"the model with {n} modes", patient.cycle_of(rom.solve(mu, n)), seconds)
    print(f"  anywhere in the range: {10 * timed(lambda: [rom.solve(x) for x in batch])[1]:.1f} ms")
    print(f"  in a batch: {10 * timed(rom.solve, batch)[1]:.1f} ms")
    print(f"  derivatives: {1e3 * min(timed(rom.derivatives, mu)[1] for _ in range(3)):.0f} ms")
    run, seconds = timed(problem.solve, mu)
    line("the truth, already assembled", patient.cycle_of(run), seconds)
    for name, steps in (("as its file says", 645), ("with our steps", STEPS + 1)):
        runs = [patient.lumped(number_of_time_pts_per_cardiac_cycle=steps) for _ in range(5)]
        line(f"svZeroDSolver, {name}", *min(runs, key=lambda run: run[1]))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder, modes, checkpoint = [*sys.argv[1:], None, None][:3]
    with threadpool_limits(1):
        arch = Patient(Path(folder, PATIENTS["arch"]))
        flow = varied(arch, modes and int(modes))
        model, spent = timed(flow.offline, hm.PODGalerkin(SIZE), training=10, checkpoint=checkpoint)
        print(f"{flow.discretization}: trained in {spent:.0f} s")
        against_truths(arch, flow, model)
        race(arch, flow, model)
