"""Decode a delimited text file and split it into cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from oclust_stats._files._grid import FileError, Grid, Notify, check_cells
from oclust_stats._files._limits import MAX_FILE_CELLS
from oclust_stats._files._numbers import is_number
from oclust_stats._inputs._wording import brief

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# On a tie the earlier wins: a comma beside another delimiter is usually a decimal mark.
_DELIMITERS = "\t;|,"
_NO_DELIMITER = "\x1f"
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")
_SAMPLE_LINES = 300
_CHUNK_BYTES = 2**23


def read_text(data: bytes, encoding: str | None, delimiter: str | None, notify: Notify) -> Grid:
    """Split the bytes of a CSV or TSV file into cells, finding the options that are None."""
    _check_size(data)
    encoding, text = _decode(data, encoding, notify)
    if _BINARY.search(text, 0, 10_000) or "\0" in text:
        raise FileError(
            f"The file is not text when read as {encoding}. Save it as CSV, TSV or xlsx, "
            "or give its encoding with --encoding."
        )

    def lines() -> Iterator[str]:
        for line in io.TextIOWrapper(io.BytesIO(data), encoding, newline=""):
            yield line.lstrip("\ufeff")

    head = list(islice(lines(), _SAMPLE_LINES))
    declared = _SEP_LINE.fullmatch(head[0]) if head else None
    delimiter = delimiter or (declared[1] if declared else _find_delimiter(head, notify))
    del text

    rows, starts, n_cells = [], [], 0
    for start, row in _split(lines(), delimiter):
        if not (declared and start == 1):
            rows.append(row)
            starts.append(start)
            n_cells += len(row)
        if n_cells > MAX_FILE_CELLS:
            check_cells(n_cells)
    return Grid(rows, starts, "line", delimiter)


def _check_size(data: bytes) -> None:
    """Estimate the cells from the bytes, so that a file far past the limit is refused at once."""
    head = data[:100_000]
    marks = max(_DELIMITERS.encode(), key=head.count), max(b"\n\r", key=head.count)
    n_cells = 0
    for start in range(0, len(data), _CHUNK_BYTES):
        n_cells += sum(data.count(mark, start, start + _CHUNK_BYTES) for mark in marks)
        check_cells(n_cells)


def _decode(data: bytes, encoding: str | None, notify: Notify) -> tuple[str, str]:
    """Return the encoding and the text. A byte-order mark is proof, so it beats the option."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if encoding is None:
        even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
        if max(even, odd) > min(len(data), 2000) / 4 > 4 * min(even, odd):
            encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        return encoding or "utf-8", data.decode(encoding or "utf-8")
    except LookupError:
        raise FileError(
            f"--encoding {brief(encoding)} is not a known encoding. Try utf-8, cp1252 or cp1251."
        ) from None
    except UnicodeError as error:
        start = getattr(error, "start", 0)
    line = len((data[:start] + b".").splitlines())
    if encoding is None:
        with suppress(UnicodeError):
            text = data.decode("cp1252")
            if not _BINARY.search(text, 0, 10_000):
                before = re.split(r'[,;\t"\r\n]', text[max(start - 20, 0) : start])[-1]
                after = re.split(r'[,;\t"\r\n]', text[start : start + 20])[0]
                notify(
                    f"The file is not UTF-8. Read as Windows-1252, line {line} has "
                    f"{brief(before + after)}; if that is wrong, give --encoding."
                )
            return "cp1252", text
    raise FileError(
        f"Line {line} is not {encoding or 'UTF-8 or Windows-1252'} text. Give the file's encoding "
        "with --encoding (such as cp1250 or shift_jis), or save it again as CSV UTF-8 or xlsx."
    )


def _split(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that is not blank, with the number of its first line."""
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    # Strict mode reports a quote that is never closed, but also spaces after a closing one.
    after_quote = re.compile(rf'(?<=[^"{re.escape(delimiter)}]") +(?={re.escape(delimiter)}|\r|$)')
    lines = (after_quote.sub("", line) if '" ' in line else line for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    start = 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise FileError(
            f"Line {start} has a quote that is not closed properly, or an overlong field "
            f"({error}). Correct it, or give --delimiter if {delimiter!r} is not the file's."
        ) from None


def _find_delimiter(head: list[str], notify: Notify) -> str:
    """Return the delimiter that splits most lines, and gives the most numbers."""
    lines = [line.strip() for line in head if line.strip()]
    # A comma with a space after it, above rows that have no such space, is part of a name.
    if len(lines) > 1 and "," not in lines[0].replace(", ", "") and all(map(is_number, lines[1:])):
        if example := next((line for line in lines[1:] if "," in line), None):
            notify(
                f"Read as one column, with {brief(example)} as one number. "
                "If it is two, give --delimiter ,"
            )
        return _NO_DELIMITER
    for candidates in (_DELIMITERS, " "):
        scores = {delimiter: _score(lines, delimiter) for delimiter in candidates}
        best = max(scores, key=scores.__getitem__)
        if scores[best] >= 0:
            return best
    return _NO_DELIMITER


def _score(lines: list[str], delimiter: str) -> int:
    """Count the numbers that a delimiter gives, or return -1 if it splits too few lines."""
    try:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return -1
    if sum(len(row) > 1 for row in rows) * 2 <= len(rows):
        return -1
    return sum(is_number(cell.strip()) for row in rows for cell in row[:50])
