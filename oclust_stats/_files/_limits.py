"""The largest files that are read, and the refusals past them."""

from oclust_stats._inputs import MAX_COLUMNS, MAX_ROWS, spare_memory
from oclust_stats.errors import LimitError

# Every cell of a file is kept as text, to write it back unchanged.
MAX_FILE_BYTES = 500_000_000
MAX_XLSX_BYTES = 100_000_000
MAX_XLSX_UNPACKED_BYTES = 1_000_000_000
MAX_FILE_CELLS = 30_000_000
MAX_FILE_COLUMNS = 100_000
MAX_CELL_CHARACTERS = 10_000_000

_BYTES_PER_CELL = 100
_WAY_OUT = (
    "Save only the rows and columns that you need, or load the table yourself in Python and call "
    "oclust_stats.oclust."
)


def check_cells(n_cells: int, *, held: bool = False) -> None:
    """Refuse a file whose cells could not be held as text. `held` cells have their memory."""
    if n_cells > MAX_FILE_CELLS:
        raise LimitError(
            f"The file has more than {MAX_FILE_CELLS:,} cells, which is the limit. {_WAY_OUT}"
        )
    spare = None if held else spare_memory()
    if spare is not None and n_cells * _BYTES_PER_CELL > spare:
        raise LimitError(
            f"The file's {n_cells:,} cells need about {n_cells * _BYTES_PER_CELL / 1e9:.1f} GB, "
            f"and this process may have only {spare / 1e9:.1f} GB more. {_WAY_OUT}"
        )


def check_rows(n_rows: int) -> None:
    """Refuse a file with more rows than can be fitted."""
    if n_rows > MAX_ROWS:
        raise LimitError(
            f"The file has more than {MAX_ROWS:,} rows, which is the limit. Fit a random sample "
            "of the rows, and label the others in parts with predict()."
        )


def check_width(n_fields: int, line: int) -> None:
    """Refuse a line with more fields than a table could use."""
    if n_fields > MAX_FILE_COLUMNS:
        raise LimitError(
            f"Line {line} has more than {MAX_FILE_COLUMNS:,} fields, which is the limit. "
            f"Check the file's line ends. {_WAY_OUT}"
        )


def check_measurement_count(n_columns: int) -> None:
    """Refuse a file with more measurements than can be fitted."""
    if n_columns > MAX_COLUMNS:
        raise LimitError(
            f"The file has more than {MAX_COLUMNS} columns of measurements, which is the limit. "
            "Choose fewer with columns=, or use the first principal components. If each column is "
            "an observation, transpose it."
        )


def check_bytes(size: int, what: str, limit: int | None = None) -> None:
    """Refuse what is larger than `limit`, or than any file may be."""
    limit = limit or MAX_FILE_BYTES
    if size > limit:
        raise LimitError(f"{what} is larger than the limit of {limit / 1e6:,.0f} MB. {_WAY_OUT}")
