"""Writes tables that are safe to open in a spreadsheet."""

import csv
import io
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from numbers import Real
from typing import TextIO

import numpy as np
from numpy.typing import ArrayLike

from himod_rbnics.errors import FileError
from himod_rbnics.files import replacing
from himod_rbnics.tables.cells import BLANKS
from himod_rbnics.tables.numerals import NUMBER
from himod_rbnics.tables.reader import Chunk, Table

Target = str | os.PathLike[str] | TextIO

_AS_READ = "surrogateescape"  # gives back the bytes that are not UTF-8

# A sign that neither belongs to an exponent nor starts a number that ends the cell.
_SUSPECT_SIGN = re.compile(r"[+-](?<![0-9][eE].)(?![0-9]++(?:[.,][0-9]++)?(?:[eE][+-]?[0-9]++)?\n)")
_SIGNED_NUMBER = re.compile(rf"\s*{NUMBER}\s*")


def write_table(target: Target, columns: Mapping[str, Iterable[object]]) -> None:
    """Writes a comma-separated table in UTF-8.

    Args:
        target: An open text stream, or a path. A file is replaced only once it is complete.
        columns: Equally long columns by name, of numbers, text, or None for an empty cell.
    """
    cells = [[name, *map(_spell, column)] for name, column in columns.items()]
    if len({len(column) for column in cells}) != 1:
        lengths = {column[0]: len(column) - 1 for column in cells}
        raise FileError(f"A table needs columns of one length, not {lengths}.")
    _write(target, [_join(cells, ",")], "utf-8", "\n")


def append_columns(
    table: Table, target: Target, names: Sequence[str], compute: Callable[[Chunk], ArrayLike]
) -> None:
    """Writes a table again, chunk by chunk and in its own dialect, with further columns.

    Args:
        table: An open table from which no chunk has been read.
        target: An open text stream, or a path, which may be the table's own. A file is
            replaced only once it is complete.
        names: The names of the m new columns.
        compute: Returns their (n, m) values for a chunk of n rows.
    """
    for position, cell in enumerate(table.header, 1):
        if cell.strip() in names:
            raise FileError(
                f"{table.path}: column {position} ({cell.strip()}) has the name of a result. "
                "Rename or remove it."
            )

    def blocks() -> Iterator[str]:
        mark = None
        for chunk in table:
            values = np.asarray(compute(chunk), dtype=float)
            if values.shape != (shape := (len(chunk.rows), len(names))):
                raise ValueError(f"compute returned the shape {values.shape}, not {shape}.")
            if mark is None:  # only now, so that an early error leaves a stream empty
                mark = table.decimal_mark
                yield _join([[name] for name in (*table.header, *names)], table.separator)
            results = [list(map(repr, column)) for column in values.T.tolist()]
            if mark != ".":
                results = [[cell.replace(".", mark) for cell in column] for column in results]
            yield _join([*zip(*chunk.cells, strict=True), *results], table.separator)

    _write(target, blocks(), table.encoding, table.newline)


def _spell(value: object) -> str:
    if isinstance(value, Real) and not isinstance(value, int | np.integer):
        return repr(float(value))
    return "" if value is None else str(value)


def _join(columns: Sequence[Sequence[str]], separator: str) -> str:
    """Returns the lines of a table. Most need no care, and are joined much faster without."""
    plain = [_is_plain(column, separator) for column in columns]
    if all(plain):
        return "\n".join(map(separator.join, zip(*columns, strict=True))) + "\n"
    columns = [
        column if is_plain else list(map(_disarm, column))
        for column, is_plain in zip(columns, plain, strict=True)
    ]
    text = io.StringIO()
    sparing = csv.writer(text, delimiter=separator, lineterminator="\n")
    quoting = csv.writer(text, sparing.dialect, quoting=csv.QUOTE_ALL)
    for row in zip(*columns, strict=True):
        writer = quoting if _would_be_misread(row, separator) else sparing
        writer.writerow(row)
    return text.getvalue()


def _is_plain(column: Sequence[str], separator: str) -> bool:
    """Tells whether no cell needs quotes or looks like a formula, from one look at them all."""
    text = "\n".join(column) + "\n"
    return (
        text.count("\n") == len(column)
        and not any(character in text for character in '"\r=@#%' + separator)
        and not (separator == BLANKS and text.split() != list(column))
        and not (("-" in text or "+" in text) and _SUSPECT_SIGN.search(text))
    )


def _disarm(cell: str) -> str:
    """Marks a formula as text. Quotes alone do not stop a spreadsheet from running it."""
    if cell.lstrip().startswith(("=", "+", "-", "@")) and not _SIGNED_NUMBER.fullmatch(cell):
        return "'" + cell
    return cell


def _would_be_misread(row: Sequence[str], separator: str) -> bool:
    """Tells whether a row would pass for a comment, or lose or split a cell among blanks."""
    if row[0].lstrip().startswith(("#", "%")):
        return True
    return separator == BLANKS and not all(cell and cell.isprintable() for cell in row)


def _write(target: Target, blocks: Iterable[str], encoding: str, newline: str) -> None:
    if isinstance(target, str | os.PathLike):
        with replacing(target, encoding=encoding, errors=_AS_READ, newline=newline) as file:
            file.writelines(blocks)
    elif isinstance(target, io.TextIOWrapper) and target.errors == "strict":
        target.reconfigure(errors=_AS_READ)
        try:
            target.writelines(blocks)
        finally:
            target.reconfigure(errors="strict")
    else:
        target.writelines(blocks)
