"""Rows arranged in blocks of near neighbours, so that the E-step vectorises and skips work."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from oclust_stats._typing import Floats, Ints

LANES = 64


class Rows(NamedTuple):
    """A row's *slot* is its place here. Rows leave a fit through ``kept``, and nothing moves."""

    values: Floats  # (n, p), by slot
    origins: Ints  # (n,) each slot's place in the array that was arranged
    kept: Floats  # (blocks × LANES,) 1 or 0; the padding is 0
    blocks: Floats  # (blocks, p, LANES)
    centres: Floats  # (blocks, p) of each block's bounding box
    half_widths: Floats  # (blocks, p)
    variance_floor: Floats  # (p,) below this a variance is rounding error

    def without(self, slots: Ints) -> "Rows":
        kept = self.kept.copy()
        kept[slots] = 0
        return self._replace(kept=kept)

    def grouped(self, labels: Ints) -> "Rows":
        """All the rows again, ordered by ``labels``, which has one entry a slot."""
        order = np.argsort(labels, kind="stable")
        return _in_blocks(self.values, order, self.origins[order], self.variance_floor)


def robust_spread(values: Floats) -> Floats:
    """Each column's interquartile range, or a wider range where ties make that zero."""
    stride = max(1, len(values) // 100_000)
    ordered = np.sort(values[::stride], axis=0)
    spread = np.zeros(values.shape[1])
    for share in (0.25, 0.1, 0.01, 0.0):
        cut = int(share * len(ordered))
        spread = np.where(spread > 0, spread, ordered[-1 - cut] - ordered[cut])
        if spread.all():
            return spread
    return np.where(spread > 0, spread, 1.0)


def _in_blocks(values: Floats, order: Ints, origins: Ints, variance_floor: Floats) -> Rows:
    n, p = values.shape
    n_slots = -(-n // LANES) * LANES
    padded = values[order[np.minimum(np.arange(n_slots), n - 1)]]
    blocks = np.ascontiguousarray(padded.reshape(-1, LANES, p).transpose(0, 2, 1))
    low, high = blocks.min(axis=2), blocks.max(axis=2)
    return Rows(
        values=np.ascontiguousarray(padded[:n]),
        origins=origins,
        kept=(np.arange(n_slots) < n).astype(np.float64),
        blocks=blocks,
        centres=(low + high) / 2,
        # The margin covers rounding in a box that also holds a huge value.
        half_widths=(high - low) / 2 * (1 + 1e-12),
        variance_floor=variance_floor,
    )


def arrange(values: Floats, order: Ints | None = None) -> Rows:
    """Put the rows in the given order, or else along a k-d tree."""
    spread = robust_spread(values)
    if order is None and len(values) <= 4 * LANES:
        order = np.arange(len(values), dtype=np.int64)
    elif order is None:
        tree = cKDTree(values / spread, leafsize=LANES // 2, compact_nodes=False)
        order = tree.indices.astype(np.int64)
    return _in_blocks(values, order, order, (1e-10 * spread) ** 2)
