"""Tables of numbers, read as people save them and written as spreadsheets open them.

Every problem with a file raises `himod_rbnics.errors.FileError`.
"""

from himod_rbnics.tables.reader import Chunk, Table, read_columns
from himod_rbnics.tables.writer import append_columns, write_table

__all__ = ["Chunk", "Table", "append_columns", "read_columns", "write_table"]
