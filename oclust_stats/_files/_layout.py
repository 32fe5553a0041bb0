"""Find the table in a grid: its header, and the titles, units and totals around it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from oclust_stats._files._grid import FileError, Grid, Notify
from oclust_stats._files._numbers import is_number, is_text
from oclust_stats._files._totals import TOTAL, is_summary
from oclust_stats._inputs._table import distinct_names
from oclust_stats._inputs._wording import brief, counted

_SAMPLE_ROWS = 300
_UNIT = re.compile(
    r"[(\[].*[)\]]|%|°.?|[kcmnµμud]?(?:m|g|l|s|mol|hz|pa|j|w|v)[23²³]?(?:/\w+)?"
    r"|in|ft|lbs?|oz|h|min|days?|years?|pp[mb]|units?|counts?|pcs|eur|usd|gbp|[$€£]",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Sheet:
    """The data rows of a file, by column, still as text."""

    header: tuple[str, ...]  # as in the file, so possibly blank or repeated
    names: tuple[str, ...]  # distinct and never blank
    columns: list[Sequence[str]]
    lines: list[int]
    unit: str
    delimiter: str | None

    def place(self, row: int) -> str:
        """Return where a data row is in the file, such as ``line 12``."""
        return f"{self.unit} {self.lines[row]}"


def find_table(
    grid: Grid, header: int | None, skip: Sequence[range] | None, notify: Notify
) -> Sheet:
    """Separate the names and the data from whatever else is in the file.

    `header` is the line of the names: 0 if there is none, and None to find it. `skip` holds lines
    to leave out besides those that are recognised; if it is empty, every line is kept.
    """
    if skip:
        kept = [i for i, line in enumerate(grid.lines) if not any(line in span for span in skip)]
        grid = replace(grid, rows=[grid.rows[i] for i in kept], lines=[grid.lines[i] for i in kept])
    if not grid.rows:
        raise FileError("The file is empty. Check the export that made it.")
    numeric = _numeric_columns(grid.rows[:_SAMPLE_ROWS])

    if header == 0:
        start, names = 0, [f"x{j + 1}" for j in range(_usual_width(grid.rows[:_SAMPLE_ROWS]))]
    else:
        at = _find_header(grid, numeric, notify) if header is None else _locate(grid, header)
        start, names = at + 1, grid.rows[at]
    stop = len(grid.rows)
    if skip is None or skip:
        if start < stop and _is_units(grid.rows[start], numeric):
            _notify_skipped(grid, start, "units", notify)
            start += 1
        stop = _end_of_data(grid, start, numeric, notify)
    if start == stop:
        raise FileError("The file has column names but no rows of data below them.")

    body = replace(grid, rows=grid.rows[start:stop], lines=grid.lines[start:stop])
    if _lacks_row_names(names, body):
        names = ["", *names]
    sheet = _by_column(body, names)
    _notify_subtotals(sheet, notify)
    return sheet


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    numbers = Counter(j for row in rows for j, cell in enumerate(row) if is_number(cell))
    # The later half only: titles and names would outvote the numbers of a short table.
    texts = Counter(j for row in rows[len(rows) // 2 :] for j, c in enumerate(row) if is_text(c))
    most = max(numbers.values(), default=0)
    return sorted(j for j, count in numbers.items() if count > texts[j] and 4 * count >= most)


def _usual_width(rows: list[list[str]]) -> int:
    return Counter(map(len, reversed(rows))).most_common(1)[0][0]


def _cells(row: list[str], columns: list[int]) -> list[str]:
    return [row[j] if j < len(row) else "" for j in columns]


def _locate(grid: Grid, line: int) -> int:
    if line not in grid.lines:
        raise FileError(f"--header names {grid.unit} {line}, which is blank, skipped or absent.")
    return grid.lines.index(line)


def _find_header(grid: Grid, numeric: list[int], notify: Notify) -> int:
    """Return the row above the numbers that has the most distinct names."""
    rows, unit = grid.rows[:_SAMPLE_ROWS], grid.unit
    if not numeric:
        if len(rows) == 1:
            return 0
        raise FileError(
            f"No column holds numbers: {unit} {grid.lines[1]} reads {brief(rows[1], 70)}. "
            + ("Check --delimiter." if grid.delimiter else "Check --sheet.")
        )
    width = _usual_width(rows)
    is_data = [
        2 * sum(map(is_number, _cells(row, numeric))) > len(numeric) and 2 * len(row) > width
        for row in rows
    ]
    # Three in a row, since details of an export can hold a number here and there.
    first = next((i for i in range(len(rows)) if all(is_data[i : i + 3])), len(rows))
    candidates = [i for i in range(first) if _could_be_header(rows[i], numeric, width)]
    if not candidates:
        at = is_data.index(True) if any(is_data) else 0
        raise FileError(
            f"No column names were found above the numbers in {unit} {grid.lines[at]}. Give "
            f"--header none if there are none, or --header {grid.lines[at]} if those are the names."
        )
    if len(candidates) > 1 and _is_units(rows[candidates[-1]], numeric):
        adjacent = grid.lines[candidates[-1]] == grid.lines[candidates[-2]] + 1
        if adjacent and _distinct(rows[candidates[-2]]) >= _distinct(rows[candidates[-1]]):
            candidates.pop()
    most = max(_distinct(rows[i]) for i in candidates)
    *rivals, best = (i for i in candidates if _distinct(rows[i]) == most)
    # A blank line sets a title apart; without one, either line could be the names.
    if rivals and grid.lines[best] - grid.lines[rivals[-1]] == best - rivals[-1]:
        one, other = grid.lines[rivals[-1]], grid.lines[best]
        raise FileError(
            f"The column names could be in {unit} {one} ({_glimpse(rows[rivals[-1]])}) or {unit} "
            f"{other} ({_glimpse(rows[best])}). Say which with --header {one} or --header {other}."
        )
    if best > 0:
        notify(
            f"Took the column names from {unit} {grid.lines[best]} and skipped what is above; "
            "--header changes that."
        )
    return best


def _distinct(row: list[str]) -> int:
    return len(set(row) - {""})


def _could_be_header(row: list[str], numeric: list[int], width: int) -> bool:
    # R's write.table leaves out the field above the row names.
    for names in (row, ["", *row]) if len(row) == width - 1 > 1 else (row,):
        columns = [j for j in numeric if j > 0 or names[0]]
        if 2 * sum(bool(c) and not is_number(c) for c in _cells(names, columns)) > len(columns):
            return True
    return False


def _is_units(row: list[str], numeric: list[int]) -> bool:
    cells = _cells(row, numeric)
    units = sum(bool(_UNIT.fullmatch(cell)) for cell in cells if is_text(cell))
    if any(map(is_number, cells)):
        return False
    # A dash stands for no unit. With a name beside it, it is a missing value.
    return set(row) - {""} == {"-"} or (units > 0 and 2 * units >= sum(map(is_text, cells)))


def _end_of_data(grid: Grid, start: int, numeric: list[int], notify: Notify) -> int:
    """Return where the data stop, and footnotes and rows of totals begin."""
    rows, stop = grid.rows, len(grid.rows)
    width = _usual_width(rows[start : start + _SAMPLE_ROWS] or rows)
    # An identifier with no measurements is a row of data, so a note needs a second sign.
    tail = stop
    while tail - start > 2 and _is_lone_text(rows[tail - 1]):
        tail -= 1
    gaps = (i for i in range(tail, stop) if grid.lines[i] > grid.lines[i - 1] + 1)
    apart = next(gaps, stop)
    while stop - start > 2:
        last = rows[stop - 1]
        misplaced = len(last) < width or (len(numeric) > 1 and any(_cells(last, numeric)))
        if _is_lone_text(last) and (stop > apart or misplaced):
            _notify_skipped(grid, stop - 1, "a note", notify)
        elif is_summary(last, rows[start : stop - 1], numeric):
            _notify_skipped(grid, stop - 1, "a summary of the others", notify)
        else:
            break
        stop -= 1
    return stop


def _is_lone_text(row: list[str]) -> bool:
    return len(row) - row.count("") == 1 and is_text("".join(row))


def _notify_skipped(grid: Grid, at: int, kind: str, notify: Notify) -> None:
    notify(
        f"Skipped {grid.unit} {grid.lines[at]} ({_glimpse(grid.rows[at])}) as {kind}; "
        "--skip none keeps it."
    )


def _notify_subtotals(sheet: Sheet, notify: Notify) -> None:
    for column in sheet.columns[:2]:
        for row, cell in enumerate(column):
            if cell[:1].isalpha() and TOTAL.fullmatch(cell):
                notify(
                    f"Kept {sheet.place(row)} ({brief(cell)}) as data. If it sums up other rows, "
                    "leave it and its like out with --skip."
                )
                return


def _glimpse(row: list[str]) -> str:
    return brief(", ".join(filter(None, row)), 40)


def _lacks_row_names(names: list[str], body: Grid) -> bool:
    """Say whether each row has one field more than the header, and starts with its own name."""
    rows = body.rows
    if any(len(row) != len(names) + 1 for row in rows) or not any(row[-1] for row in rows):
        return False
    first = {row[0] for row in rows}
    if body.delimiter == "," and not all(map(is_text, first)):
        # Decimal commas without quotes also add a field, so only a full count of the rows will do.
        return len(rows) >= 10 and first == {str(i + 1) for i in range(len(rows))}
    return len(first) == len(rows) and all(cell.isdecimal() or is_text(cell) for cell in first)


def _by_column(body: Grid, names: list[str]) -> Sheet:
    named = max(j for j, name in enumerate(names) if name) + 1
    for row, line in zip(body.rows, body.lines, strict=True):
        if len(row) < named or any(row[len(names) :]):
            cause = "Fill it in"
            if len(row) > named:
                cause = "Put quotes around text and decimal commas that hold the delimiter"
            raise FileError(
                f"Line {line} has {counted(len(row), 'field')} where the header has {named}. "
                f"{cause}, leave it out with --skip {line}, or check --delimiter and --header."
            )
        row.extend([""] * (len(names) - len(row)))
    columns = [[row[j] for row in body.rows] for j in range(len(names))]
    kept = [j for j, name in enumerate(names) if name or any(columns[j])]
    return Sheet(
        header=tuple(names[j] for j in kept),
        names=distinct_names(" ".join(names[j].split()) or f"column {j + 1}" for j in kept),
        columns=[columns[j] for j in kept],
        lines=body.lines,
        unit=body.unit,
        delimiter=body.delimiter,
    )
