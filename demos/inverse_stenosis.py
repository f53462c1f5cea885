"""Find a stenosis from noisy readings of the pressure along a channel.

    -div grad u + grad p = 0,    div u = 0    in 0 < x < 10, |y| < width(x) / 2,
    width(x) = 1 - depth exp(-((x - position) / extent)^2),

with a parabolic inflow of unit flux. The readings come from the HiMod truth at a shape that the
reduced model has not seen. A least-squares fit uses the model's outputs and their derivatives.

It runs in about 15 seconds:

    ./run python demos/inverse_stenosis.py
"""

import os

import numpy as np
import ufl
from scipy.optimize import least_squares

import himod_rbnics as hm

SMALL = "HIMOD_DEMO_SMALL" in os.environ
SENSORS = (1, 3, 4, 4.5, 5, 5.5, 6, 7)
NOISE = 0.3  # of each reading; the pressure falls by about 200 in all


def width(x, mu):
    return 1 - mu.depth * ufl.exp(-(((x - mu.position) / mu.extent) ** 2))


@hm.EIM(1e-3 if SMALL else 1e-5)
@hm.PODGalerkin(n_max=15 if SMALL else 30)
class Stenosis(hm.StokesProblem):
    parameters = {"depth": (0.2, 0.6), "position": (4, 6), "extent": (0.6, 1.2)}

    def bilinear_form(self, u, v, mu):
        return ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx

    def dirichlet(self, mu):
        return {"wall": 0, "inlet": (1.5 - 6 * self.x[1] ** 2, 0), "outlet": (None, 0)}

    def outputs(self, u, p, mu):
        def reading(place):  # the mean over half a unit of the top wall, on which n[1] ds = dx
            window = ufl.conditional(abs(self.x[0] - place) < 0.25, 2, 0)
            return window * p * self.n[1] * self.ds("top")

        return {f"p({place})": reading(place) for place in SENSORS}


channel = hm.Channel(length=10, width=width)
problem = Stenosis(hm.HiMod(channel, cells=24 if SMALL else 60, modes=3 if SMALL else 5))
rom = problem.offline(training=30 if SMALL else 120)

hidden = {"depth": 0.47, "position": 5.3, "extent": 0.8}
clean = np.array(list(problem.solve(hidden).outputs.values()))
readings = clean + np.random.default_rng(0).normal(0, NOISE, len(SENSORS))

lower, upper = np.transpose(list(rom.parameters.values()))
fit = least_squares(
    lambda mu: np.array(list(rom.solve(mu).outputs.values())) - readings,
    x0=(lower + upper) / 2,
    jac=lambda mu: np.array(list(rom.derivatives(mu).values())),
    bounds=(lower, upper),
)
deviations = NOISE * np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))

print(f"{fit.nfev} reduced solves; interpolation error {rom.interpolation_error:.1e}")
for name, value, deviation in zip(rom.parameters, fit.x, deviations, strict=True):
    print(f"{name}: {value:.4f} +- {deviation:.4f} (true {hidden[name]})")
