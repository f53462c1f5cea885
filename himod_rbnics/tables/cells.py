"""From a line of text to its cells.

The `csv` module cannot split at runs of mixed blanks, and either refuses a space after a
closing quote or lets an unclosed quote swallow the rows below it.
"""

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

_QUOTED = r'"((?:[^"]++|"")*+)"'
_CELL = {s: re.compile(rf' *+(?:{_QUOTED} *|(?!")([^{s}]*))({s}|\Z)') for s in ",;\t"}
_CELL[BLANKS] = re.compile(rf'\s*+(?:{_QUOTED}|(?!")(\S+))(?:\s*\Z|(\s))')


def split(line: Line, separator: str, below: Iterator[Line]) -> list[str]:
    """Returns the cells of a row, taking lines from `below` while a quote is open."""
    row, text = line
    if '"' not in text:
        return text.split(None if separator == BLANKS else separator)
    if text[0] == text[-1] == '"':  # a short cut for exports that quote every cell
        cells = text[1:-1].split(f'"{separator}"')
        if text.count('"') == 2 * len(cells):
            return cells
    cells = []
    position = 0
    while True:
        if match := _CELL[separator].match(text, position):
            quoted, plain, more = match.groups()
            cells.append(plain if quoted is None else quoted.replace('""', '"'))
            position = match.end()
            if not more:
                return cells
        elif longer := _close_quote(text, position, below):
            text = longer
        else:
            raise FileError(
                f"row {row}, column {len(cells) + 1}: the quote that opens this cell does not "
                "close at its end."
            )


def _close_quote(text: str, position: int, below: Iterator[Line]) -> str | None:
    if re.match(_QUOTED, text[position:].lstrip()):
        return None  # closed already, with text after it
    for _, line in below:
        text += "\n" + line
        if len(text) > MAX_ROW_LENGTH:
            break
        if '"' in line.replace('""', ""):
            return text
    return None
