"""The cells of a file, before anything is known about their meaning."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from oclust_stats._files._limits import MAX_FILE_CELLS
from oclust_stats._inputs._limits import spare_memory
from oclust_stats.errors import InputError, LimitError

# Tells the user about a decision that was taken for them.
Notify: TypeAlias = Callable[[str], None]

USE_PYTHON = "Save only the rows and columns that you need, or call oclust_stats.oclust in Python."
_BYTES_PER_CELL = 100


class FileError(InputError):
    """A file cannot be read or written. The message is already in the command's terms."""


@dataclass(frozen=True)
class Grid:
    """The rows of a file that are not blank, as text without surrounding spaces."""

    rows: list[list[str]]
    lines: list[int]  # where each row starts in the file, from 1
    unit: str  # what the user calls such a place: "line" or "row"
    delimiter: str | None = None


def check_cells(n_cells: int) -> None:
    """Refuse a file whose cells could not be held as text."""
    if n_cells > MAX_FILE_CELLS:
        raise LimitError(
            f"The file has more than {MAX_FILE_CELLS:,} cells, which is the limit. {USE_PYTHON}"
        )
    spare = spare_memory()
    if spare is not None and n_cells * _BYTES_PER_CELL > spare:
        raise LimitError(
            f"The file's {n_cells:,} cells need about {n_cells * _BYTES_PER_CELL / 1e9:.1f} GB, "
            f"and this process may have only {spare / 1e9:.1f} GB more. {USE_PYTHON}"
        )


def check_bytes(size: int, limit: int, what: str) -> None:
    """Refuse a file that is too large."""
    if size > limit:
        raise LimitError(f"{what} is larger than the limit of {limit / 1e6:,.0f} MB. {USE_PYTHON}")
