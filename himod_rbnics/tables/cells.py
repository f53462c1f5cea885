"""From a line of text to its cells."""

import csv
import re
from collections.abc import Iterator

from himod_rbnics.errors import FileError
from himod_rbnics.tables.text import MAX_ROW_LENGTH, Line

BLANKS = " "
"""As a separator: any run of spaces and tabs."""

SEPARATORS = (",", ";", "\t", BLANKS)

COMMENT = re.compile(r" *(?!#(N/A|NAME\?|(DIV/0|[A-Z]+)!))[#%]+")
"""The start of a comment. Spreadsheet errors such as #N/A are data, and wrong data."""

EMPTY_ROW = re.compile(r'```\w*|(?:[\s,;\x1a]|"")*+')
"""Bare separators, DOS's end-of-file mark, or the fence of a table copied from Markdown."""

# Made once, since making a dialect takes longer than splitting a row.
_STRICT = {
    separator: csv.reader((), delimiter=separator, skipinitialspace=True, strict=True).dialect
    for separator in SEPARATORS
}


def split(line: Line, separator: str, below: Iterator[Line]) -> list[str]:
    """Returns the cells of a row, taking lines from `below` while a quote is open."""
    text = line[1]
    if '"' not in text:
        return _pieces(text, separator)
    if separator != BLANKS or text.isprintable():
        try:
            return next(csv.reader([text.rstrip(" ")], _STRICT[separator]))
        except csv.Error:
            pass  # the row goes on below, has a space after a quote, or is wrong
    text = _whole_row(line, separator, below)
    if separator == BLANKS:
        return _split_at_blanks(text)
    return next(csv.reader([text], _STRICT[separator], strict=False))


def _pieces(text: str, separator: str) -> list[str]:
    return text.split(None if separator == BLANKS else separator)


def _whole_row(line: Line, separator: str, below: Iterator[Line]) -> str:
    """Joins lines until every quote has closed at the end of its cell.

    A lenient `csv.reader` would let a stray quote swallow the rows below it. A strict one that is
    given the pieces between the separators as lines checks one cell at a time.
    """
    row, text = line
    column, is_open = 1, False

    def cell_by_cell() -> Iterator[str]:
        nonlocal text, is_open
        latest = text
        while True:
            for piece in _pieces(latest, separator):
                is_open = True
                yield piece.strip(" ")
            if not is_open or len(text) > MAX_ROW_LENGTH or not (following := next(below, None)):
                return
            latest = following[1]
            text += "\n" + latest

    try:
        for _ in csv.reader(cell_by_cell(), _STRICT[separator]):
            column, is_open = column + 1, False
    except csv.Error:
        is_open = True
    if is_open or len(text) > MAX_ROW_LENGTH:
        raise FileError(
            f"row {row}, column {column}: the quote that opens this cell does not close at its end."
        )
    return text


def _split_at_blanks(text: str) -> list[str]:
    # `csv` takes one separator. Between spaces, a tab outside quotes becomes a cell to drop.
    tabs = {blank for blank in set(text) - {" ", "\n"} if blank.isspace()}
    text = text.strip()
    for tab in tabs:
        text = text.replace(tab, f" {tab} ")
    cells = next(csv.reader([text], _STRICT[BLANKS], strict=False))
    for tab in tabs:
        cells = [cell.replace(f" {tab} ", tab) for cell in cells if cell != tab]
    return cells
