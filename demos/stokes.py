"""Stokes flow through a constriction: its flux, pressure drop and wall shear stress.

    -div(2 nu D(u)) + grad p = 0,    div u = 0    in 0 < x < 10, |y| < width(x) / 2,

with a parabolic inflow, no slip on the walls, and a free outlet without transverse flow. Around
the throat the viscosity nu is higher by a share `thickening`.

It runs in a few seconds, and writes stokes*.png and stokes.vtu to the current folder:

    ./run python demos/stokes.py
"""

import ufl

import himod_rbnics as hm


def bump(x):
    return ufl.exp(-((x - 6) ** 2))


@hm.PODGalerkin(n_max=8)
class Constriction(hm.StokesProblem):
    parameters = {"viscosity": (1, 5), "thickening": (0, 3), "flux": (0.1, 1)}

    def stress(self, u, mu):
        viscosity = mu.viscosity * (1 + mu.thickening * bump(self.x[0]))
        return 2 * viscosity * ufl.sym(ufl.grad(u))

    def bilinear_form(self, u, v, mu):
        return ufl.inner(self.stress(u, mu), ufl.grad(v)) * self.dx

    def dirichlet(self, mu):
        inflow = 1.5 * mu.flux * (1 - 4 * self.x[1] ** 2)
        return {"inlet": (inflow, 0), "wall": (0, 0), "outlet": (None, 0)}

    def outputs(self, u, p, mu):
        n, x = self.n, self.x[0]
        shear = -ufl.dot(self.stress(u, mu) * n, ufl.as_vector([n[1], -n[0]]))

        def mean_shear(start, end):  # on the top wall, n[1] ds = dx
            window = ufl.conditional(ufl.And(x > start, x < end), 1 / (end - start), 0)
            return window * shear * n[1] * self.ds("top")

        return {
            "flux": ufl.dot(u, n) * self.ds("outlet"),
            "pressure drop": p * self.ds("inlet") - p * self.ds("outlet"),  # both have the width 1
            "upstream shear": mean_shear(0, 1),
            "throat shear": mean_shear(5.75, 6.25),
        }


channel = hm.Channel(length=10, width=lambda x: 1 - 0.6 * bump(x))
problem = Constriction(hm.HiMod(channel, cells=80, modes=8))
mu = {"viscosity": 2, "thickening": 1, "flux": 0.5}

truth = problem.solve(mu)
truth.plot("stokes.png")
truth.export("stokes.vtu")

rom = problem.offline(training=50)
for name, value in rom.solve(mu).outputs.items():
    print(f"Reduced {name}: {value:.6f} (HiMod {truth.outputs[name]:.6f})")

print("", hm.speedup_analysis(problem, rom, testing=20), sep="\n")
hm.error_analysis(problem, rom, testing=20).plot("stokes_errors.png")
