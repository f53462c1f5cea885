"""Stokes flow through a 3D stenosis whose depth, extent and eccentricity are parameters.

    -div grad u + grad p = 0,    div u = 0    in a pipe of length 10,

with the radius (1 - depth g) / 2 and the offset eccentricity x depth x g / 2, where
g = exp(-((x - 5) / extent)^2). A unit flow rate enters with Poiseuille's profile. The shape enters
the pulled-back forms in a way that is not affine, so empirical interpolation separates it.

It runs in about a minute, and writes stenosis_3d*.png and stenosis_3d.vtu to the current folder:

    ./run python demos/stenosis_3d.py
"""

import os

import numpy as np
import ufl

import himod_rbnics as hm

SMALL = bool(os.environ.get("HIMOD_DEMO_SMALL"))


def narrowing(x, mu):
    return mu.depth * ufl.exp(-(((x - 5) / mu.extent) ** 2)) / 2


@hm.EIM(tolerance=1e-3 if SMALL else 1e-5)
@hm.PODGalerkin(n_max=10 if SMALL else 25)
class Stenosis(hm.StokesProblem):
    parameters = {"depth": (0.2, 0.6), "extent": (0.7, 1.4), "eccentricity": (0, 1)}

    def bilinear_form(self, u, v, mu):
        return ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx

    def dirichlet(self, mu):
        return {"wall": 0, "inlet": hm.flow_rate(self, 1), "outlet": hm.normal_flow(self)}

    def outputs(self, u, p, mu):
        return {"pressure drop": 4 / np.pi * p * self.ds("inlet")}  # the outlet's pressure is 0


pipe = hm.Pipe(
    length=10,
    radius=lambda x, mu: 0.5 - narrowing(x, mu),
    center=(lambda x, mu: mu.eccentricity * narrowing(x, mu), 0),
)
t = np.linspace(-1, 1, 13 if SMALL else 33)
cells = 5 + 2.5 * (t + t**5)  # short ones around the throat
problem = Stenosis(hm.HiMod(pipe, cells, modes=3 if SMALL else 10))
rom = problem.offline(training=16 if SMALL else 80, seed=0)

mu = {"depth": 0.5, "extent": 1.0, "eccentricity": 0.6}
online = rom.solve(mu)
print(f"Reduced pressure drop: {online.outputs['pressure drop']:.6g}")
print(f"HiMod pressure drop: {problem.solve(mu).outputs['pressure drop']:.6g}")
print(f"Without the stenosis: {8 * 10 / (np.pi * 0.5**4):.6g}")
flow = rom.reconstruct(online)
flow.plot("stenosis_3d.png", title="The reduced flow")
flow.export("stenosis_3d.vtu")

if not SMALL:
    errors = hm.error_analysis(problem, rom, testing=10)
    errors.plot("stenosis_3d_errors.png")
    print("", errors, "", hm.speedup_analysis(problem, rom, testing=10), sep="\n")
