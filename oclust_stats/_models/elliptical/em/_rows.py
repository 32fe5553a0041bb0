"""Rows arranged in blocks of near neighbours, so that the E-step vectorises and skips work.

A row's *number* is its place in the array that was given, and its *slot* is its place in the
blocks. Rows leave a fit through a mask, and nothing moves.
"""

from typing import NamedTuple

import numpy as np

from oclust_stats._data import Data, neighbour_order
from oclust_stats._inputs import recording_steps, robust_spread
from oclust_stats._models.elliptical.em._gaps import Patterns, find_patterns
from oclust_stats._runtime import LANES
from oclust_stats._typing import Bools, Floats, Ints, Sides


class Blocks(NamedTuple):
    """What the E-step's kernels read."""

    points: Floats  # (blocks, p, LANES), NaN in a missing or a censored cell
    kept: Floats  # (blocks × LANES,) 1 or 0; the padding is 0
    centres: Floats  # (blocks, p) of each block's bounding box
    half_widths: Floats  # (blocks, p)


class Rows(NamedTuple):
    """An array of rows, of which some are kept."""

    values: Floats  # (n, p), every row
    order: Ints  # the row in each slot
    slots: Ints  # the slot of each row
    blocks: Blocks
    variance_floor: Floats  # (p,) below this a variance is rounding error
    steps: Floats  # (p,) the typical gap between a value and the nearest other one
    patterns: Patterns | None  # of the missing and the censored cells
    sides: Sides | None = None  # of the censored cells, in which values holds the limit

    @property
    def kept(self) -> Bools:
        return self.blocks.kept[self.slots] > 0

    @property
    def n_kept(self) -> int:
        return int(self.blocks.kept.sum())

    def cells(self, numbers: Ints) -> Ints | None:
        """The degrees of freedom of these rows' distances; None if every cell is exact."""
        if self.patterns is None:
            return None
        gaps = np.diff(self.patterns.starts)[self.patterns.of_slot[self.slots[numbers]]]
        return np.maximum(self.values.shape[1] - gaps, 1)

    def without(self, numbers: Ints | list[int]) -> "Rows":
        kept = self.blocks.kept.copy()
        kept[self.slots[numbers]] = 0
        points, _, centres, half_widths = self.blocks
        return self._replace(blocks=Blocks(points, kept, centres, half_widths))

    def lone_row_beyond(self, fewer: "Rows") -> Blocks | None:
        """If ``fewer`` lacks just one of these rows, its block with only that row kept."""
        slots = (self.blocks.kept != fewer.blocks.kept).nonzero()[0]
        if len(slots) != 1 or not self.blocks.kept[slots[0]]:
            return None
        (index, lane), (points, _, centres, half_widths) = divmod(int(slots[0]), LANES), self.blocks
        kept, own = np.zeros(LANES), slice(index, index + 1)
        kept[lane] = 1
        return Blocks(points[own], kept, centres[own], half_widths[own])


def in_blocks(
    values: Floats, order: Ints, variance_floor: Floats, steps: Floats, sides: Sides | None = None
) -> Rows:
    n, p = values.shape
    n_slots = -(-n // LANES) * LANES
    padded, patterns = order[np.minimum(np.arange(n_slots), n - 1)], None
    sides = sides if sides is not None and sides.any() else None
    exact = values if sides is None else np.where(sides, np.nan, values)
    if np.isnan(exact).any():
        patterns = find_patterns(values, sides, padded, np.sqrt(variance_floor))
    points = np.empty((n_slots // LANES, p, LANES))
    for column in range(p):  # one at a time, which spares a copy of the table
        points[:, column] = exact[padded, column].reshape(-1, LANES)
    low, high = (np.nan_to_num(end.reduce(points, axis=2)) for end in (np.fmin, np.fmax))
    blocks = Blocks(
        points,
        kept=(np.arange(n_slots) < n).astype(np.float64),
        centres=(low + high) / 2,
        # The margin covers rounding in a box that also holds a huge value.
        half_widths=(high - low) / 2 * (1 + 1e-12),
    )
    slots = np.empty(n, np.int64)
    slots[order] = np.arange(n)
    return Rows(values, order, slots, blocks, variance_floor, steps, patterns, sides)


def _floors(values: Floats) -> tuple[Floats, Floats]:
    return (1e-10 * robust_spread(values)) ** 2, recording_steps(values)


def arrange(values: Floats) -> Rows:
    """Put the rows in blocks with their neighbours."""
    return in_blocks(values, neighbour_order(values), *_floors(values))


def rows_of(data: Data) -> Rows:
    """The kept rows in blocks. A table is arranged only once."""
    shared = data.shared
    if "floors" not in shared:
        exact = data.table if data.sides is None else np.where(data.sides, np.nan, data.table)
        shared["floors"] = _floors(exact)
    if "rows" not in shared:
        floor, steps = shared["floors"]
        shared["rows"] = in_blocks(data.table, data.order, floor, steps, data.sides)
    return shared["rows"].without(np.flatnonzero(~data.kept))
