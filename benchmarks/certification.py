"""The certified bounds of the paper's cases, against the truth at 10,000 points and all corners.

The effectivity is the bound over the error. A violation is an effectivity below 1.

    ./run python benchmarks/certification.py [points [case ...]]
"""

import itertools
import sys
import time
from functools import partial

import numpy as np
import ufl
from threadpoolctl import threadpool_limits

import himod_rbnics as hm
from himod_rbnics.cases import flow, transport
from himod_rbnics.online.model import parts_of
from himod_rbnics.online.results import coordinates_of
from himod_rbnics.problems.problem import truth_of


class ThickeningFlow(flow.PumpedFlow):
    """A viscosity that changes along the channel, so that no small basis is exact."""

    def bilinear_form(self, u, v, mu):
        viscosity = mu.nu + mu.fx * ufl.exp(-((self.x[0] - 3) ** 2))
        return 2 * viscosity * ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) * self.dx


CASES = {
    "D2": (transport.Transport, transport.himod, 20),
    "D1": (transport.WideTransport, transport.himod, 20),
    "Stokes-1": (flow.Flow, flow.himod, 1),
    "Stokes-2": (flow.Flow, flow.himod, 2),
    "pumped": (flow.PumpedFlow, flow.himod, 2),
    "thickening": (ThickeningFlow, flow.himod, 6),
}


def timed(function):
    start = time.process_time()
    return function(), time.process_time() - start


def errors(problem, rom, points):
    """The error of each field and output, by the keywords that ask for its bound.

    The norms come from the truth's matrices, which is much quicker than `hm.distance`.
    """
    truth, online = truth_of(problem), rom.solve(points)
    exact = np.array([truth.system.solve(point) for point in points])
    difference = exact - coordinates_of(online) @ parts_of(rom).vectors
    energy = difference * (difference @ truth.unknowns.inner_product)
    found = {("field", n): np.sqrt(energy[:, b].sum(1)) for n, b in truth.unknowns.blocks.items()}
    outputs = [
        truth.outputs(truth.parameters.values(p), u) for u, p in zip(exact, points, strict=True)
    ]
    for name, values in online.outputs.items():
        found["output", name] = np.abs(values - [row[name] for row in outputs])
    return found


def report(name, count):
    kind, space, size = CASES[name]
    problem = kind(space())
    rom, seconds = timed(partial(problem.offline, hm.ReducedBasis(size), hm.Certified()))
    corners = list(itertools.product(*problem.parameters.values()))
    points = np.vstack([problem.sample(count, seed=1), corners])
    query = timed(partial(rom.estimate_error, points))[1] / len(points)
    print(f"{name}: N = {rom.size}, offline {seconds:.1f} s, {1e6 * query:.0f} us a bound")
    chunks = [errors(problem, rom, part) for part in np.array_split(points, count // 500 + 1)]
    for key in chunks[0]:
        bounds = rom.estimate_error(points, **dict([key]))
        ratios = bounds / np.concatenate([chunk[key] for chunk in chunks])
        print(
            f"  {key[1]:9} {(ratios < 1).sum()} violations and {np.isinf(bounds).sum()} infinite "
            f"bounds at {len(points):,} points; effectivity: least {ratios.min():.3f}, "
            f"median {np.median(ratios):.3g}, largest {ratios.max():.3g}",
            flush=True,
        )


if __name__ == "__main__":
    with threadpool_limits(1), np.errstate(divide="ignore"):
        for case in sys.argv[2:] or CASES:
            report(case, int(sys.argv[1]) if sys.argv[1:] else 10_000)
