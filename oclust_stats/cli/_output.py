"""Write the labelled rows and the figure: all of them or nothing, and never over the input."""

import csv
import io
import math
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO

import pandas as pd

from oclust_stats._escaping import inert_cell
from oclust_stats._files import FileTable, Notify, as_written, is_number
from oclust_stats._inputs import distinct_names
from oclust_stats.errors import InputError

_PLAIN_NUMBER = re.compile(r"-?[0-9]+(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?")


class OutputError(InputError):
    """An output cannot be written. The message is already in the command's terms."""


def check_targets(targets: Mapping[str, Path], source: Path | None) -> None:
    """Make sure, before a long run, that the path of each flag can be written."""
    taken = {"the input": source} if source else {}
    for flag, path in targets.items():
        try:
            for owner, other in taken.items():
                if _same_file(path, other):
                    raise OutputError(f"{flag} {path} is the same file as {owner}. Choose another.")
            if path.exists() and not path.is_file():
                raise OutputError(f"{flag} {path} is a folder or a device. Name a file.")
            if path.exists():
                # Fails for a read-only file, and for one that Excel has open on Windows.
                path.open("r+b").close()
            probe = _beside(path)
            probe.open("xb").close()
            probe.unlink()
        except OSError as error:
            reason = "no such folder" if isinstance(error, FileNotFoundError) else error.strerror
            raise OutputError(f"Cannot write {flag} {path}: {reason}. Choose another.") from None
        taken[flag] = path


def write_all(writers: Mapping[Path, Callable[[BinaryIO], None]]) -> None:
    """Write each file beside its target, and move them into place once all are complete."""
    drafts: dict[Path, Path] = {}
    try:
        for path, write in writers.items():
            drafts[path] = _beside(path)
            with drafts[path].open("xb") as file:
                if path.exists():
                    shutil.copymode(path, drafts[path])
                write(file)
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(os.path.realpath(path))
    except OSError as error:
        raise OutputError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def write_rows(file: BinaryIO, table: FileTable, added: pd.DataFrame, notify: Notify) -> None:
    """Write every column of the input and then those of `added`, as UTF-8 with commas."""
    sheet, data = as_written(table), table.measurements
    header = _input_header(sheet.header, [str(name) for name in added.columns], notify)
    columns: list[Iterable[str]] = [
        _numbers(cells, data[name]) if name in data else map(as_text, cells)
        for name, cells in zip(sheet.names, sheet.columns, strict=True)
    ]
    columns += [map(_result_cell, added[name].tolist()) for name in added.columns]
    text = io.TextIOWrapper(file, "utf-8", newline="")
    writer = csv.writer(text)
    writer.writerow(map(as_text, [*header, *added.columns]))
    writer.writerows(zip(*columns, strict=True))
    text.detach()


def as_text(cell: str) -> str:
    """Put an apostrophe before a cell that a spreadsheet would run as a formula."""
    inert = inert_cell(cell)
    # A number in another locale's spelling, such as -1,5, is no formula either.
    return cell if inert == cell or (is_number(cell) and cell[-1].isdecimal()) else inert


def _input_header(header: Sequence[str], added: list[str], notify: Notify) -> list[str]:
    """Rename the input's columns that have the name of a new one."""
    names = list(header)
    for j, name in enumerate(header):
        if name in added:
            names[j] = distinct_names([*added, *names, f"{name}_input"])[-1]
            notify(f"The input's column {name!r} is written as {names[j]!r}.")
    return names


def _numbers(cells: Sequence[str], values: pd.Series) -> Iterator[str]:
    """Keep a number's digits as typed, unless its marks would be misread in the output."""
    for cell, value in zip(cells, values.tolist(), strict=True):
        if _PLAIN_NUMBER.fullmatch(cell) and float(cell) == value:
            yield cell
        else:
            yield "" if math.isnan(value) else repr(value).removesuffix(".0")


def _result_cell(value: object) -> str:
    if isinstance(value, str):
        return as_text(value)
    return "" if value is None or value is pd.NA or value != value else str(value)


def _same_file(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))


def _beside(path: Path) -> Path:
    return Path(os.path.realpath(path)).parent / f".oclust-{secrets.token_hex(6)}.tmp"
