"""Read a user's file: bytes, then cells, then a table, then measurements."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from oclust_stats._files._grid import FileError, Grid, Notify, check_bytes
from oclust_stats._files._layout import Sheet, find_table
from oclust_stats._files._limits import MAX_TEXT_BYTES
from oclust_stats._files._selection import choose_measurements, find_columns, has_row_names
from oclust_stats._files._text import read_text
from oclust_stats._files._values import check_complete, read_values
from oclust_stats._files._workbook import read_workbook
from oclust_stats._inputs._limits import check_shape
from oclust_stats._inputs._wording import brief

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel (xls) or a password-protected workbook",
    b"\x1f\x8b": "compressed with gzip, or an R data file",
    b"\xfd7zXZ": "compressed with xz",
    b"PAR1\x15": "in Parquet format",
    b"%PDF-": "a PDF",
    b"$FL2@": "an SPSS file",
    b"<stata_dta>": "a Stata file",
    b"<?xml": "XML",
    b"<html": "a web page",
    b"<!DOCTYPE": "a web page",
}


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. What is None or empty is found from the file itself."""

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = None
    skip: Sequence[range] | None = None
    columns: Sequence[str] = ()
    exclude: Sequence[str] = ()
    id: Sequence[str] = ()
    missing: str = "raise"


@dataclass(frozen=True)
class Document:
    """Every data cell of a file as text, and its measurements as numbers."""

    sheet: Sheet
    data: pd.DataFrame  # indexed by the identifiers, or else by the place in the file


def read_file(path: Path, options: ReadOptions, notify: Notify) -> Document:
    """Read a CSV, TSV or xlsx file, telling `notify` of each decision that could be wrong."""
    sheet = find_table(_read_grid(path, options, notify), options.header, options.skip, notify)
    ids = find_columns(sheet, options.id, "--id")
    excluded = find_columns(sheet, options.exclude, "--exclude")
    chosen = find_columns(sheet, options.columns, "--columns")
    if both := [j for j in chosen if j in ids + excluded]:
        raise FileError(
            f"Column {brief(sheet.names[both[0]])} is in --columns and also in --id or --exclude. "
            "Name it in only one."
        )
    chosen = chosen or choose_measurements(sheet, ids + excluded, notify)
    check_shape(len(sheet.lines), len(chosen), "The file")

    values = read_values(sheet, chosen, options.decimal, notify)
    if options.missing != "drop":
        check_complete(sheet, chosen, values)
    if not ids and 0 not in chosen and has_row_names(sheet):
        ids = [0]
    names = [sheet.names[j] for j in chosen]
    return Document(sheet, pd.DataFrame(values, index=_index(sheet, ids), columns=names))


def _read_grid(path: Path, options: ReadOptions, notify: Notify) -> Grid:
    try:
        if path.is_dir():
            raise FileError(f"{path} is a folder. Name a CSV, TSV or xlsx file.")
        size = path.stat().st_size
        check_bytes(size, MAX_TEXT_BYTES, "The file")
        with path.open("rb") as file:
            # A pipe reports no size.
            data = file.read(size if path.is_file() else MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from None
    check_bytes(len(data), MAX_TEXT_BYTES, "The file")

    # The content decides, since exports often carry the wrong extension.
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_workbook(data, options.sheet, notify)
    for signature, kind in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise FileError(f"The file is {kind}. Save it as plain CSV, TSV or xlsx.")
    if options.sheet is not None:
        raise FileError("--sheet is for xlsx workbooks, and this file is text. Leave it out.")
    return read_text(data, options.encoding, options.delimiter, notify)


def _index(sheet: Sheet, ids: Sequence[int]) -> pd.Index:
    if not ids:
        return pd.Index(
            sheet.lines, name="line in the file" if sheet.delimiter else "row in the sheet"
        )
    labels = [" ".join(cells) for cells in zip(*(sheet.columns[j] for j in ids), strict=True)]
    return pd.Index(labels, name=" ".join(sheet.header[j] or "row name" for j in ids))
