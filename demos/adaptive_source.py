"""Cells and modes chosen for a small source that may lie anywhere across a long channel.

    -div(grad u) + 2 du/dx = exp(-100 ((x - 5)^2 + (y - height)^2))    in 0 < x < 20, |y| < 1/2,
    u = 0 on the walls and the inlet, du/dx = 0 on the outlet.

It runs in a few seconds, and writes adaptive_source.png to the current folder:

    ./run python demos/adaptive_source.py
"""

import numpy as np
import ufl
from matplotlib.figure import Figure

import himod_rbnics as hm


class Plume(hm.EllipticProblem):
    parameters = {"height": (0, 0.3)}

    def bilinear_form(self, u, v, mu):
        return (ufl.inner(ufl.grad(u), ufl.grad(v)) + 2 * u.dx(0) * v) * self.dx

    def linear_form(self, v, mu):
        x, y = self.x
        return ufl.exp(-100 * ((x - 5) ** 2 + (y - mu.height) ** 2)) * v * self.dx

    def dirichlet(self, mu):
        return {"wall": 0, "inlet": 0}


channel = hm.Channel(length=20)
coarse = Plume(hm.HiMod(channel, cells=10, modes=1))
refined = hm.refine(coarse, 1e-2, [[0], [0.15], [0.3]])
space = refined.discretization

unseen = {"height": 0.22}
estimate = hm.discretization_error(refined, unseen)
converged = Plume(hm.HiMod(channel, cells=160, degree=4, modes=24)).solve(unseen)
solution = refined.solve(unseen)
print(space)
print(f"Value at the source: {solution([5, unseen['height']]):.4e}")
print(f"Estimated error: {estimate.relative:.2e}")
print(f"True error: {hm.distance(solution, converged, 'H1', relative=True):.2e}")

figure = Figure(figsize=(7, 4.5), layout="constrained")
top, bottom = figure.subplots(2, sharex=True)
top.stairs(space.modes, space.vertices, baseline=None)
top.plot(space.vertices, np.zeros(space.cells + 1), "k|", label="vertices")
top.set_ylabel("modes")
top.legend()
bottom.stairs(estimate.modal_by_cell, estimate.vertices, label="modal")
bottom.stairs(estimate.axial_by_cell, estimate.vertices, label="axial")
bottom.set(xlabel="x", ylabel="estimated H1 error by cell")
bottom.legend()
figure.savefig("adaptive_source.png")
