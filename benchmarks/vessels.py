"""Real vessels, from their files to their flow with `himod flow`. It takes about four minutes.

    ./run python benchmarks/vessels.py FOLDER [stokes] [steady] [pulse]

FOLDER holds the files of `FILES` and `WAVEFORM`; docs/vessels.md says where they come from. Each
command runs in a process of its own, on one core, and its CPU time and peak memory include the
imports, the pictures and the files.

- stokes: each path beside `hm.HiMod(pipe)` with every default, and one path of each file beside
  curved Q2/Q1 hexahedra in dolfinx.
- steady: each path at a Reynolds number of 400 in its narrowest section.
- pulse: the aorta, with twice the carotid's waveform.
"""

import csv
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import himod_rbnics as hm
from himod_rbnics.cases.vessel.model import Vessel

RATE, VISCOSITY, DENSITY = 1e-6, 0.0035, 1060
AORTA, WAVEFORM = "vmtk_aorta-centerline.vtp", "openbf_cca_inlet.dat"
#: The number of paths, and the one that dolfinx solves.
FILES = {AORTA: (2, 0), "aneurisk_C0096_centerlines.csv": (4, 2)}
PATHS = [(name, branch) for name, (count, _) in FILES.items() for branch in range(count)]


def command(path, branch, *options):
    """The figures of `himod flow`, and a line with its errors, time, memory and files."""
    fixed = f"--branch {branch} --scale 1e-3 --viscosity {VISCOSITY} --units SI".split()
    with tempfile.TemporaryDirectory() as out:
        line = [sys.executable, "-m", "himod_rbnics", "flow", path, *fixed, *options, "--out", out]
        process = subprocess.Popen(
            ["taskset", "-c", "0", *map(str, line)],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        printed = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(printed)
        rows = list(csv.reader(Path(out, "summary.csv").read_text().splitlines()))[1:]
        written = sum(file.stat().st_size for file in Path(out).rglob("*") if file.is_file())
    figures = {name: float(value) for name, value, *_ in rows}
    levels = [each for each in printed.splitlines() if each.startswith("Level")]
    return figures, (
        f"{figures['pressure drop']:.5g} Pa; estimated errors "
        f"{figures['relative error of the pressure drop']:.2%} (drop) and "
        f"{figures['relative error of the wall shear stress']:.1%} (shear); "
        f"{usage.ru_utime + usage.ru_stime:.1f} s, {usage.ru_maxrss / 1024:.0f} MB, "
        f"{written / 1e6:.0f} MB of files\n    " + "\n    ".join(levels)
    )


def vessel_of(folder, name, branch):
    pipe = hm.Pipe.from_file(folder / name, branch=branch, scale=1e-3)
    return Vessel(pipe, VISCOSITY, None, RATE)


def steady(folder):
    for name, branch in PATHS:
        narrowest = vessel_of(folder, name, branch).radius(np.linspace(0, 1, 2001)).min()
        rate = 400 * np.pi * narrowest * VISCOSITY / (2 * DENSITY)
        _, line = command(folder / name, branch, "--flow-rate", rate, "--density", DENSITY)
        print(f"{name}, path {branch}, Re 400: {line}", flush=True)


def pulse(folder):
    mean = 2 * hm.Waveform.from_file(folder / WAVEFORM).mean
    options = "--trim", 1, "--density", DENSITY, "--waveform", folder / WAVEFORM
    _, line = command(folder / AORTA, 0, *options, "--flow-rate", mean)
    print(f"{AORTA}, path 0, a pulse: {line}", flush=True)


def stokes(folder):
    def drop(vessel, discretization):
        return vessel.problem(discretization).solve().outputs["pressure_inlet"]

    runs = {(n, b): command(folder / n, b, "--flow-rate", RATE) for n, b in PATHS}
    for (name, branch), (_, line) in runs.items():
        vessel = vessel_of(folder, name, branch)
        print(f"{name}, path {branch}, {vessel.geometry.fit.deviation:.1%} from the data: {line}")
        print(f"  HiMod(pipe): {drop(vessel, hm.HiMod(vessel.geometry)):.5g} Pa", flush=True)
        if branch == FILES[name][1]:
            mesh = hm.FullOrder(vessel.geometry, (vessel.discretization(1).vertices, 6))
            print(f"  FullOrder: {drop(vessel, mesh):.5g} Pa")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    # Stokes comes last, since a child's peak memory starts from its parent's.
    for part in (steady, pulse, stokes):
        if part.__name__ in sys.argv[2:] or len(sys.argv) == 2:
            part(Path(sys.argv[1]))
