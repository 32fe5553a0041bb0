"""Numbers and names as a reader would write them."""

import math

from oclust_stats._escaping import printable, row_name

_NAME_WIDTH = 120


def name(label: object) -> str:
    """A column's or a row's label, with no code that could turn the text around it."""
    return printable(row_name(label), _NAME_WIDTH)


def number(value: float, spread: float = math.inf) -> str:
    """Three digits, or as many more as tell apart values that differ by about ``spread``."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else str(value)
    if value == 0:
        return "0"
    size = math.floor(math.log10(abs(value)))
    finer = size - math.floor(math.log10(spread)) + 2 if 0 < spread < math.inf else 0
    digits = min(max(3, finer), 15)
    plain = -5 <= size < 12
    text = f"{value:,.{max(digits - 1 - size, 0)}f}" if plain else f"{value:.{digits - 1}e}"
    return ("−" if value < 0 else "") + text.removeprefix("-")


def cell(value: float, spread: float = math.inf) -> str:
    """A value of the table, with the digits that it was recorded with unless they are many."""
    if float(f"{value:.7g}") == value and 1e-4 <= abs(value) < 1e7:
        return f"{value:,.7g}".replace("-", "−")
    return number(value, spread)


def rarity(probability: float) -> str:
    if probability < 1e-9:
        return "under 1 in a billion"
    if probability > 0.1:
        return f"{probability:.0%}"
    return f"1 in {float(f'{1 / probability:.2g}'):,.0f}"
