"""Read Weka's ARFF files, through scipy."""

import csv
import io
import re
from urllib.parse import quote, unquote

import pandas as pd

from oclust_stats._files._limits import check_cells, check_rows
from oclust_stats._files._records import Records
from oclust_stats._inputs import brief, counted
from oclust_stats.errors import InputError

_START = re.compile(r"(?:\s|%[^\r\n]*+)*+@relation\s", re.IGNORECASE)
_ATTRIBUTE = re.compile(r"^@attribute\s+(.*)", re.IGNORECASE)
_DATA = re.compile(r"@data\b", re.IGNORECASE)
_UNREAD_TYPE = re.compile(r"(.*)\s(string|relational)", re.IGNORECASE)
_NOT_ASCII = re.compile(r"[^\0-\x7f]+")
_WAY_OUT = "Save the table as CSV (in Weka, with CSVSaver)."


def is_arff(head: str) -> bool:
    """Say whether a text starts as ARFF does."""
    return bool(_START.match(head))


def read_arff(text: str) -> Records:
    """Read numeric, nominal and date attributes."""
    from scipy.io.arff import loadarff

    check_cells(text.count(",") + text.count("\n"))
    if data := _DATA.search(text):
        check_rows(text.count("\n", data.end()) - text.count("\n\n") - text.count("\n%") - 1)
    lines = [line.strip() for line in io.StringIO(text, newline=None)]
    _check(lines)
    # scipy holds nominal values as ASCII, and needs a last line end.
    plain = _NOT_ASCII.sub(lambda match: quote(match[0]), "\n".join([*lines, ""]))
    restore = str if text.isascii() else unquote
    rows, about = loadarff(io.StringIO(plain))
    columns = {}
    for name, kind in zip(about.names(), about.types(), strict=True):
        column = rows[name]
        if kind == "nominal":
            column = pd.Categorical([None if v == b"?" else restore(v.decode()) for v in column])
        columns[restore(name).strip('"')] = column
    return Records(pd.DataFrame(columns))


def _check(lines: list[str]) -> None:
    """Name what scipy cannot read, and the extra fields that it would drop in silence."""
    n_attributes, in_data = 0, False
    for number, line in enumerate(lines, start=1):
        if not line or line.startswith("%"):
            continue
        if not in_data:
            in_data = line.lower().startswith("@data")
            if attribute := _ATTRIBUTE.match(line):
                n_attributes += 1
                if unread := _UNREAD_TYPE.fullmatch(attribute[1]):
                    raise InputError(
                        f"The ARFF attribute {brief(unread[1].strip())} has the type "
                        f"{unread[2].lower()}, which cannot be read. {_WAY_OUT}"
                    )
        elif line.startswith("{"):
            raise InputError(f"The ARFF file is sparse, which cannot be read. {_WAY_OUT}")
        elif n_attributes not in (counts := _field_counts(line)):
            raise InputError(
                f"Line {number} has {counted(counts[0], 'field')} where the ARFF file declares "
                f"{n_attributes}. Correct it."
            )


def _field_counts(line: str) -> list[int]:
    line = line.rstrip(",")
    delimiter = "," if "," in line else "\t"
    return [
        len(next(csv.reader([line], delimiter=delimiter, quotechar=mark, skipinitialspace=True)))
        for mark in ("'\"" if '"' in line else "'")
    ]
