"""A heartbeat in a made-up aortic arch with three branches, in SI units.

    rho (du/dt + (u . grad) u) - mu lap u + grad p = 0,    div u = 0,

with a given inflow, and a Windkessel behind each of the four outlets. The tubes simply overlap, and
no mesh is made. The peak Reynolds number is about 2,500.

It runs in about a minute, and writes arch.png and arch.vtu to the current folder:

    ./run python demos/aortic_arch.py
"""

import os

import numpy as np
from matplotlib.figure import Figure

import himod_rbnics as hm

SMALL = "HIMOD_DEMO_SMALL" in os.environ  # a slow flow in a coarse space, for the tests
CM, MMHG, PERIOD, STEPS = 0.01, 133.322, 0.8, 16 if SMALL else 80

#: The share of the mean flow that each outlet is meant to take.
SHARES = {"aorta": 0.7, "brachiocephalic": 0.15, "carotid": 0.07, "subclavian": 0.08}
RESISTANCE, COMPLIANCE = 2.4e8, 6e-9  # of the whole body, in Pa s / m^3 and m^3 / Pa


def vessel(points, first, last):
    """A pipe through points, whose radius tapers from the first to the last. All are in cm."""
    radii = np.linspace(first, last, len(points))
    return hm.Pipe(radius=CM * radii, centerline=CM * np.array(points))


angles = np.linspace(0, np.pi, 7)
bend = [(-3.2 * np.cos(a), 0.8 * a / np.pi, 3.2 * np.sin(a)) for a in angles]
tree = hm.Tree(
    {
        "aorta": vessel([(-3.1, 0, -2.5), *bend, (3.2, 0.9, -2.5), (3, 0.9, -6)], 1.35, 0.95),
        "brachiocephalic": vessel([(-1.7, 0.25, 2.8), (-2.5, 0.2, 5), (-3, 0, 7.5)], 0.65, 0.5),
        "carotid": vessel([(0, 0.4, 3.3), (0, 0.4, 5.5), (-0.2, 0.3, 8)], 0.42, 0.36),
        "subclavian": vessel([(1.5, 0.55, 2.9), (2.1, 0.6, 5), (3.2, 0.8, 7.3)], 0.5, 0.42),
    }
)

times = np.linspace(0, PERIOD, 41)
peak = 2e-5 if SMALL else 2e-4  # m^3 / s
beat = hm.Waveform(times, peak * np.sin(np.pi * np.minimum(times / 0.4, 1)) ** 2)


@hm.Unsteady(end=6 * PERIOD, step=PERIOD / STEPS, period=PERIOD, tolerance=0.1)
class Arch(hm.VesselFlow):
    density, viscosity = 1060, 0.004

    def inflow(self, mu):
        return beat(self.t)

    def outlets(self, mu):
        return {
            name: hm.Windkessel(0.06 * RESISTANCE / x, COMPLIANCE * x, 0.94 * RESISTANCE / x)
            for name, x in SHARES.items()
        }


if __name__ == "__main__":
    # The layer along the wall is thin at this Womersley number, and wants radial modes.
    space = hm.HiMod(tree, modes=6 if SMALL else 10, extra_radial_modes=0 if SMALL else 2)
    cycle = Arch(space).solve()[-STEPS:]
    pressure = cycle.outputs["pressure_inlet"] / MMHG
    print(f"Inlet: {pressure.max():.0f}/{pressure.min():.0f} mmHg, mean {pressure.mean():.2f}")
    for name in tree.outlets:
        drop = pressure - cycle.outputs[f"pressure_{name}"] / MMHG
        share = cycle.outputs[f"flow_{name}"].mean() / beat.mean
        print(f"{name}: {share:.4f} of the flow, and a drop of up to {drop.max():.2f} mmHg")
    print(f"Median TAWSS: {np.median(cycle.tawss(tree.wall_points())):.2f} Pa")

    systole = cycle[int(cycle.outputs["flow_inlet"].argmax())]
    systole.export("arch.vtu")
    figure = Figure(figsize=(9, 5), layout="constrained")
    left, right = figure.subplots(1, 2)
    systole.pressure.plot(ax=left, view="wall", title="Pressure at the peak of the flow, in Pa")
    systole.velocity.plot(ax=right, view="cut", title="Speed, in m/s")
    figure.savefig("arch.png", dpi=110)
