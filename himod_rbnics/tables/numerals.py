"""From cells to floats, with one decimal mark for the whole table."""

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from himod_rbnics.errors import FileError

NUMBER = r"[+-]?(?:[0-9]++(?:[.,][0-9]++|\.)?|[.,][0-9]++)(?:[eE][+-]?[0-9]++)?"

_NUMBER = re.compile(NUMBER)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_THOUSANDS = re.compile(r"[+-]?[0-9]{1,3}([.,'\s][0-9]{3})+([.,][0-9]+)?")
_PLAIN = {mark: re.compile(rf"[0-9eE+\- {mark}]*") for mark in ("", ".", ",")}
# The typeset minus, Fortran's 1.0D-3, the byte of a no-break space, and full-width characters.
_SPELLINGS = str.maketrans("\N{MINUS SIGN}dD\udca0", "-ee ") | {
    ord(character) + 0xFEE0: ord(character) for character in "0123456789+-.,eE"
}
_MARK_NAMES = {".": "point", ",": "comma"}


def is_number(cell: str) -> bool:
    """Tells whether a cell is a number under either decimal mark."""
    return _NUMBER.fullmatch(_tidy(cell)) is not None


class Numerals:
    """Converts the chunks of one table, and remembers its decimal mark."""

    def __init__(self, separator: str, labels: Sequence[str]) -> None:
        self._labels = labels
        self._usual = "," if separator == ";" else "."
        self._found = ""

    @property
    def mark(self) -> str:
        """The decimal mark seen so far, or else the one that goes with the separator."""
        return self._found or self._usual

    def convert(self, columns: list[list[str]], rows: list[int]) -> NDArray[np.float64]:
        """Returns the (n, k) values of k columns of cells, whose n rows are numbered `rows`."""
        self._found = self._found or self._find_mark(columns, rows)
        values = np.empty((len(rows), len(columns)))
        if all(self._convert_plain(column, values[:, k]) for k, column in enumerate(columns)):
            return values
        for n, row in enumerate(rows):
            for k, column in enumerate(columns):
                values[n, k] = self._convert_cell(column[n], row, k)
        return values

    def _find_mark(self, columns: list[list[str]], rows: list[int]) -> str:
        """Returns the mark of the first number that can be read in one way only, if any."""
        mark, doubt = "", None
        if not any(re.search("[.,]", "".join(column)) for column in columns):
            return mark
        for row, cells in zip(rows, zip(*columns, strict=True), strict=True):
            for k, cell in enumerate(map(_tidy, cells)):
                if ("," in cell or "." in cell) and _NUMBER.fullmatch(cell):
                    mark = "," if "," in cell else "."
                    if not _MAYBE_THOUSANDS.fullmatch(cell):
                        return mark
                    if mark != self._usual and doubt is None:
                        whole = cell.replace(mark, "")
                        advice = f"could be a decimal or {whole}. Write {cell}0 or {whole}."
                        doubt = self._error(cell, row, k, advice)
        if doubt is not None:
            raise doubt
        return mark

    def _convert_plain(self, column: list[str], out: NDArray[np.float64]) -> bool:
        # float() alone would also take "nan" and "1_000".
        if not _PLAIN[self._found].fullmatch("".join(column)):
            return False
        if self._found == ",":
            column = [cell.replace(",", ".") for cell in column]
        try:
            out[:] = list(map(float, column))
        except ValueError:
            return False
        return bool(np.isfinite(out).all())

    def _convert_cell(self, cell: str, row: int, k: int) -> float:
        text, other = _tidy(cell), "," if self.mark == "." else "."
        if not text:
            problem = "is empty, and a number is needed."
        elif not _NUMBER.fullmatch(text.removesuffix(",") if self.mark == "," else text):
            grouped = _THOUSANDS.fullmatch(text)
            problem = "has thousands separators. Remove them." if grouped else "is not a number."
        elif other in text:
            problem = (
                f"has a {_MARK_NAMES[other]}, but other numbers in this table have a decimal "
                f"{_MARK_NAMES[self.mark]}. Use one decimal mark, and no thousands separators."
            )
        elif math.isinf(value := float(text.replace(",", "."))):
            problem = "is too large."
        else:
            return value
        raise self._error(cell, row, k, problem)

    def _error(self, cell: str, row: int, k: int, problem: str) -> FileError:
        shown = repr(cell.strip()[:40]) if cell.strip() else "the cell"
        return FileError(f"row {row}, column {self._labels[k]}: {shown} {problem}")


def _tidy(cell: str) -> str:
    return cell.translate(_SPELLINGS).strip()
