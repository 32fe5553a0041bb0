"""Recognise the rows of totals and statistics that people put below their data."""

import math
import re

import numpy as np

from oclust_stats._files._numbers import any_number, is_number, to_number

TOTAL = re.compile(
    r"(?:(?:grand |sub-? ?)?totals?|sum|summe|gesamt|totale|totaal|somme|suma|итого|合计|合計)\W*",
    re.IGNORECASE,
)
_STATISTIC = re.compile(
    r"(?:mean|average|avg|median|min(?:imum)?|max(?:imum)?|sd|st\.? ?dev|std|count|mittelwert)\W*",
    re.IGNORECASE,
)


def is_summary(row: list[str], above: list[list[str]], numeric: list[int]) -> bool:
    """Say whether a row sums up the rows above it, by its label or by its numbers."""
    if TOTAL.fullmatch(_label(row)):
        return True
    columns = [j for j in numeric if j < len(row) and is_number(row[j])]
    if not columns:
        return False
    # "Average" can also be a grade, and "Max" a name, so the numbers must bear the label out.
    if _STATISTIC.fullmatch(_label(row)):
        if any(_label(other) == _label(row) for other in above):
            return False
        data = [
            r for r in above if not (TOTAL.fullmatch(_label(r)) or _STATISTIC.fullmatch(_label(r)))
        ]
        return all(_is_statistic(row[j], data, j) for j in columns)
    sums = sum(any(_is_sum(row[j], above, j, mark) for mark in ".,") for j in columns)
    return len(above) >= 10 and sums >= min(2, len(columns))


def _label(row: list[str]) -> str:
    return next(filter(None, row))


def _is_statistic(cell: str, rows: list[list[str]], j: int) -> bool:
    numbers = (any_number(row[j]) for row in rows if j < len(row))
    x = np.array([number for number in numbers if number is not None and math.isfinite(number)])
    if len(x) < 2:
        return False
    statistics = [x.mean(), np.median(x), x.min(), x.max(), x.std(), x.std(ddof=1), len(x)]
    decimals = len(re.split(r"[.,]", cell)[-1]) if re.search(r"[.,]", cell) else 0
    return bool(np.isclose(statistics, any_number(cell) or 0, 1e-6, 0.51 * 10.0**-decimals).any())


def _is_sum(cell: str, rows: list[list[str]], j: int, mark: str) -> bool:
    total, running = to_number(cell, mark) or 0.0, 0.0
    for row in rows:
        part = (to_number(row[j], mark) if j < len(row) else None) or 0.0
        running += part
        # With both signs, or one large part, a row could equal the sum by chance.
        if not 0 <= part < total / 2 or running > 2 * total:
            return False
    return math.isclose(running, total, rel_tol=1e-4)
