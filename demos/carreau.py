"""Blood in a narrowed artery, as a shear-thinning Carreau fluid, in SI units.

    (u . grad) u - div(2 nu D(u)) + grad p = 0,    div u = 0,
    nu = nu_inf + (nu_0 - nu_inf) (1 + (lambda g)^2)^((n - 1) / 2),    g^2 = 2 D : D,

where p is the pressure over the density. The reduced model has an exact tensor for the convection
and an empirical quadrature for the viscosity. With the index n = 1 the fluid would be Newtonian.

It runs in under a minute, and writes carreau.png to the current folder:

    ./run python demos/carreau.py
"""

import os

import ufl

import himod_rbnics as hm

SMALL = "HIMOD_DEMO_SMALL" in os.environ  # a coarse version, for the tests
DENSITY, AT_REST, THINNEST, RELAXATION = 1060, 0.056, 0.00345, 3.313  # kg/m^3, Pa s, Pa s, s
RADIUS, LENGTH = 2e-3, 30e-3


def radius(x):
    return RADIUS * (1 - 0.4 * ufl.exp(-(((x - LENGTH / 3) / (1.5 * RADIUS)) ** 2)))


@hm.PODGalerkin(n_max=5 if SMALL else 10)
class Artery(hm.NavierStokesProblem):
    parameters = {"speed": (0.02, 0.1), "index": (0.3, 0.5)}

    def bilinear_form(self, u, v, mu):
        strain = ufl.sym(ufl.grad(u))
        thinning = (1 + 2 * RELAXATION**2 * ufl.inner(strain, strain)) ** ((mu.index - 1) / 2)
        viscosity = THINNEST + (AT_REST - THINNEST) * thinning
        return 2 * viscosity / DENSITY * ufl.inner(strain, ufl.grad(v)) * self.dx

    def dirichlet(self, mu):
        inflow = hm.flow_rate(self, mu.speed * ufl.pi * RADIUS**2)
        return {"wall": 0, "inlet": inflow, "outlet": hm.normal_flow(self)}

    def outputs(self, u, p, mu):
        mean = DENSITY * p / (ufl.pi * RADIUS**2)
        return {"drop": mean * self.ds("inlet") - mean * self.ds("outlet")}


cells, modes = (15, 2) if SMALL else (40, 5)
problem = Artery(hm.HiMod(hm.Pipe(LENGTH, radius), cells=cells, modes=modes, axisymmetric=True))
mu = {"speed": 0.05, "index": 0.3568}

truth = problem.solve(mu)
truth.plot("carreau.png", view="cut" if SMALL else None)
rom = problem.offline(training=9 if SMALL else 25, sampling="grid")

print(f"HiMod pressure drop: {truth.outputs['drop']:.5f} Pa")
print(f"Reduced pressure drop: {rom.solve(mu).outputs['drop']:.5f} Pa")
error = hm.distance(rom.reconstruct(rom.solve(mu)), truth, "H1")
print(f"Error: {error:.1e}, with the indicator {rom.estimate_error(mu):.1e}")
