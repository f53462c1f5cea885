"""The FFR behind a stenosis in a made-up coronary branch, and how uncertain it is, in SI units.

    rho (u . grad) u - mu lap u + grad p = 0,    div u = 0,

with a steady hyperaemic inflow, and a resistance behind each of the two outlets. The FFR is the
pressure at the end of the branch over that at the inlet. The inflow, the viscosity and the branch's
resistance are known only to 20%, so a reduced model is asked at 10,000 samples: 400 draws of
those at each of 25 severities.

It runs in about a minute, and writes ffr.png to the current folder:

    ./run python demos/ffr_band.py
"""

import os

import matplotlib.pyplot as plt
import numpy as np

import himod_rbnics as hm

SMALL = "HIMOD_DEMO_SMALL" in os.environ  # Stokes flow in a coarse space, for the tests
MM, WORST, THRESHOLD = 1e-3, 0.65, 0.8
FLOW, VISCOSITY = 2e-6, 0.0035  # m^3 / s and Pa s
MAIN, BRANCH = 7e9, 4e10  # the resistances behind the outlets, in Pa s / m^3
SEVERITIES, DRAWS = np.linspace(0, WORST, 5 if SMALL else 25), 20 if SMALL else 400

healthy = hm.Tree(
    {
        "main": hm.Pipe(radius=1.5 * MM, centerline=MM * np.array([(0, 0, 0), (20, 0, 0)])),
        "branch": hm.Pipe(radius=0.7 * MM, centerline=MM * np.array([(8, 0, 0), (26, 24, 0)])),
    }
)
tree = healthy.narrowed("branch", lambda mu: mu.severity, at=13 * MM, length=12 * MM)


@hm.EIM(1e-2 if SMALL else 1e-4)
@hm.PODGalerkin(4 if SMALL else 16)
class Coronary(hm.VesselFlow):
    parameters = {"severity": (0, WORST)} | dict.fromkeys(("flow", "thickness", "tone"), (0.8, 1.2))
    density = 0 if SMALL else 1060

    def viscosity(self, mu):
        return mu.thickness * VISCOSITY

    def inflow(self, mu):
        return mu.flow * FLOW

    def outlets(self, mu):
        return {"main": hm.Resistance(MAIN), "branch": hm.Resistance(mu.tone * BRANCH)}

    def outputs(self, u, p, mu):
        return {"ffr": lambda out: out.pressure_branch / out.pressure_inlet}


if __name__ == "__main__":
    # A jet needs more modes than the rest of the tree, and the severe cases more training.
    space = (
        hm.HiMod(tree, 16, modes=3) if SMALL else hm.HiMod(tree, modes={"main": 6, "branch": 15})
    )
    problem = Coronary(space)
    training = problem.sample(4 if SMALL else 24, sampling="latin-hypercube")
    training[:, 0] = WORST * np.sqrt(np.linspace(0, 1, len(training)))
    rom = problem.offline(training=training)

    samples = np.tile(problem.sample(DRAWS, seed=1), (len(SEVERITIES), 1))
    samples[:, 0] = SEVERITIES.repeat(DRAWS)
    ffr = rom.solve(samples).outputs["ffr"].reshape(-1, DRAWS)
    low, median, high = np.percentile(ffr, [5, 50, 95], axis=1)
    print(f"{ffr.size:,} samples. At a severity of {WORST}: {low[-1]:.3f} to {high[-1]:.3f}")
    print(f"Share of those below {THRESHOLD}: {np.mean(ffr[-1] < THRESHOLD):.2f}")

    checked = [(severity, 1, 1, 1) for severity in (0, 0.45, 0.6, 0.63)]
    truths = [problem.solve(mu).outputs["ffr"] for mu in checked]
    for mu, truth in zip(checked, truths, strict=True):
        found, error = rom.solve(mu).outputs["ffr"], rom.estimate_error(mu, output="ffr")
        print(f"FFR at {mu[0]}: {found:.5f} +- {error:.1g} (true {truth:.5f})")

    figure, ax = plt.subplots(layout="constrained")
    ax.fill_between(100 * SEVERITIES, low, high, alpha=0.3, label="90% of the samples")
    ax.plot(100 * SEVERITIES, median, label="median")
    ax.plot([100 * mu[0] for mu in checked], truths, "ko", label="truth, at the nominal values")
    ax.axhline(THRESHOLD, color="k", linestyle=":", label="usual threshold for treatment")
    ax.set(xlabel="severity [% of the diameter]", ylabel="FFR")
    ax.legend(loc="center left")
    figure.savefig("ffr.png", dpi=150)
