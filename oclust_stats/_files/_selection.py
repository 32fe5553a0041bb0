"""Decide which columns of a sheet are measurements."""

import re
from collections.abc import Sequence

from oclust_stats._files._grid import FileError, Notify
from oclust_stats._files._layout import Sheet
from oclust_stats._files._numbers import any_number, is_missing, is_number
from oclust_stats._inputs._wording import brief, listing, suggestion

_SAMPLE_CELLS = 1_000
_ROW_NAMES = re.compile(r"|Unnamed: 0|\.\.\.1|row\.?names")
_IDENTIFIER = re.compile(r"(?i:index|(?:.*[ _.-])?id)|.*[a-z]I[dD]")
_LEADING_ZERO = re.compile(r"0[0-9]+")
_WITH_UNIT = re.compile(
    r"[-+(]?[$€£¥] ?-?[\d.,' ]+\)?|[-+]?\d[\d.,']*(?:\s?[%‰$€£¥°]\w?|\s[^\W\d][\w/]{0,4})"
)
_MOST_CODES = 6


def find_columns(sheet: Sheet, wanted: Sequence[str], flag: str) -> list[int]:
    """Return the positions of the columns that a flag names, each value a comma-separated list."""
    found: list[int] = []
    for value in wanted:
        whole = _matches(sheet, value)
        for name in [value] if whole else filter(str.strip, value.split(",")):
            matches = _matches(sheet, name)
            if len(matches) != 1:
                raise FileError(
                    f"{flag} names {brief(name)}, but the columns are "
                    f"{listing(sheet.names, most=20)}.{suggestion(name, sheet.names)}"
                )
            found += matches
    return list(dict.fromkeys(found))


def choose_measurements(sheet: Sheet, set_aside: Sequence[int], notify: Notify) -> list[int]:
    """Return the columns of numbers, less row names and identifiers, and say what is left out."""
    chosen, codes = [], []
    left_out: dict[str, list[str]] = {}
    for j, name in enumerate(sheet.names):
        if j in set_aside:
            continue
        cells = _sample(sheet.columns[j])
        if reason := _reason_to_leave_out(sheet, j, cells):
            left_out.setdefault(reason, []).append(name)
            continue
        chosen.append(j)
        if len(set(cells)) <= min(_MOST_CODES, len(cells) / 10) and _are_whole(cells):
            codes.append(name)

    reasons = "; ".join(f"{listing(names)} ({reason})" for reason, names in left_out.items())
    if not chosen:
        raise FileError(
            f"No column of measurements is left{': skipped ' + reasons if reasons else ''}. "
            "Name the columns to cluster with --columns."
        )
    if left_out:
        notify(f"Not clustered: {reasons}. --columns changes that.")
    if codes:
        notify(
            f"Clustered on {listing(codes)}, with only a few whole values. "
            "Leave out codes for groups with --exclude."
        )
    return chosen


def has_row_names(sheet: Sheet) -> bool:
    """Say whether the first column is the unnamed one that R and pandas write."""
    if not _ROW_NAMES.fullmatch(sheet.header[0]):
        return False
    cells = _sample(sheet.columns[0])
    # R names the repeats of row 9 in a resampled table 9.1, 9.2 and so on.
    names = set(sheet.columns[0])
    if len(names) == len(sheet.columns[0]):
        cells = [cell for cell in cells if cell.rpartition(".")[0] not in names]
    return _are_whole(cells)


def _matches(sheet: Sheet, name: str) -> list[int]:
    name = " ".join(name.split())
    if name in sheet.names:
        return [sheet.names.index(name)]
    return [j for j, known in enumerate(sheet.names) if known.casefold() == name.casefold()]


def _sample(column: Sequence[str]) -> list[str]:
    """Return cells that are not missing, from all along a column."""
    step = max(len(column) // _SAMPLE_CELLS, 1)
    cells = [cell for cell in column[::step] if not is_missing(cell)]
    return cells or [cell for cell in column if not is_missing(cell)]


def _are_whole(cells: Sequence[str]) -> bool:
    return all((any_number(cell) or 0.0).is_integer() for cell in cells)


def _reason_to_leave_out(sheet: Sheet, j: int, cells: list[str]) -> str | None:
    if not cells:
        return "empty" if sheet.delimiter else "empty, or formulas that were never calculated"
    if j == 0 and has_row_names(sheet):
        return "row names"
    # A few numbers among words may be names. More are measurements, whose words will be refused.
    if 4 * sum(map(is_number, cells)) < len(cells):
        with_unit = [cell for cell in cells if _WITH_UNIT.fullmatch(cell)]
        if 2 * len(with_unit) > len(cells):
            raise FileError(
                f"Column {brief(sheet.names[j])} holds numbers with a unit, such as "
                f"{brief(with_unit[0])}. Remove the unit, or leave the column out with --exclude."
            )
        return "text"
    if not _are_whole(cells):
        return None
    if _IDENTIFIER.fullmatch(sheet.names[j]) or any(map(_LEADING_ZERO.fullmatch, cells)):
        return "identifiers"
    column = sheet.columns[j]
    origin = any_number(column[0])
    if origin in (0, 1) and len(column) >= 10:
        counts_rows = all(any_number(cell) == origin + i for i, cell in enumerate(column))
        return "row numbers" if counts_rows else None
    return None
