"""A saved file as a table."""

from oclust_stats._files._grid import FileError, Notify
from oclust_stats._files._numbers import is_number
from oclust_stats._files._reader import Document, ReadOptions, read_file

__all__ = ["Document", "FileError", "Notify", "ReadOptions", "is_number", "read_file"]
