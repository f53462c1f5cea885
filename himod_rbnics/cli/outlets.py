"""The outlets of `himod flow`, from its options or from files."""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Sequence

import numpy as np

from himod_rbnics.cases.vessel.tree.model import murray_shares
from himod_rbnics.cli.matching import match_outlets, some_of
from himod_rbnics.errors import ArgumentError, FileError
from himod_rbnics.geometry.tree.tree import Tree
from himod_rbnics.problems.outlets import Resistance, Windkessel
from himod_rbnics.problems.waveform import Waveform, from_signal
from himod_rbnics.tables.names import as_saved_by_windows, listed
from himod_rbnics.tables.outlets import OutletRecord, read_outlet_names, read_outlet_records
from himod_rbnics.tables.signals import Signal

_SAME_PERIOD = 0.01  # the share by which rounded times may miss the inflow's period


def read_outlet(
    arguments: argparse.Namespace, period: float | None
) -> Resistance | Windkessel | None:
    """The condition that the options give, if any, for an inflow of that period."""
    pressure = arguments.outlet_pressure
    if arguments.outlets is not None:
        path = " and ".join(arguments.outlets)
        records = _read_records(arguments.outlets, arguments.outlet_names)
        record = choose_outlet(records, arguments.outlet, path)
        print(f"Outlet {listed([record.name])} is taken from the file, which has {len(records)}.")
        return _of_record(record, pressure, period, path)
    if arguments.windkessel is not None:
        return condition(arguments.windkessel, pressure or 0.0)
    if arguments.resistance is None and pressure is None:
        return None
    return Resistance(arguments.resistance or 0.0, pressure or 0.0)


def read_outlets(
    arguments: argparse.Namespace, tree: Tree, period: float | None
) -> tuple[dict[str, Resistance | Windkessel], list[str]]:
    """The conditions of a tree's outlets, if the options give any, and lines on their origin."""
    pressure = arguments.outlet_pressure
    if arguments.outlets is not None:
        files = " and ".join(arguments.outlets)
        records = _read_records(arguments.outlets, arguments.outlet_names)
        if len({record.has_name for record in records}) > 1:
            raise ArgumentError(
                f"Only some outlets of {files} have names. Name them all, or give --outlet-names."
            )
        found, note = match_outlets(tree.outlets, next(iter(tree.tubes)), records, files)
        return {k: _of_record(x, pressure, period, files) for k, x in found.items()}, [note]
    if arguments.windkessel is None and arguments.resistance is None:
        return {}, []
    totals = np.array(arguments.windkessel or [arguments.resistance])
    powers = np.array([-1, 1, -1])[: len(totals)]  # side by side, capacitances add up
    conditions = {
        name: condition((totals * share**powers).tolist(), pressure or 0.0)
        for name, share in murray_shares(tree).items()
    }
    return conditions, ["The given totals are divided among the outlets by Murray's law."]


def _read_records(paths: Sequence[str], names_path: str | None) -> list[OutletRecord]:
    """The outlets of some files, one after another, perhaps under the names of a further file."""
    records = [record for path in paths for record in read_outlet_records(path)]
    if names_path is None:
        records = [x if x.has_name else x._replace(name=str(k)) for k, x in enumerate(records)]
    else:
        names = read_outlet_names(names_path)
        if len(names) != len(records):
            raise ArgumentError(
                f"{names_path} has {len(names)} name(s), and {' and '.join(paths)} "
                f"{len(records)} outlet(s). It needs one name in each line, and no header."
            )
        records = [x._replace(name=k, has_name=True) for x, k in zip(records, names, strict=True)]
    name, count = Counter(record.name for record in records).most_common(1)[0]
    if count > 1:
        raise ArgumentError(f"{count} of the given outlets have the name {listed([name])}.")
    return records


def _of_record(
    record: OutletRecord, pressure: float | None, period: float | None, path: str
) -> Resistance | Windkessel:
    """The condition of a file, whose distal pressure gives way to one of the options."""
    distal = distal_pressure(record, period, path) if pressure is None else pressure
    return condition(record.elements, distal)


def condition(elements: Sequence[float], pressure: float | Waveform) -> Resistance | Windkessel:
    """A resistance from one element, or a Windkessel from three."""
    if len(elements) == 1:
        return Resistance(elements[0], pressure)
    proximal, capacitance, distal = elements
    return Windkessel(proximal, capacitance, distal, pressure)


def choose_outlet(records: Sequence[OutletRecord], wanted: str | None, path: str) -> OutletRecord:
    """The outlets of that name or else of that number, or the only one."""
    names = [record.name for record in records]
    choices = some_of(names)
    if wanted is None:
        if len(records) > 1:
            raise ArgumentError(
                f"{path} has {len(names)} outlets. Choose one with --outlet: {choices}."
            )
        return records[0]
    by_name = dict(zip(names, records, strict=True))
    if not any(name.isdecimal() for name in names):  # or a number could mean two outlets
        by_name |= {str(number): record for number, record in enumerate(records)}
        choices += f", or by number 0 to {len(names) - 1}"
    for spelling in (wanted, as_saved_by_windows(wanted)):
        if spelling in by_name:
            return by_name[spelling]
    raise ArgumentError(f"{path} has no outlet {listed([wanted])}. It has {choices}.")


def distal_pressure(record: OutletRecord, period: float | None, path: str) -> float | Waveform:
    """A constant, or a curve with the inflow's period. A steady flow gets the curve's mean."""
    if not np.ptp(record.pressures):
        return float(record.pressures[0])
    where = f"{path}, distal pressure of outlet {listed([record.name])}"
    times, span = record.times, float(np.ptp(record.times))
    if period is not None:
        if abs(span - period) > _SAME_PERIOD * period:
            raise FileError(
                f"{where}: it spans a time of {span:g}, and the inflow's period is {period:g}. "
                "Make them equal, or give a constant with --outlet-pressure."
            )
        times, span = times * (period / span), period
    curve = from_signal(Signal(where, times, record.pressures, "pressure", "", "", span), None)
    if period is None:
        print("The distal pressure varies in time, and the steady flow takes its mean.")
        return curve.mean
    return curve
