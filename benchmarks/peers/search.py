"""The search for the fastest spaces that meet each tolerance, by one rule for both sides.

A space counts only if the next two finer ones meet the tolerance too, so that no error passes by
cancelling. Spaces that would take well over the best time so far are not tried.
"""

import bisect
import json
import sys
from functools import cache, lru_cache
from itertools import product

import numpy as np

from himod_rbnics.errors import SolverError
from himod_rbnics.files import replacing
from peers.direct import busy_time
from peers.spaces import CASES, Space
from peers.truths import WINNERS

KEPT, SLACK = 3, 1.6
_MODES, _CELLS = (2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 16, 20), (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 24)


def _curved(*cell_types):
    return [f"{prefix}{name}" for name in cell_types for prefix in ("superparametric ", "")]


_PLANAR = _curved("quadrilateral", "triangle")
# The kinds, degrees and resolutions across. The likely winners come first, to prune the others.
FAMILIES = {
    ("ADR", "HiMod"): (("local", "polynomial", "educated"), (2, 3, 4, 1, 5), _MODES[3:]),
    ("ADR", "dolfinx"): (_PLANAR, (3, 2, 4, 1, 5), _CELLS),
    ("2D Stokes", "HiMod"): (("polynomial",), (4, 3, 5, 2, 6), _MODES),
    ("2D Stokes", "dolfinx"): (_PLANAR, (3, 4, 2, 5, 6), _CELLS),
    ("3D Stokes", "HiMod"): (("polynomial",), (3, 2, 4), (1, 3, 6, 10, 15)),
    ("3D Stokes", "dolfinx"): (_curved("hexahedron", "tetrahedron"), (2, 3, 4), _CELLS[:6]),
    ("3D Stokes", "P2 tetrahedra"): (_curved("tetrahedron"), (2,), (2, 4, 6)),
}


def search(name, side):
    """Rows (case, side, tolerance, *space) of the fastest few spaces at each tolerance."""
    case, (kinds, degrees, sections) = CASES[name], FAMILIES[name, side]
    build = lru_cache(8)(case.build)

    @cache
    def error(space):
        try:
            return case.error(build(space))
        except SolverError:
            return np.inf

    @cache
    def time(space):
        return busy_time(case.solver(space, build(space)).solve, 8)

    def affordable(space, seconds):
        """About the most cells that this time allows. A call's overhead makes each guess low."""
        while True:
            most = seconds / time(space) * space.cells
            finer = [count for count in case.counts if space.cells < count <= most]
            if not finer or most >= case.counts[-1]:
                return most
            space = space._replace(cells=finer[-1])

    def coarsest(space, tolerance, most):
        """The same space with the fewest cells that will do, if those are at most `most`."""
        spaces = [space._replace(cells=count) for count in case.counts]
        last = min(bisect.bisect(case.counts, most), len(spaces) - 2) - 1
        if last < 0 or error(spaces[last]) > tolerance:
            return None
        first = bisect.bisect(spaces, False, hi=last, key=lambda s: error(s) <= tolerance)
        for index in range(first, last + 1):
            if all(error(s) <= tolerance for s in spaces[index : index + 3]):
                return spaces[index]
        return None

    rows = []
    for tolerance in case.tolerances:
        found = []
        for kind, degree in product(kinds, degrees):
            adequate = 0
            for across in sections:
                if adequate == 2:
                    break
                probe = Space(kind, degree, across, case.counts[3], case.gradings[0])
                try:
                    most = affordable(probe, SLACK * min(map(time, found), default=np.inf))
                except (SolverError, np.linalg.LinAlgError):  # spurious pressure modes
                    continue
                if most < case.counts[0]:
                    break
                if not (space := coarsest(probe, tolerance, most)):
                    continue
                others = [probe._replace(grading=grading) for grading in case.gradings[1:]]
                spaces = [space, *(coarsest(s, tolerance, space.cells - 1) for s in others)]
                found.append(min(filter(None, spaces)))
                adequate += 1
        for space in sorted(found, key=time)[:KEPT]:
            print(
                f"{name}: {space}: {1e3 * time(space):.3f} ms, {error(space):.1e}", file=sys.stderr
            )
            rows.append([name, side, tolerance, *space])
    return rows


def renew_winners(*sides):
    """Search these sides again, or all of them."""
    old = list(map(json.loads, WINNERS.read_text().splitlines()))
    rows = [row for row in old if sides and row[1] not in sides]
    for name, side in FAMILIES:
        rows += search(name, side) if not sides or side in sides else []
    with replacing(WINNERS) as file:
        file.writelines(f"{json.dumps(row)}\n" for row in sorted(rows, key=lambda row: row[:2]))
    return rows
