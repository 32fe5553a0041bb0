"""Units, bounds and signs beside numbers: ``47.9kg``, ``$12``, ``<0.1``, ``(4.5)``."""

import re
from collections.abc import Iterable, Sequence

from oclust_stats._files._grid import cells_at
from oclust_stats._files._numbers import is_fraction, is_number, is_text

_KNOWN = (
    r"%|°.?|[kcmnµμud]?(?:m|g|l|s|mol|hz|pa|j|w|v)[23²³]?(?:/\w+)?"
    r"|in|ft|lbs?|oz|h|min|days?|years?|pp[mb]|units?|counts?|pcs|eur|usd|gbp|[$€£]"
)
_UNIT = re.compile(
    rf"[(\[].*[)\]]|<\w+>|{_KNOWN}|[‰¥]|mmhg|bpm|kcal|mph|sec|hrs?|yrs?", re.IGNORECASE
)
_QUANTITY = re.compile(
    r"(?P<sign>[-+−]?)(?P<before>[$€£¥]?)\s?(?P<number>[-+−]?(?:[\d.,'’]|\s(?=\d{3}))*\d)"
    r"\s?(?P<after>(?:[^\W\d_]|[%‰$€£¥°*†])[\w/^%°*·-]{0,11})?"
)
_NO_UNIT = re.compile(r"(?i:\d{3}0s|[\d.]+\s?[ap]m|[\d.]+e[-+]?\d+)")
_LETTER_CODE = re.compile(r"[A-Z]|[a-zA-Z]\d")
BOUND = re.compile(r"(?:(?P<below><=?|=<|[≤＜])|>=?|=>|[≥＞])\s*(?P<limit>.{1,30})")
_ROUGH = re.compile(r"[~≈]\s?-?[\d.,]+(?:[eE]-?\d+)?")
_UNDETECTED = re.compile(
    r"n[./]?d\.?|b\.?d\.?l\.?|b[dq]l?|bl[oq]+[dq]?|l?lo[dq]|tr\.?|trace|n\.n\.|non-?detect"
    r"|(?:not |un)detected|(?:[<≤]\s?|below )(?:[a-z.]{2,6}|detection(?: limit)?)",
    re.IGNORECASE,
)
_ACCOUNTING = re.compile(r"\(([\d.,'’ ]+)\)|([\d.,'’ ]*\d)[-−]")
_RULE = re.compile(r":?(?:-+|=+):?")
_LONGEST = 40


def is_units(row: Sequence[str], numeric: Iterable[int]) -> bool:
    """Say whether a row gives the units of the numeric columns, or underlines their names."""
    cells = cells_at(row, numeric)
    if any(map(is_number, cells)):
        return False
    # A dash stands for no unit. With a name beside it, it is a missing value.
    if all(map(_RULE.fullmatch, filter(None, row))):
        return True
    units = sum(bool(_UNIT.fullmatch(cell)) for cell in cells if is_text(cell))
    return units > 0 and 2 * units >= sum(map(is_text, cells))


def split_unit(cell: str) -> tuple[str, str] | None:
    """Return the number and the unit of a cell such as ``47.9kg``, or None if it is not one."""
    match = _QUANTITY.fullmatch(cell) if len(cell) <= _LONGEST else None
    if match is None or _NO_UNIT.fullmatch(cell):
        return None
    number, unit = match["sign"] + match["number"], match["before"] + (match["after"] or "")
    return (number, unit) if unit and is_number(number) else None


def is_quantity(cell: str) -> bool:
    """Say whether a cell is an amount with a unit, and no name such as ``1990 Q1`` or ``12B``."""
    if cell.startswith("(") and cell.endswith(")"):
        cell = cell[1:-1]
    number, unit = split_unit(cell) or ("", "")
    if is_fraction(number):
        return True
    # After a whole number, a capital or a letter and a digit are more often a seat or a plot.
    return bool(_UNIT.fullmatch(unit)) and (" " in cell or not _LETTER_CODE.fullmatch(unit))


def with_minus(cell: str) -> str:
    """Rewrite a negative number of accountants, ``(4.5)`` or ``4.5-``. Other cells stay."""
    match = _ACCOUNTING.fullmatch(cell) if len(cell) <= _LONGEST else None
    number = f"-{match[1] or match[2]}" if match else ""
    return number if is_number(number) else cell


def is_undetected(cell: str) -> bool:
    """Say whether a cell stands for a value under a limit that it does not give, as ``ND`` does."""
    return len(cell) <= _LONGEST and bool(_UNDETECTED.fullmatch(cell))


def is_bound(cell: str) -> bool:
    """Say whether a cell stands for a value that is not known exactly, such as ``<0.1``."""
    if match := BOUND.fullmatch(cell):
        limit = match["limit"]
        return is_number(limit) or is_quantity(limit) or (limit.isalpha() and len(limit) <= 4)
    return is_undetected(cell) or (len(cell) <= _LONGEST and bool(_ROUGH.fullmatch(cell)))
