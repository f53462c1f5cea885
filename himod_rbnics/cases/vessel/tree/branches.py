"""The flow, the pressure and the FFR of a tree: at its ends, in each branch, and along them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from himod_rbnics.cases.vessel.measures import Figure, Measures, has_ffr
from himod_rbnics.cases.vessel.regime import Regime, Transition, is_within, regime_at, transitions
from himod_rbnics.cases.vessel.solves import Solved, mean_of
from himod_rbnics.cases.vessel.tree.model import VesselTree, murray_shares
from himod_rbnics.cases.vessel.units import Units
from himod_rbnics.errors import warn
from himod_rbnics.output.probe import Probe
from himod_rbnics.output.table import ResultTable
from himod_rbnics.reference.quadrature import Axis
from himod_rbnics.solutions.solution import main_field

_SPLIT = 1e-3  # by which a share may miss Murray's, relative to it
_POINTS = 6  # of Gauss's rule along a cell

#: The columns of a table, by name.
Columns = dict[str, Any]


class Branched(NamedTuple):
    """A tree's results. Of a pulse they are means in time, and NaN is a value that does not exist.

    Attributes:
        ends: A row for the inlet, and one for each outlet.
        branches: A row for each tube.
        profile: A row for each station of each tube.
        ranges: Where the flow is probably not laminar, by the distance from the inlet.
    """

    ends: Columns
    branches: Columns
    profile: Columns
    ranges: list[Transition]


def measure_branches(
    vessel: VesselTree, regime: Regime, solved: Solved, measures: Measures, units: Units
) -> Branched:
    """All three tables. It warns if the flow has missed Murray's split."""
    ends = _ends(vessel, solved)
    if vessel.is_split:
        _check_split(vessel, solved)
    profile, ranges = _profile(vessel, solved, measures, units)
    if has_ffr(regime, ends["pressure"].min(), units):
        for table in (ends, profile):
            table["ffr"] = table["pressure"] / ends["pressure"][0]
    return Branched(ends, _branches(vessel, profile), profile, ranges)


def tree_figures(vessel: VesselTree, branched: Branched) -> list[Figure]:
    """The inlet's pressure, and the extremes over the outlets and along the tubes."""
    ends, profile = branched.ends, branched.profile

    def at_outlet(name: str, column: str, pick: Any, kind: str) -> Figure:
        row = 1 + pick(ends[column][1:])
        return Figure(name, ends[column][row], kind, f"at the outlet {ends['name'][row]!r}")

    figures = [
        Figure("inlet pressure", ends["pressure"][0], "pressure"),
        at_outlet("largest pressure drop", "pressure_drop", np.argmax, "pressure"),
    ]
    if vessel.waveform:
        figures.append(at_outlet("peak pressure drop", "peak_pressure_drop", np.argmax, "pressure"))
    if "ffr" in ends:
        least = at_outlet("least FFR", "ffr", np.argmin, "")
        remark = " (its mean pressure over the inlet's: an FFR only at the hyperaemic flow)"
        figures.append(least._replace(remark=least.remark + remark))
    row = profile["reynolds_number"].argmax()
    place = f"in {profile['branch'][row]!r}"
    return [
        *figures,
        Figure("largest Reynolds number", profile["reynolds_number"][row], "number", place),
    ]


def shown_tables(branched: Branched, units: Units) -> list[ResultTable]:
    """The tables of the ends and of the branches, as they are printed."""
    ends, branches = branched.ends, branched.branches
    factor, unit = (units.mmhg, " [mmHg]") if units.name else (1, "")
    flow, pressure, drop = units.label("Flow", "flow rate"), f"Pressure{unit}", f"Drop{unit}"
    at_ends = {
        "End": _as_text(ends["name"]),
        flow: ends["flow_rate"],
        "Share [%]": 100 * ends["share"],
        pressure: _fixed(factor * ends["pressure"], factor * ends["pressure_drop"]),
        drop: np.append(np.nan, factor * ends["pressure_drop"][1:]),
    }
    if "peak_pressure_drop" in ends:
        at_ends["Peak drop"] = np.append(np.nan, factor * ends["peak_pressure_drop"][1:])
    in_branches = {
        "Branch": _as_text(branches["branch"]),
        "Starts in": _as_text(branches["starts_in"]),
        (flow, "first"): branches["first_flow_rate"],
        (flow, "last"): branches["last_flow_rate"],
    }
    for key in ("first", "last"):
        values = factor * branches[f"{key}_pressure"]
        in_branches[pressure, key] = _fixed(values, factor * ends["pressure_drop"])
    if "ffr" in ends:
        at_ends["FFR"] = np.char.mod("%.3f", ends["ffr"])
        in_branches["Least FFR"] = np.char.mod("%.3f", branches["least_ffr"])
    in_branches["Largest Re"] = branches["largest_reynolds_number"]
    return [
        ResultTable("The ends. A drop is the inlet's pressure less the outlet's.", at_ends),
        ResultTable("The branches. Their flows are measured outside the junctions.", in_branches),
    ]


def _as_text(names: Any) -> list[str]:
    return ["".join(c if c.isprintable() else " " for c in name) for name in names]


def _fixed(pressures: np.ndarray, drops: np.ndarray) -> np.ndarray:
    """Pressures with the decimals that show three digits of the largest drop."""
    decimals = max(0, 2 - int(np.floor(np.log10(np.abs(drops).max() or 1))))
    texts = np.array([f"{x:z.{decimals}f}" for x in pressures.tolist()])
    return np.char.rjust(texts, np.char.str_len(texts).max())


def _ends(vessel: VesselTree, solved: Solved) -> Columns:
    flows, pressures = (solved.at_ends(kind) for kind in ("flow", "pressure"))
    drops, rates = pressures[0] - pressures, mean_of(flows)
    # An inflow that only oscillates has no shares.
    has_mean = abs(rates[0]) > 1e-3 * np.abs(flows[0]).max()
    table = {
        "name": list(vessel.ends),
        "radius": vessel.radius(list(vessel.ends.values())),
        "flow_rate": rates,
        "share": rates / (rates[0] if has_mean else np.nan),
        "pressure": mean_of(pressures),
        "pressure_drop": mean_of(drops),
    }
    if vessel.waveform:
        for name, curves in (
            ("flow_rate", flows),
            ("pressure", pressures),
            ("pressure_drop", drops),
        ):
            table |= {f"least_{name}": curves.min(axis=1), f"peak_{name}": curves.max(axis=1)}
    return table


def _check_split(vessel: VesselTree, solved: Solved) -> None:
    inflow, *flows = solved.at_ends("flow")
    wanted = np.outer(list(murray_shares(vessel.geometry).values()), inflow)
    miss = np.max(np.abs(flows - wanted).max(axis=1) / np.abs(wanted).max(axis=1))
    if miss > _SPLIT:
        warn(
            f"An outlet's flow misses its share by {miss:.1%} of it, since the tree resists "
            "Murray's split so strongly. Give the outlets conditions, with --outlets or "
            "--resistance."
        )


def _profile(
    vessel: VesselTree, solved: Solved, measures: Measures, units: Units
) -> tuple[Columns, list[Transition]]:
    branches, xi = vessel.branches, measures.xi
    rates, is_plain = _rates(vessel, solved), ~vessel.shape.map.is_in_junction(xi)
    mean, peak = rates.mean(axis=0), np.abs(rates).max(axis=0)
    regimes = [
        regime_at(vessel, units, xi[k], branches.path[k], mean[k], peak[k]) for k in branches.rows
    ]
    # Without a density or units, the Reynolds number is a guess.
    found = [transitions(each) if vessel.density or units.name else [] for each in regimes]
    table = {
        "branch": np.repeat(branches.names, [len(each.s) for each in regimes]).tolist(),
        "s": branches.s,
        "distance_from_inlet": branches.path,
        "radius": vessel.radius(xi),
        "flow_rate": np.where(is_plain, mean, np.nan),
        "pressure": measures.pressure,
        **{name: np.where(is_plain, x, np.nan) for name, x in _around(measures).items()},
        "reynolds_number": np.concatenate([each.reynolds for each in regimes]),
        "is_transitional": np.concatenate(
            [is_within(parts, each.s) for parts, each in zip(found, regimes, strict=True)]
        ).astype(int),
    }
    named = zip(branches.names, found, strict=True)
    return table, [part._replace(tube=name) for name, parts in named for part in parts]


def _rates(vessel: VesselTree, solved: Solved) -> np.ndarray:
    """The flow rates (kept steps, n) at the stations: the means over their cells.

    The discrete flow conserves those exactly, and the rate through a single section only nearly.
    """
    shape, resolution = vessel.shape, main_field(solved.peak).resolution
    vertices = resolution.vertices
    cells, index = np.unique(np.searchsorted(vertices, vessel.branches.xi) - 1, return_inverse=True)
    xi, lengths = (rule[cells] for rule in Axis(vertices).rule(_POINTS))
    eta, areas = shape.map.section.exact_rule(np.array(resolution.degrees_across))
    tangents, probe = shape.jacobian(xi, np.zeros(2)), Probe(shape, xi[..., None], eta)
    normals = np.cross(tangents[..., 1], tangents[..., 2])
    normals *= (lengths / lengths.sum(axis=1, keepdims=True))[..., None]
    velocities = (probe(main_field(step)) for step in solved.steps)
    return np.array([np.einsum("cqya,cqa->cy", u, normals) @ areas for u in velocities])[:, index]


def _around(measures: Measures) -> Columns:
    """The wall's figures at the stations. Outside the junctions, its points lie on rings."""
    rings, index = np.unique(measures.wall.xi, return_inverse=True)
    tawss, osi, counts = measures.tawss[:, 0], measures.osi[:, 0], np.bincount(index)
    largest = np.zeros(len(rings))
    np.maximum.at(largest, index, tawss)
    on_rings = {
        "mean_wall_shear_stress": np.bincount(index, tawss) / counts,
        "largest_wall_shear_stress": largest,
        "mean_osi": np.bincount(index, osi) / counts,
    }
    return {name: np.interp(measures.xi, rings, x) for name, x in on_rings.items()}


def _branches(vessel: VesselTree, profile: Columns) -> Columns:
    branches, rates = vessel.branches, profile["flow_rate"]
    hosts = [x if x is None else vessel.shape.map.span_at(np.array(x)) for x in branches.hosts]
    firsts, lasts = np.transpose([_outer_stretches(rates[rows]) for rows in branches.rows])
    table = {
        "branch": branches.names,
        "starts_in": ["" if host is None else branches.names[int(host)] for host in hosts],
        "length": np.array([np.ptp(branches.path[rows]) for rows in branches.rows]),
        "first_flow_rate": firsts,
        "last_flow_rate": lasts,
        "first_pressure": profile["pressure"][[rows.start for rows in branches.rows]],
        "last_pressure": profile["pressure"][[rows.stop - 1 for rows in branches.rows]],
    }
    starts = [rows.start for rows in branches.rows]
    if "ffr" in profile:
        table["least_ffr"] = np.minimum.reduceat(profile["ffr"], starts)
    return table | {
        "largest_reynolds_number": np.maximum.reduceat(profile["reynolds_number"], starts)
    }


def _outer_stretches(rates: np.ndarray) -> tuple[float, float]:
    """The flow rates before the first junction that ends a stretch of a tube, and past the last."""
    runs = np.ma.clump_unmasked(np.ma.masked_invalid(rates))
    if not runs:
        return np.nan, np.nan
    return float(np.median(rates[runs[0]])), float(np.median(rates[runs[-1]]))
