"""Tune the Windkessels of a made-up carotid to 120/80 mmHg and to given flow splits, in SI units.

    rho (du/dt + (u . grad) u) - mu lap u + grad p = 0,    div u = 0,

with a given heartbeat, and a Windkessel behind each of the three outlets. Their resistances and
their total compliance are the parameters. A reduced model gives the repeated cycle and its
derivatives to a least-squares fit, and the truth then checks the result.

It trains in about half a minute, tunes in under a second, and writes tuning.png to the current
folder:

    ./run python demos/windkessel_tuning.py
"""

import os
import time

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import least_squares

import himod_rbnics as hm

SMALL = "HIMOD_DEMO_SMALL" in os.environ  # a slow flow in a coarse space, for the tests
CM, MMHG, PERIOD, STEPS = 0.01, 133.322, 0.8, 20 if SMALL else 64
FLOW = 2e-7 if SMALL else 5e-6  # the mean, in m^3 / s

#: What was measured: two pressures in mmHg, and the shares of the mean flow that two outlets take.
TARGETS = {"systolic": 120, "diastolic": 80, "share_external": 0.3, "share_thyroid": 0.08}
RESISTANCE = 90 * MMHG / FLOW  # a first guess at the total, in Pa s / m^3
SHARES = {"internal": 0.65, "external": 0.25, "thyroid": 0.1}  # likewise


def vessel(radius, *points):
    """A pipe through points. All are in cm."""
    return hm.Pipe(radius=CM * np.array(radius), centerline=CM * np.array(points))


tree = hm.Tree(
    {
        "internal": vessel(
            [0.32, 0.31, 0.28, 0.25], (0, 0, 0), (0, 0, 2), (-0.2, 0, 4), (-1, 0, 6)
        ),
        "external": vessel(0.21, (-0.1, 0, 3.5), (1.4, 0, 5.7)),
        "thyroid": vessel(0.13, (0, 0, 1.3), (1.6, 0, 2)),
    }
)
times = np.linspace(0, PERIOD, 41)
beat = hm.Waveform(times, FLOW * (0.6 + 1.6 * np.sin(np.pi * np.minimum(times / 0.4, 1)) ** 2))


@hm.PODGalerkin(8 if SMALL else 24)
@hm.Unsteady(end=10 * PERIOD, step=PERIOD / STEPS, period=PERIOD, tolerance=1e-3)
class Carotid(hm.VesselFlow):
    parameters = {k: (0.6 * RESISTANCE / x, 1.5 * RESISTANCE / x) for k, x in SHARES.items()}
    parameters |= {"compliance": (0.3 / RESISTANCE, 1 / RESISTANCE)}
    density, viscosity = 1060, 0.004

    def inflow(self, mu):
        return beat(self.t)

    def outlets(self, mu):
        resistances = {name: getattr(mu, name) for name in tree.outlets}
        total = 1 / sum(1 / x for x in resistances.values())
        return {
            name: hm.Windkessel(0.04 * x, mu.compliance * total / x, 0.96 * x)
            for name, x in resistances.items()
        }

    def outputs(self, u, p, mu):
        return {
            "systolic": hm.Output(lambda out: out.max(out.pressure_inlet) / MMHG, unit="mmHg"),
            "diastolic": hm.Output(lambda out: out.min(out.pressure_inlet) / MMHG, unit="mmHg"),
            "share_external": lambda out: out.mean(out.flow_external) / out.mean(out.flow_inlet),
            "share_thyroid": lambda out: out.mean(out.flow_thyroid) / out.mean(out.flow_inlet),
        }


def misses(results):
    """The outputs over their targets, or the derivatives of those."""
    return np.array([results[name] / target for name, target in TARGETS.items()])


if __name__ == "__main__":
    problem = Carotid(hm.HiMod(tree, modes=3 if SMALL else 10))
    rom = problem.offline(training=2 if SMALL else 6, sampling="latin-hypercube")

    lower, upper = np.transpose(list(rom.parameters.values()))
    guess, start = (lower + upper) / 2, time.perf_counter()
    fit = least_squares(  # in multiples of the guess, since SI values span twenty decades
        lambda x: misses(rom.solve(x * guess).outputs) - 1,
        x0=np.ones(len(guess)),
        jac=lambda x: misses(rom.derivatives(x * guess)) * guess,
        bounds=(lower / guess, upper / guess),
        gtol=1e-5,
    )
    tuned = fit.x * guess
    print(f"Tuned in {time.perf_counter() - start:.2f} s, with {fit.nfev} reduced solves:")
    for name, value in zip(rom.parameters, tuned, strict=True):
        print(f"  {name}: {value:.4g} {'m^3 / Pa' if name == 'compliance' else 'Pa s / m^3'}")

    online, truth = rom.solve(tuned), problem.solve(tuned)[-STEPS - 1 :]
    for name, target in TARGETS.items():
        reduced = f"{online.outputs[name]:.5g} +- {rom.estimate_error(tuned, output=name):.1g}"
        print(f"True {name}: {truth.outputs[name]:.5g} (reduced {reduced}, target {target})")

    figure, ax = plt.subplots(layout="constrained")
    ax.plot(online.times, rom.solve(guess).outputs["pressure_inlet"] / MMHG, "0.6", label="guess")
    ax.plot(online.times, online.outputs["pressure_inlet"] / MMHG, label="tuned, reduced")
    ax.plot(online.times, truth.outputs["pressure_inlet"] / MMHG, "k.", label="tuned, truth")
    ax.hlines([TARGETS["systolic"], TARGETS["diastolic"]], 0, PERIOD, "k", ":", label="targets")
    ax.set(xlabel="time [s]", ylabel="inlet pressure [mmHg]")
    ax.legend(loc="center right")
    figure.savefig("tuning.png", dpi=150)
