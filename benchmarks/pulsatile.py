"""The reduced model of demos/pulsatile_stenosis.py against its truth, at unseen parameters.

    ./run python benchmarks/pulsatile.py

Errors are the largest over time and over the points, as a share of the peak pressure drop. Times
are those of the processor, for one run of 80 steps.
"""

import runpy
from pathlib import Path

import numpy as np

demo = runpy.run_path(str(Path(__file__).parents[1] / "demos" / "pulsatile_stenosis.py"))
problem, timed = demo["problem"], demo["timed"]

rom, seconds = timed(problem.offline, training=9, sampling="grid")
print(f"Offline: {seconds:.0f} s for {problem.discretization!r}", flush=True)

points = problem.sample(4, sampling="latin-hypercube", seed=1)
truths, slow = zip(*(timed(problem.solve, point) for point in points), strict=True)
exact = np.array([truth.outputs["pressure drop"] for truth in truths])
print(f"Truth: {np.mean(slow):.1f} s\n   n    error  seconds  least speed-up")
for n in (5, 10, 15, 20):
    results, fast = zip(*(timed(rom.solve, point, n) for point in points), strict=True)
    misfit = np.array([result.outputs["pressure drop"] for result in results]) - exact
    error = (np.abs(misfit).max(axis=1) / np.abs(exact).max(axis=1)).max()
    print(f"{n:4d} {error:8.1e} {np.mean(fast):8.3f} {np.min(np.divide(slow, fast)):15.0f}")
