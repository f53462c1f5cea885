"""Whether a reduced stenosis answers everywhere, how well, and whether it knows its error.

    ./run python benchmarks/coronary.py [CHECKPOINT]

A steady flow of 1 to 3 ml/s passes a coronary artery whose radius narrows by 50 to 70%, in cm, g
and s. A second model has two beats through a plane stenosis. It takes about two minutes.
"""

import sys
import time
import warnings

import numpy as np
import ufl

import himod_rbnics as hm

RADIUS, LENGTH, DENSITY, VISCOSITY, MMHG = 0.15, 6.0, 1.06, 0.035, 1333.22


@hm.Backflow("outlet")
@hm.EIM(1e-5)
@hm.PODGalerkin(n_max=20)
class Coronary(hm.NavierStokesProblem):
    parameters = {"severity": (0.5, 0.7), "flow": (1.0, 3.0)}

    def bilinear_form(self, u, v, mu):
        return VISCOSITY / DENSITY * ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx

    def dirichlet(self, mu):
        return {"wall": 0, "inlet": hm.flow_rate(self, mu.flow)}

    def outputs(self, u, p, mu):
        mean = DENSITY * p / (np.pi * RADIUS**2 * MMHG)
        return {"drop": mean * self.ds("inlet") - mean * self.ds("outlet")}


@hm.Backflow("outlet")
@hm.Unsteady(end=2, step=0.05)
@hm.PODGalerkin(n_max=14)
class Beating(hm.NavierStokesProblem):
    parameters = {"viscosity": (0.02, 0.1), "peak": (0.5, 2.0)}

    def bilinear_form(self, u, v, mu):
        return mu.viscosity * ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx

    def dirichlet(self, mu):
        return {"wall": 0, "inlet": hm.flow_rate(self, mu.peak * ufl.sin(ufl.pi * self.t) ** 2)}

    def outputs(self, u, p, mu):
        return {"drop": p * self.ds("inlet") - p * self.ds("outlet")}


def coronary():
    def radius(s, mu):
        return RADIUS * (1 - mu.severity * ufl.exp(-(((s - 1.5) / 0.28) ** 2)))

    throat, wake = np.linspace(0.9, 2.3, 22), np.geomspace(2.3, LENGTH, 13)[1:]
    vertices = np.r_[0, 0.4, 0.7, throat, wake]
    return Coronary(hm.HiMod(hm.Pipe(LENGTH, radius), vertices, 2, 10, axisymmetric=True))


def beating():
    channel = hm.Channel(4, width=lambda x: 1 - 0.4 * ufl.exp(-4 * (x - 1.5) ** 2))
    return Beating(hm.HiMod(channel, cells=16, modes=4))


def sweep(rom, points):
    start = time.perf_counter()
    try:
        online, failures = rom.solve(points), 0
    except hm.Error as error:
        online, failures = error.results, error.failed.sum()
    seconds, smaller = time.perf_counter() - start, (online.coefficients[:, -1] == 0).sum()
    print(f"  {failures} failures at {len(points):,} points, in {seconds:.1f} s")
    print(f"  a smaller size answers at {smaller} of them")


def compare(problem, rom, points):
    exact = np.array([problem.solve(mu).outputs["drop"] for mu in points]).reshape(len(points), -1)
    errors = np.abs(rom.solve(points).outputs["drop"].reshape(exact.shape) - exact).max(axis=1)
    shares = errors / np.abs(exact).max(axis=1)
    print(
        f"  error at {len(points)} points: median {np.median(shares):.3%}, worst {shares.max():.3%}"
    )
    ratios = rom.estimate_error(points, output="drop") / errors
    low, middle, high = np.quantile(ratios, [0.05, 0.5, 0.95])
    print(f"  estimate / error: median {middle:.2f}, and {low:.2f} to {high:.2f} at 90% of them")
    print(f"  too small by over 5 at {(ratios < 0.2).sum()}, too large at {(ratios > 5).sum()}")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*a smaller size answers", hm.HiModWarning)  # it is counted
    print("The coronary")
    problem, folder = coronary(), sys.argv[1] if len(sys.argv) > 1 else None
    rom = problem.offline(training=25, sampling="grid", checkpoint=folder)
    sweep(rom, problem.sample(10_000, seed=1))
    compare(problem, rom, problem.sample(200, seed=2))
    print("Two beats")
    problem = beating()
    compare(problem, problem.offline(training=9, sampling="grid"), problem.sample(50, seed=2))
