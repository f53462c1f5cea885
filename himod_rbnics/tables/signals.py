"""The samples of a signal in time: plain tables, and SimVascular's and svMultiPhysics's files."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from himod_rbnics.errors import FileError
from himod_rbnics.tables.names import Names, listed, words
from himod_rbnics.tables.reader import Table

_QUANTITIES = {
    "flow rate": ("flow", "q", "inflow"),
    "pressure": ("p",),
    "velocity": ("u",),
    "value": (),
}
_PRESSURE = r"[hkm]?pa|mm[ _]?hg|cm[ _]?h2o|m?bar|torr|psi|dyne?s?[_/]cm\^?[2²]"
_FLOW = r"(?:[muµ]?l|cc|[cm]?m\^?[3³])(?:[_/]|[ _]?per[ _]?|p)?(?:s|sec|min)"
_UNITS = rf"m?s|sec|seconds|min|[cm]?m[_/]s|{_FLOW}|{_PRESSURE}"
_KNOWN = Names((), list(_QUANTITIES), _QUANTITIES, _UNITS)


class Signal(NamedTuple):
    """Samples as a file gives them.

    Attributes:
        path: The file.
        times: The times (n,).
        values: The values (n,).
        quantity: "flow rate", "pressure" or "velocity", or "value" if the file does not say.
        time_unit: The unit of the times in the header, or "".
        unit: That of the values.
        period: The period, if the format fixes it.
    """

    path: str
    times: np.ndarray
    values: np.ndarray
    quantity: str
    time_unit: str
    unit: str
    period: float | None


def read_signal(path: str, column: str | None = None) -> Signal:
    """Read the time and one more column: the named one, the only one, or the flow rate."""
    spellings = [name for key, names in _QUANTITIES.items() for name in (key, *names)]
    spellings.remove("value")
    with Table(
        path,
        ["time", "value"],
        aliases={"time": ["t"], "value": spellings if column is None else [column]},
        headerless=[("time", "value")],
        suffixes=_UNITS,
        repeatable=["value"],
    ) as table:
        position = _value_column(table, column)
        table.select({"time": table.positions["time"], "value": position})
        times, values = np.concatenate([chunk.values for chunk in table]).T
    period = None
    if _starts_with_counts(path, times, values):
        times, values = times[1:], values[1:]
        period = float(times[-1] - times[0])
    quantity = _quantity(table.header[position], table.titles)
    return Signal(path, times, values, quantity, table.units["time"], table.units["value"], period)


def _value_column(table: Table, column: str | None) -> int:
    if column is None:
        names = [_KNOWN.name_of(cell) for cell in table.header]
        found = [k for k, name in enumerate(names) if name == "flow rate"]
        found = found or [k for k, name in enumerate(names) if name]
    else:
        wanted = Names([column], (), {}, _UNITS)
        found = [k for k, cell in enumerate(table.header) if wanted.mentioned([cell])]
    if not found:
        raise FileError(f"{table.path} has no column {column!r}.")
    if len(found) > 1:
        rivals = listed([table.header[k] for k in found])
        raise FileError(
            f"{table.path}: the signal could be any of {rivals}. Keep one of them, or give its "
            "name to Waveform.from_file as column=."
        )
    return found[0]


def _quantity(cell: str, titles: tuple[str, ...]) -> str:
    if re.fullmatch(_PRESSURE, _KNOWN.unit_of(cell), re.IGNORECASE):
        return "pressure"
    said = words(" ".join(titles))
    if not said & {"flow", "inflow", "flowrate", "q"}:
        for quantity in ("pressure", "velocity"):
            if quantity in said:
                return quantity
    return _KNOWN.name_of(cell) or "value"


def _starts_with_counts(path: str, times: np.ndarray, values: np.ndarray) -> bool:
    """Whether the first row is svMultiPhysics's: the numbers of samples and of Fourier modes."""
    count, modes = times[0], values[0]
    if len(times) < 3 or count < 2 or modes < 1 or count % 1 or modes % 1:
        return False
    if count < times[1]:  # a time like the others
        return False
    if count != len(times) - 1:
        raise FileError(
            f"{path}: the times must increase. If the first row counts the samples, as "
            f"svMultiPhysics's does, it promises {count:.0f}, and {len(times) - 1} follow."
        )
    return True
