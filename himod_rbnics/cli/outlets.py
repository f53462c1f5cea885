"""The outlets of `himod flow`, from its options or from files."""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from himod_rbnics.cli.matching import match_outlets
from himod_rbnics.errors import ArgumentError, FileError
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
        path = arguments.outlets[-1]
        records = _read_records([path], arguments.outlet_names)
        record = choose_outlet(records, arguments.outlet, path)
        print(f"Outlet {listed([record.name])} is taken from the file, which has {len(records)}.")
        if pressure is None:
            pressure = distal_pressure(record, period, path)
        return condition(record.elements, pressure)
    if arguments.windkessel is not None:
        return condition(arguments.windkessel, pressure or 0.0)
    if arguments.resistance is None and pressure is None:
        return None
    return Resistance(arguments.resistance or 0.0, pressure or 0.0)


def read_outlets(
    arguments: argparse.Namespace, shares: Mapping[str, float], period: float | None
) -> tuple[dict[str, Resistance | Windkessel], list[str]]:
    """The conditions of a tree's outlets, if the options give any, and lines on their origin.

    Args:
        arguments: The options.
        shares: Murray's share of each outlet, by which a total resistance is divided.
        period: That of the inflow.
    """
    pressure = arguments.outlet_pressure
    if arguments.outlets is not None:
        files = " and ".join(arguments.outlets)
        records = _read_records(arguments.outlets, arguments.outlet_names)
        found, manner = match_outlets(list(shares), records, files)
        rows = {record.name: number for number, record in enumerate(records, 1)}
        conditions, pairs = {}, []
        for name, record in found.items():
            own = distal_pressure(record, period, files) if pressure is None else pressure
            conditions[name] = condition(record.elements, own)
            row = rows[record.name]
            has_name = record.name != str(row - 1)
            pairs.append(f"{name!r} takes {repr(record.name) if has_name else f'entry {row}'}")
        return conditions, [f"The outlets are matched {manner} with {files}: {', '.join(pairs)}."]
    if arguments.windkessel is None and arguments.resistance is None:
        return {}, []
    totals = np.array(arguments.windkessel or [arguments.resistance])
    powers = np.array([-1, 1, -1])[: len(totals)]  # side by side, capacitances add up
    conditions = {
        k: condition((totals * x**powers).tolist(), pressure or 0.0) for k, x in shares.items()
    }
    return conditions, ["The given totals are divided among the outlets by Murray's law."]


def _read_records(paths: Sequence[str], names_path: str | None) -> list[OutletRecord]:
    """The outlets of some files, one after another, with the names of a further file."""
    files = [read_outlet_records(path) for path in paths]
    records = [record for file in files for record in file]
    names = [record.name for record in records]
    is_bare = [record.name == str(k) for file in files for k, record in enumerate(file)]
    if names_path is not None:
        if not all(is_bare):
            raise ArgumentError(f"{paths[0]} names its outlets itself. Leave out --outlet-names.")
        names = read_outlet_names(names_path)
        if len(names) != len(records):
            raise ArgumentError(
                f"{names_path} has {len(names)} name(s), and {' and '.join(paths)} "
                f"{len(records)} outlet(s)."
            )
    elif all(is_bare):
        names = [str(number) for number in range(len(records))]
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ArgumentError(f"{count} of the given outlets have the name {listed([name])}.")
    return [record._replace(name=name) for record, name in zip(records, names, strict=True)]


def condition(elements: Sequence[float], pressure: float | Waveform) -> Resistance | Windkessel:
    """A resistance from one element, or a Windkessel from three."""
    if len(elements) == 1:
        return Resistance(elements[0], pressure)
    proximal, capacitance, distal = elements
    return Windkessel(proximal, capacitance, distal, pressure)


def choose_outlet(records: Sequence[OutletRecord], wanted: str | None, path: str) -> OutletRecord:
    """The outlets of that name or else of that number, or the only one."""
    names = [record.name for record in records]
    choices = listed(names) + (f" and {len(names) - 20} more" if len(names) > 20 else "")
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
