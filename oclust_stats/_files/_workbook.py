"""Read the cells of one sheet of an xlsx workbook."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from oclust_stats._files._grid import FileError, Grid, Notify, check_bytes, check_cells
from oclust_stats._files._limits import MAX_XLSX_BYTES, MAX_XLSX_UNPACKED_BYTES
from oclust_stats._files._numbers import Stored, is_number
from oclust_stats._inputs._wording import brief, listing, suggestion
from oclust_stats.errors import InputError

_ZERO_PADDED = re.compile(r"00+")


def read_workbook(data: bytes, sheet: str | None, notify: Notify) -> Grid:
    """Read the values that a sheet shows. No formula or macro is run."""
    import openpyxl

    check_bytes(len(data), MAX_XLSX_BYTES, "The workbook")
    try:
        _check_archive(data)
        with warnings.catch_warnings():
            # These are about styles and extensions that openpyxl would lose on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True, keep_links=False
            )
            return _grid(_choose_sheet(book, sheet, notify))
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # A damaged file fails in zipfile, zlib, the XML parser or openpyxl, with no common base.
        raise FileError(
            f"The workbook is damaged or incomplete ({brief(str(error), 80)}). "
            "Open it in a spreadsheet and save it again as xlsx or CSV."
        ) from error


def _check_archive(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
    if not any(member.filename.endswith("workbook.xml") for member in members):
        raise FileError(
            "The file is a zip archive or a spreadsheet such as ods or xlsb, not an xlsx workbook. "
            "Unpack it, or save it as xlsx or CSV."
        )
    # zipfile stops at each member's declared size, so these sizes cannot be understated.
    unpacked = sum(member.file_size for member in members)
    check_bytes(unpacked, MAX_XLSX_UNPACKED_BYTES, "Unpacked, the workbook")


def _choose_sheet(book: Any, wanted: str | None, notify: Notify) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted is not None:
        for title, sheet in sheets.items():
            if title.strip().casefold() == wanted.strip().casefold():
                return sheet
        if wanted.isdecimal() and 1 <= int(wanted) <= len(sheets):
            return book.worksheets[int(wanted) - 1]
        raise FileError(
            f"The workbook has no sheet {brief(wanted)}; it has {listing(list(sheets))}."
            + suggestion(wanted, sheets)
        )
    if len(sheets) == 1:
        return book.worksheets[0]
    tables = [
        title
        for title, sheet in sheets.items()
        if sheet.sheet_state == "visible" and _is_table(sheet)
    ]
    if len(tables) != 1:
        raise FileError(
            f"The workbook has the sheets {listing(tables or list(sheets))}, and it is not clear "
            "which holds the data. Choose one with --sheet."
        )
    notify(f"Read sheet {brief(tables[0])}, the only one that shows a table of numbers.")
    return sheets[tables[0]]


def _is_table(sheet: Any) -> bool:
    return sum(any(map(is_number, row)) for _, row in islice(_rows(sheet), 200)) >= 4


def _grid(sheet: Any) -> Grid:
    rows, lines, width = [], [], 0
    for line, row in _rows(sheet):
        rows.append(row)
        lines.append(line)
        if len(row) > width or len(rows) % 1000 == 0:
            width = max(width, len(row))
            check_cells(len(rows) * width)
    check_cells(len(rows) * width)
    for row in rows:
        row.extend([""] * (width - len(row)))
    return Grid(rows, lines, "row")


def _rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    # Some programs declare a smaller range than they write, which would cut the table short.
    sheet.reset_dimensions()
    for line, cells in enumerate(sheet.iter_rows(), start=1):
        row = [_text(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        if row:
            yield line, row


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int) and _ZERO_PADDED.fullmatch(cell.number_format):
        return Stored(str(value).zfill(len(cell.number_format)))
    if isinstance(value, int | float):
        return Stored(repr(value))
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    return str(value).strip()
