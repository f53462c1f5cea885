"""The conditions at outlets: SimVascular's rcrt.dat and resistance.dat, and plain tables."""

from __future__ import annotations

import os
import re
from collections import Counter, deque
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np

from himod_rbnics.errors import FileError, warn
from himod_rbnics.tables.cells import BLANKS, COMMENT, EMPTY_ROW, split
from himod_rbnics.tables.names import Names, listed, words
from himod_rbnics.tables.numerals import Numerals, is_number
from himod_rbnics.tables.reader import Table
from himod_rbnics.tables.text import Line, Text

MAX_BYTES = 2_000_000
MAX_LINES = 50_000

_WINDKESSEL = ["proximal", "capacitance", "distal"]
_COLUMNS = {
    "resistance": ("r",),
    "proximal": ("rp", "r1", "proximal resistance", "r prox", "r proximal"),
    "capacitance": ("c", "compliance"),
    "distal": ("rd", "r2", "distal resistance", "r dist", "r distal"),
    "pressure": ("p", "pd", "distal pressure", "p dist", "p distal"),
}
_NUMBERS = Names((), list(_COLUMNS), _COLUMNS)
_NAME = Names((), ["name"], {"name": ("outlet", "outlet name", "face", "face name", "cap")})
_CLINICAL_UNITS = {"hg", "mmhg", "wood", "wu", "min", "kpa"}
_COUNT = re.compile(r"[0-9]{1,9}")


class OutletRecord(NamedTuple):
    """One outlet as a file gives it.

    Attributes:
        name: Its name, or its number from 0 if the file has no names.
        elements: The resistance; or the proximal resistance, the capacitance and the distal one.
        times: The times (n,) of the distal pressure.
        pressures: The distal pressure (n,). If it is a constant, n may be 1.
        has_name: Whether the file gives the name.
    """

    name: str
    elements: tuple[float, ...]
    times: np.ndarray
    pressures: np.ndarray
    has_name: bool = True


class _Row(NamedTuple):
    number: int
    cells: list[str]

    def unexpected(self, wanted: str) -> FileError:
        return FileError(f"row {self.number} should hold {wanted}, not {listed(self.cells)}.")


def read_outlet_records(path: str) -> list[OutletRecord]:
    """All outlets of a file, in its order. The content tells the format, and the name does not."""
    lines = _read_lines(path)
    rows = [
        _Row(number, _cells(number, text))
        for number, text in lines
        if not (EMPTY_ROW.fullmatch(text) or COMMENT.match(text))
    ]
    is_rcrt = bool(rows) and len(rows[0].cells) == 1 and is_number(rows[0].cells[0])
    is_list = bool(rows) and _is_resistance(rows[0]) and not any(map(_is_header, lines))
    if not (is_rcrt or is_list):
        return _checked(path, _read_table(path))
    try:
        records = _read_rcrt(rows) if is_rcrt else [_read_resistance(row) for row in rows]
    except FileError as error:
        kind = "rcrt.dat" if is_rcrt else "resistance.dat"
        raise FileError(f"{path}, read as SimVascular's {kind}: {error}") from None
    return _checked(path, records)


def read_outlet_names(path: str) -> list[str]:
    """The names in a file that has one in each line, as SimVascular's outlets.dat does."""
    lines = (text.strip() for _, text in _read_lines(path))
    return [text for text in lines if text and not COMMENT.match(text)]


def _read_lines(path: str) -> list[Line]:
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            raise FileError("this is a folder or a pipe, and a file is needed.")
        if os.path.getsize(path) > MAX_BYTES:
            raise FileError(f"a file of outlets may have {MAX_BYTES / 1e6:g} MB at most.")
        with open(path, "rb") as file:
            text = Text(file)  # it must outlive the file, or it warns that it was not closed
            lines = list(islice(text, MAX_LINES + 1))
        if len(lines) > MAX_LINES:
            raise FileError(f"a file of outlets may have {MAX_LINES:,} lines at most.")
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from error
    except FileError as error:
        raise FileError(f"{path}: {error}") from None
    return lines


def _cells(number: int, text: str) -> list[str]:
    try:
        return split((number, text), BLANKS, iter(()))
    except FileError:  # the quotes belong to a table with another separator
        return text.split()


def _is_resistance(row: _Row) -> bool:
    return len(row.cells) > 1 and is_number(row.cells[1])


def _is_header(line: Line) -> bool:
    """Whether a line names a column of numbers. A comment must do so with each word but one."""
    text = re.sub(r"\[[^\[\]]*\]|\([^()]*\)", "", line[1])  # units
    cells = re.findall(r'[^,;\s"#%]+', text)
    if any(map(is_number, cells)):
        return False
    is_known = [_NUMBERS.name_of(cell) is not None for cell in cells]
    if COMMENT.match(text):
        return len(cells) > 1 and all(is_known[1:])
    return any(is_known)


def _read_resistance(row: _Row) -> OutletRecord:
    """A line of resistance.dat: a name, a resistance and perhaps the distal pressure."""
    name, *cells = row.cells
    if len(cells) not in (1, 2) or (len(cells) == 2 and is_number(name)):
        raise row.unexpected("a name and a resistance (any other table needs a header)")
    labels = ["2 (resistance)", "3 (pressure)"][: len(cells)]
    values = Numerals(BLANKS, labels).convert([[cell] for cell in cells], [row.number])[0]
    return _constant(name, values[:1], values[1] if len(cells) == 2 else 0.0)


def _read_rcrt(all_rows: list[_Row]) -> list[OutletRecord]:
    """Below the largest count, each outlet has a count n, perhaps a name, Rp, C, Rd and n pairs."""
    rows, numerals = deque(all_rows), Numerals(BLANKS, ["1", "2"])
    records: list[OutletRecord] = []

    def take(wanted: str, width: int = 1) -> _Row:
        if not rows:
            raise FileError(f"it ends after row {all_rows[-1].number}, before {wanted}.")
        row = rows.popleft()
        if len(row.cells) != width:
            raise row.unexpected(wanted)
        return row

    def count(wanted: str) -> int:
        row = take(wanted)
        if not _COUNT.fullmatch(row.cells[0]) or not int(row.cells[0]):
            raise row.unexpected(wanted)
        return int(row.cells[0])

    def numbers(block: list[_Row]) -> np.ndarray:
        columns = [list(column) for column in zip(*(row.cells for row in block), strict=True)]
        return numerals.convert(columns, [row.number for row in block])

    count("the largest count of distal pressures")
    while rows or not records:
        samples = count("an outlet's count of distal pressures")
        has_name = bool(rows) and not is_number(rows[0].cells[0])
        # A name that is a number shows as a fourth line of one cell.
        has_name |= [len(row.cells) for row in islice(rows, 5)] == [1, 1, 1, 1, 2]
        name = " ".join(rows.popleft().cells) if has_name else ""
        parts = ("the proximal resistance", "the capacitance", "the distal resistance")
        elements = numbers([take(part) for part in parts])[:, 0]
        pairs = numbers([take("a time and a distal pressure", 2) for _ in range(samples)])
        records.append(OutletRecord(name, tuple(elements.tolist()), *pairs.T))
    return records


def _read_table(path: str) -> list[OutletRecord]:
    """One outlet in each row. Where resistances and Windkessels mix, some cells are empty."""
    with Table(path, (), optional=list(_COLUMNS), aliases=_COLUMNS, sparse=True) as table:
        chunks = list(table)
    rows = [_Row(*row) for chunk in chunks for row in zip(chunk.rows, chunk.cells, strict=True)]
    used = set(table.positions.values())
    named = [k for k, cell in enumerate(table.header) if _NAME.name_of(cell)][:1]
    if not named and 0 not in used:
        named = [0]
    _doubt_columns(table, rows[0], used.union(named))
    records = []
    for row, values in zip(rows, np.concatenate([chunk.values for chunk in chunks]), strict=True):
        given = {key: x for key, x in zip(table.names, values, strict=True) if not np.isnan(x)}
        pressure = given.pop("pressure", 0.0)
        if list(given) not in (["resistance"], _WINDKESSEL):
            raise FileError(
                f"{path}: row {row.number} gives {', '.join(given) or 'no element'}. An outlet "
                "needs a resistance (R), or else proximal, capacitance and distal (Rp, C and Rd)."
            )
        name = row.cells[named[0]].strip() if named else ""
        records.append(_constant(name, given.values(), pressure))
    return records


def _doubt_columns(table: Table, first: _Row, used: set[int]) -> None:
    unused = [
        cell for k, cell in enumerate(table.header) if k not in used and is_number(first.cells[k])
    ]
    if unused:
        warn(f"{table.path}: the numbers under {listed(unused)} are not used.")
    if clinical := [unit for unit in table.units.values() if words(unit) & _CLINICAL_UNITS]:
        warn(
            f"{table.path} has a column in {listed(clinical[:1])}, and nothing is converted. The "
            "outlets must be in the units of the viscosity and the lengths."
        )


def _constant(name: str, elements: Iterable[float], pressure: float) -> OutletRecord:
    return OutletRecord(name, tuple(map(float, elements)), np.zeros(1), np.array([pressure]))


def _checked(path: str, records: list[OutletRecord]) -> list[OutletRecord]:
    """The records with a distinct name each, if all are physical."""
    records = [
        x if x.name else x._replace(name=str(k), has_name=False) for k, x in enumerate(records)
    ]
    name, count = Counter(record.name for record in records).most_common(1)[0]
    if count > 1:
        raise FileError(f"{path}: {count} outlets have the name {listed([name])}.")
    for record in records:
        where = f"{path}: outlet {listed([record.name])}"
        if record.name.casefold() in ("total", "totals", "sum"):
            raise FileError(f"{where} looks like a row of totals. Remove it, or rename it.")
        if (least := min(record.elements)) < 0:
            kind = "capacitance" if record.elements.index(least) == 1 else "resistance"
            raise FileError(f"{where} has the negative {kind} {least:g}.")
        if record.elements[2:] == (0,):
            raise FileError(f"{where} has no distal resistance, which a Windkessel needs.")
        if np.ptp(record.pressures) and (np.diff(record.times) <= 0).any():
            raise FileError(f"{where} has a distal pressure whose times do not increase.")
    return records
