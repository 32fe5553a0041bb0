"""Values that more rows share than a column's spread and rounding can explain."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from oclust_stats._typing import Floats, Ints

_MOST_ROWS = 20_000
_LEVEL = 0.01  # the chance of a false pile in a table
_LEAST_SHARE = 0.02  # of the rows, for a limit; a smaller pile hardly moves a fit
_LEAST_CODED = 0.05  # for a code; fewer far cells are left for the tests to find
_LEAST_ROWS, _LEAST_VALUES = 10, 3  # that must be left in the column
_NEAR, _FAR = 3, 7  # rows; a true limit stands so far apart in 1 table of 8, and of 128
_MOST_CODES = 3  # in a run, such as 97, 98 and 99
_TOWERING = 5  # times as many rows as share any other value
_FINE = 20  # distinct values


class Pile(NamedTuple):
    column: int
    value: float
    share: float  # of the column's cells
    side: int  # -1 or +1 where it is a limit, and 0 where it is no measurement
    limit: float = np.nan  # that its cells lie at or beyond


class _Tally(NamedTuple):
    """A column's distinct values from one end inwards, negated if that end is the upper one."""

    values: Floats
    counts: Ints

    def past(self, n: int) -> "_Tally":
        return _Tally(self.values[n:], self.counts[n:])

    def turned(self) -> "_Tally":
        return _Tally(-self.values[::-1], self.counts[::-1])

    @property
    def is_enough(self) -> bool:
        return len(self.values) >= _LEAST_VALUES and self.counts.sum() >= _LEAST_ROWS

    @property
    def step(self) -> float:
        return float(np.diff(self.values).min())

    def reach(self, n_rows: float) -> int:
        """How many values it takes to hold so many rows."""
        return min(int(np.searchsorted(self.counts.cumsum(), n_rows)) + 1, len(self.counts))

    def stands_apart(self, n: int, n_near: int = _NEAR) -> bool:
        """Whether the gap after the first n values is wider than the next ``n_near`` rows span."""
        rest = self.past(n)
        span = rest.values[rest.reach(n_near + 1) - 1] - rest.values[0]
        return bool(rest.values[0] - self.values[n - 1] > max(span, 1.5 * rest.step))

    def expected_beyond(self) -> float:
        """The rows that a smooth density would put one step past the end.

        A Gaussian with an SD of half a step, the narrowest that is looked for, has counts whose
        ratios fall by e³ a step. One that is j times as wide has e^(3/j²).
        """
        pile, rest = self.counts[0], self.past(1)
        j = rest.reach(pile / 2)
        return float(pile * min(1, np.exp(-3 / j**2) * pile / rest.counts[:j].mean()))

    def is_cut_short(self) -> bool:
        """Whether the values next to the pile are straighter on a normal plot with it than without.

        They are if the pile holds the rows of their own tail. Both they and their logs are tried.
        """
        pile, rest = self.counts[0], self.values[1:].repeat(self.counts[1:])
        near = rest[: max(len(rest) // 4, _LEAST_ROWS)]
        ranks = np.arange(len(near)) + 0.5
        scores = ndtri((pile + ranks) / (pile + len(rest))), ndtri(ranks / len(rest))
        if near[0] == near[-1]:
            return True
        straightness = np.corrcoef([*scores, near, np.log(near) if near[0] > 0 else near])[
            :2, 2:
        ].max(axis=1)
        return bool(straightness[0] > straightness[1])


def _is_nines(value: float) -> bool:
    return bool(value and np.log10(abs(value) + 1) % 1 == 0)


def _n_codes(end: _Tally, least: float) -> int:
    """How many values at this end stand apart as a pile. A run of several ends in nines."""
    is_nines = _is_nines(end.values[0])
    for n in range(1, _MOST_CODES + 1 if is_nines else 2):
        if end.past(n).is_enough and end.stands_apart(n):
            return n if end.counts[:n].sum() >= least else 0
    return 0


def _at_an_end(end: _Tally, side: int, least: float) -> tuple[list[tuple[float, float]], _Tally]:
    """Each pile's value and limit, which is NaN for a code, and the values that are left."""
    found: list[tuple[float, float]] = []
    while n := _n_codes(end, least):
        if n == 1 and not end.stands_apart(1, _FAR) and end.is_cut_short():
            break
        # Laboratories write 0, or a share of the limit, for what they cannot detect.
        if side < 0 and n == 1 and end.values[0] >= 0 and end.is_cut_short():
            rest = end.past(1)
            return [*found, (end.values[0], rest.values[0] - rest.step / 2)], rest
        if not _is_nines(end.values[0]) and end.counts[0] < _LEAST_CODED * end.counts.sum():
            return found, end
        found += [(value, np.nan) for value in end.values[:n]]
        end = end.past(n)
    rest = end.past(1)
    is_large = end.counts[0] >= _LEAST_SHARE * end.counts.sum()
    if rest.is_enough and is_large and end.expected_beyond() >= least:
        # In a rounded column, the pile also holds the rows that were rounded to it.
        is_rounded = len(rest.values) < 0.8 * rest.counts.sum()
        return [*found, (end.values[0], end.values[0] + is_rounded * end.step / 2)], rest
    return found, end


def _in_a_column(column: Floats, least: float) -> Iterator[tuple[float, int, float]]:
    tally = _Tally(*np.unique(column, return_counts=True))
    if not tally.is_enough or tally.counts.max() < least / _MOST_CODES:
        return
    for side in (1, -1):
        found, tally = _at_an_end(tally.turned(), side, least)
        for value, limit in found:
            yield -side * value + 0.0, 0 if np.isnan(limit) else side, -side * limit + 0.0
    second, first = np.sort(tally.counts)[-2:]
    is_many = first >= max(_TOWERING * second, 2 * least, _LEAST_CODED * len(column))
    if len(tally.values) >= _FINE and is_many:
        yield tally.values[tally.counts.argmax()], 0, np.nan


def find_piles(values: Floats) -> list[Pile]:
    """Those of every column. Copies of one row are no pile."""
    if len(values) > _MOST_ROWS:
        values = values[np.random.default_rng(0).choice(len(values), _MOST_ROWS, replace=False)]
    piles, p = [], values.shape[1]
    # None of so many expected rows turns up with the chance _LEVEL, over both ends of each column.
    least = np.log(2 * max(p, 5) / _LEVEL)
    for j, column in enumerate(values.T):
        seen = column[~np.isnan(column)]
        for value, side, limit in _in_a_column(seen, least):
            rows = np.nan_to_num(values[column == value])
            if p == 1 or len(rows) == 1 or (rows != rows[0]).any():
                if (limit - value) * side:
                    limit = float(f"{limit:.12g}")
                piles.append(Pile(j, float(value), len(rows) / len(seen), side, float(limit)))
    return piles
