"""From the bytes of a file to numbered lines of text."""

import io
import json
from collections.abc import Iterator
from functools import partial

from himod_rbnics.errors import FileError

MAX_ROW_LENGTH = 65_536

Line = tuple[int, str]
"""The number of a line, from 1, and its text without the line end."""


class Text:
    """The lines of a file, read once from start to end so that a pipe will do.

    Bytes that are not UTF-8 become surrogate escapes, and are written back as they were.

    Attributes:
        encoding: UTF-8, UTF-16 or UTF-32, with or without a byte-order mark.
    """

    def __init__(self, file: io.BufferedReader) -> None:
        self.encoding = json.detect_encoding(file.peek(4))
        # Only single bytes can be escaped, not the halves of a broken UTF-16 character.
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
            yield row, line
