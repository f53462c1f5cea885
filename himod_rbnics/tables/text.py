"""From the bytes of a file to numbered lines of text."""

import codecs
import io
from collections.abc import Iterator
from functools import partial

from himod_rbnics.errors import FileError

MAX_ROW_LENGTH = 65_536

Line = tuple[int, str]
"""The number of a line, from 1, and its text without the line end."""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's mark, with which it starts
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WORKBOOKS_AND_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")


class Text:
    """The lines of a file, read once from start to end so that a pipe will do.

    Attributes:
        encoding: An encoding that holds any text, and that the file's own program recognises.
    """

    def __init__(self, file: io.BufferedReader) -> None:
        start = file.peek(4)
        if start.startswith(_WORKBOOKS_AND_ARCHIVES):
            raise FileError("this is a workbook or an archive. Save the table as CSV.")
        self.encoding = _encoding(start)
        errors = "surrogateescape" if self.encoding.startswith("utf-8") else "replace"
        self._stream = io.TextIOWrapper(file, self.encoding, errors)

    @property
    def newline(self) -> str:
        """The line end to write, judging by the lines read so far."""
        return "\r\n" if self._stream.newlines == "\r\n" else "\n"

    def __iter__(self) -> Iterator[Line]:
        read = partial(self._stream.readline, MAX_ROW_LENGTH + 1)
        for row, line in enumerate(iter(read, ""), 1):
            line = line.removesuffix("\n")
            if len(line) > MAX_ROW_LENGTH:
                raise FileError(f"row {row} is longer than {MAX_ROW_LENGTH} characters.")
            yield row, line if line.isascii() else self._repair(line)

    def _repair(self, line: str) -> str:
        # Line by line, because the first accent may come after a million rows.
        try:
            line.encode()
        except UnicodeEncodeError:
            self.encoding = "utf-8-sig"  # without the mark, Excel would assume cp1252 again
            return line.encode(errors="surrogateescape").decode("cp1252", errors="replace")
        return line


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if start[1:4:2] == b"\0\0":
        return "utf-16-le"
    return "utf-16-be" if start[0:4:2] == b"\0\0" else "utf-8"
