"""Where our time goes, and the best ratios that tuning could reach."""

import signal
import time
import traceback
from collections import Counter
from functools import partial

import numpy as np

from himod_rbnics.cases import transport
from peers import direct, reduced, truths
from peers.measuring import peak_flops, race
from peers.spaces import CASES


def profile(function, seconds=1):
    """The modules of the package that take most time, with the libraries that they call."""
    spent, last = Counter(), time.thread_time()

    def sample(_, frame):
        nonlocal last
        modules = (f.f_globals.get("__name__", "") for f, _ in traceback.walk_stack(frame))
        module = next((m for m in modules if m.startswith("himod_rbnics.")), "other")
        spent[module.removeprefix("himod_rbnics.")] += time.thread_time() - last
        last = time.thread_time()

    signal.signal(signal.SIGALRM, sample)
    signal.setitimer(signal.ITIMER_REAL, 1e-3, 1e-3)
    while spent.total() < seconds:
        function()
    signal.setitimer(signal.ITIMER_REAL, 0)
    return ", ".join(f"`{name}` {part / spent.total():.0%}" for name, part in spent.most_common(4))


def elimination_flops(problem, mu):
    """About the operations that eliminate each cell's unknowns from a dense front."""
    matrix, *_ = direct.assembled(problem, mu)
    rows, columns = matrix.nonzero()
    cells, front = problem.discretization.cells, np.abs(rows - columns).max() + 1.0
    flops = cells * 2 / 3 * (front**3 - (front - matrix.shape[0] / cells) ** 3)
    return flops / 2 if direct.is_symmetric(matrix) else flops


def truth_bound(title, problem, mu, other, peak):
    solve, system = direct.himod(problem, mu).solve, problem._truth.system
    solver = direct.solver_of(problem, mu)
    weights = system.operator.weights(system.parameters.values(system.parameters.parse_point(mu)))
    scale = solver._scale(weights)
    calls = {
        "whole": solve,
        "kernel": lambda: solver._decompose(weights, scale)(scale, solver._probe),
    }
    times, ideal = race(calls | {"other": other}, 1), elimination_flops(problem, mu) / peak
    return (
        f"**{title}.** The kernel's factorization and substitution are "
        f"{times['kernel'] / times['whole']:.0%} of a solve. Alone they give the ratio "
        f"{times['other'] / times['kernel']:.1f}, and their arithmetic at the peak would give "
        f"{times['other'] / ideal:.0f}. Profile: {profile(solve)}."
    )


def bounds():
    peak = peak_flops()
    problem = transport.Transport(transport.himod())
    yield truth_bound("Against `dgbsv`", problem, transport.MU, truths.dgbsv(problem)[0], peak)
    for name, case in CASES.items():
        sides = truths.winners()[name, case.tolerances[1]]
        ours, theirs = (case.build(sides[side][0]) for side in ("HiMod", "dolfinx"))
        other = direct.petsc(theirs, case.mu).solve
        yield truth_bound(f"{name} at equal error", ours, case.mu, other, peak)
    for name, method in reduced.METHODS.items():
        stage = partial(reduced.from_operators, method)
        stage()
        yield f"**{name}, offline.** Profile: {profile(stage)}."
    model, mu = stage(), reduced.TESTING[0]
    shares = profile(lambda: (model.solve(mu).outputs, model.estimate_error(mu)))
    yield f"**One online solve with the estimate.** Profile: {shares}."
