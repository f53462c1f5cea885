"""Truth solves: against LAPACK on the same matrix, and against dolfinx at equal error."""

import json
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
from scipy.linalg import lapack

from himod_rbnics.cases import transport
from peers import direct
from peers.measuring import QUICK, THREADS, Row, Side, race
from peers.spaces import CASES, Space, transport_error

WINNERS = Path(__file__).with_name("winners.jsonl")
TARGETS = {
    ("ADR", "dolfinx"): 3,
    ("2D Stokes", "dolfinx"): 10,
    ("3D Stokes", "dolfinx"): 5,
    ("3D Stokes", "P2 tetrahedra"): 30,
}


def dgbsv(problem):
    """LAPACK's solve of the same system, and the copy of the band that it starts with."""
    matrix, load, _ = direct.assembled(problem, transport.MU)
    entries = matrix.tocoo()
    width = int(np.abs(entries.row - entries.col).max())
    band = np.zeros((3 * width + 1, len(load)), order="F")
    band[2 * width + entries.row - entries.col, entries.col] = entries.data
    solve = partial(lapack.dgbsv, width, width, band, load)
    assert np.linalg.norm(matrix @ solve()[2] - load) < 1e-10 * np.linalg.norm(load)
    return solve, partial(band.copy, "F")


def banded():
    problem = transport.Transport(transport.himod())
    (solve, copy), error = dgbsv(problem), transport_error(problem)
    ours = direct.himod(problem, transport.MU).solve
    times = race({"dgbsv": solve, "copy": copy, "ours": ours}, 2)
    yield Row(
        "The paper's ADR space",
        Side("80 P1 cells, 8 educated modes", times["ours"], error),
        Side("`dgbsv` on that matrix", times["dgbsv"] - times["copy"], error),
        1,
    )


def winners():
    """The spaces that the search kept, fastest first, by case and tolerance and then by side."""
    found = defaultdict(lambda: defaultdict(list))
    for name, side, tolerance, *space in map(json.loads, WINNERS.read_text().splitlines()):
        found[name, tolerance][side].append(Space(*space))
    return found


def fastest(case, tolerance, sides):
    """For each side, the times of its quickest space: whole, with a given matrix, and with kept
    factors. A peer's matrix is always given."""
    calls, entrants = {}, defaultdict(list)
    for side, spaces in sides.items():
        for space in spaces[: 1 if QUICK else None]:
            problem = case.build(space)
            if (error := float(case.error(problem))) <= tolerance:
                solver = case.solver(space, problem)
                calls |= {(space, "solve"): solver.solve, (space, "reuse"): solver.reuse}
                if space.is_modal:
                    calls[space, "summed"] = direct.himod_summed(problem, case.mu)
                entrants[side].append((space, f"{space}, {solver.name}".strip(", "), error))
        if not entrants[side]:
            raise SystemExit(f"No kept space of {side} meets {tolerance:g}: run with --search.")
    times, best = race(calls, 3), {}
    for side, entries in entrants.items():
        space, name, error = min(entries, key=lambda entry: times[entry[0], "solve"])
        kinds = "solve", "summed" if space.is_modal else "solve", "reuse"
        best[side] = [Side(name, times[space, kind], error) for kind in kinds]
    return best


def equal_error():
    alike, reuses = [], []
    for (name, tolerance), sides in winners().items():
        case = CASES[name]
        is_judged = tolerance == case.tolerances[1]
        if not is_judged and (QUICK or THREADS > 1):  # the others are for the plot
            continue
        best = fastest(case, tolerance, sides)
        for side, (solve, *_) in best.items():
            yield {"chart": f"{name}: {case.measure}", "curve": side, "point": solve}
        ours = best.pop("HiMod")
        for side, theirs in best.items() if is_judged else ():
            target = TARGETS[name, side]
            yield Row(f"{name}, {case.measure} {tolerance:.0e}", ours[0], theirs[0], target)
            if side == "dolfinx":
                summed, kept = (
                    [times[kind]._replace(name="as above") for times in (ours, theirs)]
                    for kind in (1, 2)
                )
                alike.append(Row(f"{name}, matrix given", *summed, target))
                reuses.append(Row(f"{name}, factors kept", *kept))
    yield from alike + reuses
