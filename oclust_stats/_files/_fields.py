"""Split lines into fields, whichever way their quotes were written."""

import csv
import re
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from oclust_stats._files._comments import is_comment
from oclust_stats._files._grid import Notify
from oclust_stats._files._limits import MAX_CELL_CHARACTERS
from oclust_stats._files._numbers import is_number
from oclust_stats._inputs import brief
from oclust_stats.errors import InputError, LimitError

_TAB_OUTSIDE_QUOTES = re.compile(r'("[^"]*")|\t')
_FIELD_LIMIT_LOCK = threading.RLock()


@contextmanager
def long_fields() -> Iterator[None]:
    """Raise the csv module's limit on a field, which is the whole process's, for a while."""
    with _FIELD_LIMIT_LOCK:
        before = csv.field_size_limit(MAX_CELL_CHARACTERS)
        try:
            yield
        finally:
            csv.field_size_limit(before)


def split_line(line: str, delimiter: str) -> list[str]:
    """Split one line alone, taking a quote that encloses no whole field as text."""
    line = _tidy(line, delimiter).rstrip("\r\n")
    if '"' not in line:
        cells = line.split(delimiter)
        return [cell.strip() for cell in cells if cell or delimiter != " "]
    mark = re.escape(delimiter)
    field = rf'(?:^|{mark}) *(?:"((?:[^"]|"")*+)"(?={mark}|$)|([^{mark}]*))'
    # The space keeps an empty first field from being matched with the delimiter after it.
    return [
        (quoted.replace('""', '"') or bare).strip()
        for quoted, bare in re.findall(field, " " + line)
    ]


def split_rows(
    lines: Iterable[str], delimiter: str, notify: Notify
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row, with the number of its first line."""
    source = iter(lines)
    again: deque[str] = deque()
    record: list[str] = []

    def feed() -> Iterator[str]:
        while (line := again.popleft() if again else next(source, None)) is not None:
            record.append(line)
            yield _tidy(line, delimiter)

    start, width, noted = 1, 0, False
    while True:
        try:
            for row in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True, strict=True):
                if len(record) > 1 and _are_whole_rows(record, delimiter, len(row)):
                    break
                yield start, [cell.strip() for cell in row]
                start, width = start + len(record), len(row) or width
                record.clear()
            else:
                return
        except csv.Error:
            pass
        cells = _with_stray_quote(record[0], start, delimiter, width)
        stray = next((cell for cell in cells if cell.startswith('"')), None)
        if stray and not noted:
            noted = True
            notify(f"Read the quote in line {start} ({brief(stray)}), and any like it, as text.")
        yield start, cells
        start += 1
        again.extendleft(reversed(record[1:]))
        record.clear()


def _tidy(line: str, delimiter: str) -> str:
    """Rewrite a line in the one dialect that the strict reader takes."""
    if delimiter == " ":
        if "\t" in line:
            line = _TAB_OUTSIDE_QUOTES.sub(lambda match: match[1] or " ", line)
        line = line.strip() + "\n"
    if '"' not in line:
        return line
    # R's write.table puts a backslash before a quote inside text.
    if '\\"' in line and _is_strict(doubled := line.replace('\\"', '""'), delimiter):
        return doubled
    if '" ' in line and not _is_strict(line, delimiter):
        mark = re.escape(delimiter)
        return re.sub(rf'(?<=[^"{mark}]") +(?={mark}|\r|$)', "", line)
    return line


def _is_strict(line: str, delimiter: str) -> bool:
    try:
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return True


def _are_whole_rows(lines: list[str], delimiter: str, width: int) -> bool:
    """Say whether two stray quotes, such as ditto marks, have made one cell of several rows."""
    rows = [split_line(line, delimiter) for line in lines if line.strip()]
    return all(len(row) == len(rows[0]) >= width and any(map(is_number, row)) for row in rows) and (
        len(rows[0]) > 1
    )


def _with_stray_quote(line: str, number: int, delimiter: str, width: int) -> list[str]:
    """Read a line that the strict reader refused, if its fields then match the row above."""
    cells = split_line(line, delimiter)
    if max(map(len, cells), default=0) > MAX_CELL_CHARACTERS:
        raise LimitError(
            f"Line {number} has a cell of more than {MAX_CELL_CHARACTERS:,} characters, which is "
            "the limit. Shorten it, or check delimiter=."
        )
    broken_number = any(cell.startswith('"') and is_number(cell[1:]) for cell in cells)
    fits = width <= 1 or len(cells) == width or (number == 2 and len(cells) == width + 1)
    if is_comment(line.strip()) or (fits and not broken_number):
        return cells
    raise InputError(
        f"Line {number} has a quote that is not closed properly. Correct it, or give delimiter= "
        f"if {delimiter!r} is not the file's."
    )
