"""A solute that a laminar stream carries between two absorbing plates (the Graetz problem).

    -div(grad u) / peclet + w(y) du/dx + decay u = 0    in 0 < x < 20, |y| < 1/2,
    u = 1 on the inlet, u = 0 on the walls, du/dx = 0 on the outlet,

with the Poiseuille profile w = 3/2 (1 - 4 y^2). The output is the share that reaches the outlet.

It runs in a few seconds, and writes transport*.png, .vtu and .csv to the current folder:

    ./run python demos/transport.py
"""

import numpy as np
import ufl

import himod_rbnics as hm


@hm.ReducedBasis(tolerance=1e-4)
class Absorber(hm.EllipticProblem):
    parameters = {"peclet": (20, 120), "decay": (0, 0.1)}

    def speed(self):
        return 1.5 * (1 - 4 * self.x[1] ** 2)

    def bilinear_form(self, u, v, mu):
        diffusion = ufl.inner(ufl.grad(u), ufl.grad(v)) / mu.peclet
        return (diffusion + self.speed() * u.dx(0) * v + mu.decay * u * v) * self.dx

    def dirichlet(self, mu):
        return {"inlet": 1, "wall": 0}

    def stability_lower_bound(self, mu):
        # Poincare's inequality across the channel gives pi^2 / (1 + pi^2) = 0.908.
        return 0.9 / mu.peclet

    def outputs(self, u, mu):
        return {"outflow": self.speed() * u * self.ds("outlet")}


# Cells short enough for the stream, and shorter at the ends, where the solution has thin layers.
vertices = 10 * (1 - np.cos(np.linspace(0, np.pi, 801)))
problem = Absorber(hm.HiMod(hm.Channel(length=20), cells=vertices, modes=10))
mu = {"peclet": 100, "decay": 0.02}

truth = problem.solve(mu)
print(f"HiMod outflow: {truth.outputs['outflow']:.6f}")
truth.plot("transport.png", title="Concentration")
truth.export("transport.vtu")

rom = problem.offline(training=200)
print(f"Reduced outflow: {rom.solve(mu).outputs['outflow']:.6f}")
print(f"Basis size {rom.size}, error indicator {rom.estimate_error(mu):.1e}\n")

errors = hm.error_analysis(problem, rom, testing=30, sizes=range(2, rom.size + 1, 2))
print(errors)
errors.plot("transport_errors.png")
errors.save("transport_errors.csv")
