"""Numbers as people write them: decimal points or commas, thousands marks, signs of a gap."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from oclust_stats._typing import Floats

_MISSING = frozenset(
    {
        "",
        "na",
        "n/a",
        "n.a.",
        "nan",
        "-nan",
        "null",
        "none",
        "<na>",
        "#n/a",
        ".",
        "-",
        "–",
        "—",
        "?",
    }
)
_INFINITY = re.compile(r"[+-]?(?:inf|infinity|∞)", re.IGNORECASE)
_FORTRAN = re.compile(r"[+-]?[0-9]*\.[0-9]+D[+-][0-9]{2,3}")
_NOT_PLAIN = re.compile(r"[^0-9.eE+\-]")


def _pattern(mark: str, groups: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?P<group>[{groups}])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
    return re.compile(
        rf"[+-]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )


_PATTERNS = {".": _pattern(".", ", '’"), ",": _pattern(",", ". '’")}


class Stored(str):
    """The text of a number that a file holds as a number, so that no locale applies to it."""

    __slots__ = ()


class Labelled(str):
    """The label that a file shows for a coded value, which is `code`."""

    code: str

    def __new__(cls, label: str, code: str = "") -> "Labelled":
        cell = super().__new__(cls, label)
        cell.code = code
        return cell


def is_missing(cell: str) -> bool:
    """Say whether a cell is empty, or one of the usual signs of a missing value."""
    return cell.lower() in _MISSING


def to_number(cell: str, mark: str) -> float | None:
    """Read a cell with the given decimal mark, or return None if it is no such number."""
    if isinstance(cell, Stored):
        return float(cell)
    if not cell.isascii():
        # Only digits, signs and spaces are folded: NFKC would also turn 10² into 102.
        cell = "".join(map(_fold, cell))
    match = _PATTERNS[mark].fullmatch(cell)
    if match is None:
        if mark == "." and _FORTRAN.fullmatch(cell):
            return float(cell.replace("D", "e"))
        return float(cell.replace("∞", "inf")) if _INFINITY.fullmatch(cell) else None
    if match["group"]:
        cell = cell.replace(match["group"], "")
    return float(cell.replace(mark, "."))


def any_number(cell: str) -> float | None:
    """Read a cell with a decimal point or, failing that, a decimal comma."""
    number = to_number(cell, ".")
    return to_number(cell, ",") if number is None else number


def is_number(cell: str) -> bool:
    """Say whether a cell is a number under either decimal mark."""
    return any_number(cell) is not None


def is_text(cell: str) -> bool:
    """Say whether a cell is neither a number nor missing."""
    return not is_missing(cell) and not is_number(cell)


def is_fraction(cell: str) -> bool:
    """Say whether a cell is a number that is not whole."""
    return (any_number(cell) or 0.0) % 1 > 0


def rough_numbers(cells: Sequence[str]) -> Floats:
    """Read a column before its decimal mark is settled, with NaN for all but finite numbers."""
    values = plain_numbers(cells)
    if values is None:
        values = np.array([any_number(cell) for cell in cells], np.float64)
    return np.where(np.isfinite(values), values, np.nan)


def plain_numbers(cells: Sequence[str]) -> Floats | None:
    """Read a column quickly if it holds only gaps and numbers such as -1.5e3."""
    present = [cell not in ("", "NA", "NaN") for cell in cells]
    filled = cells if all(present) else [c for c, kept in zip(cells, present, strict=True) if kept]
    if _NOT_PLAIN.search("".join(filled)):
        return None
    values = np.full(len(cells), np.nan)
    try:
        values[np.array(present, bool)] = np.fromiter(map(float, filled), np.float64, len(filled))
    except ValueError:
        return None
    return values


def _fold(character: str) -> str:
    if character in "−–":
        return "-"
    if character.isdecimal():
        return str(unicodedata.decimal(character))
    if character.isspace():
        return " "
    return unicodedata.normalize("NFKC", character) if character in "．，＋－" else character
