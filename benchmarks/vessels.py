"""Real vessels, from their files to their Stokes flow. It takes about two minutes.

    ./run python benchmarks/vessels.py FOLDER

FOLDER holds the two files of `FILES`; docs/vessels.md says where they come from. For each path it
prints the fit, the pressure drop on `hm.HiMod(pipe)` with every default, and the result, CPU time
and peak memory of `himod flow` in a process of its own. For one path of each file it also solves
on curved Q2/Q1 hexahedra in dolfinx.
"""

import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import himod_rbnics as hm
from himod_rbnics.cases.vessel import Vessel

RATE, VISCOSITY = 1e-6, 0.0035
FILES = {"vmtk_aorta-centerline.vtp": (2, 0), "aneurisk_C0096_centerlines.csv": (4, 2)}


def command(path, branch):
    """The figures of `himod flow`, its CPU seconds and its peak megabytes."""
    options = f"--branch {branch} --scale 1e-3 --flow-rate {RATE} --viscosity {VISCOSITY}".split()
    with tempfile.TemporaryDirectory() as out:
        line = [sys.executable, "-m", "himod_rbnics", "flow", path, *options, "--out", out]
        process = subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
        messages = process.stderr.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(messages)
        rows = list(csv.reader(Path(out, "summary.csv").read_text().splitlines()))[1:]
    return {k: float(v) for k, v in rows}, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def drop(vessel, discretization):
    """The pressure drop, and the CPU seconds that it took."""
    start = time.process_time()
    value = vessel.problem(discretization).solve().outputs["pressure_drop"]
    return value, time.process_time() - start


def main(folder):
    # First, since a child's peak memory starts from its parent's.
    runs = {(n, b): command(folder / n, b) for n, (count, _) in FILES.items() for b in range(count)}
    for (name, branch), (figures, seconds, megabytes) in runs.items():
        pipe = hm.Pipe.from_file(folder / name, branch=branch, scale=1e-3)
        vessel = Vessel(pipe, VISCOSITY, None, RATE)
        default, default_seconds = drop(vessel, hm.HiMod(pipe))
        print(f"{name}, path {branch}: {pipe.fit.deviation:.1%} from the data")
        print(f"  HiMod(pipe): {default:.5g} Pa in {default_seconds:.1f} s")
        print(
            f"  himod flow: {figures['pressure drop']:.5g} Pa, estimated error "
            f"{figures['relative error of the pressure drop']:.2%}; "
            f"{seconds:.1f} s, {megabytes:.0f} MB",
            flush=True,
        )
        if branch == FILES[name][1]:
            cells = vessel.discretization(1).vertices
            full, full_seconds = drop(vessel, hm.FullOrder(pipe, (cells, 6)))
            print(
                f"  FullOrder: {full:.5g} Pa in {full_seconds:.0f} s; HiMod(pipe) differs by "
                f"{default / full - 1:.2%}, himod flow by {figures['pressure drop'] / full - 1:.2%}"
            )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
