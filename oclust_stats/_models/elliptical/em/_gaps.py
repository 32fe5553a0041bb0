"""Missing cells. A row counts by its observed cells, and EM fills the rest cluster by cluster.

With P the precision matrix and r a residual whose gaps are zero, the gaps' conditional covariance
is C = (P_mm)⁻¹ and their conditional mean -C (P r)_m. The row so filled has the squared distance
of its observed cells, and |Σ_oo| = |Σ| / |C|. So the work grows with the gaps, not with p³.
"""

from typing import NamedTuple

import numpy as np

from oclust_stats._runtime import LANES, if_above, lean_kernel, load, spread, store
from oclust_stats._typing import Bools, Floats, Ints

_CHUNK_ENTRIES = 1 << 21


class Patterns(NamedTuple):
    """The distinct sets of missing columns, as a compressed sparse row matrix."""

    of_slot: Ints
    starts: Ints
    columns: Ints
    squares: Ints  # where each pattern's m × m matrix starts
    log_widths: Floats  # the sum over each pattern's gaps of log(spread / the typical spread)


class Gaps(NamedTuple):
    """The patterns, and an E-step's working space for them."""

    patterns: Patterns
    precisions: Floats  # (G, p, p)
    conditionals: Floats  # (G, Σm²), each worked out when it is first needed
    half_log_determinants: Floats  # (G, patterns) of 2π times those; NaN until then
    totals: Floats  # (G, patterns) the summed responsibilities


def find_patterns(missing: Bools, spread: Floats) -> Patterns:
    """``missing`` has one row a slot."""
    packed = np.packbits(missing, axis=1)
    keys = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()
    _, firsts, of_slot = np.unique(keys, return_index=True, return_inverse=True)
    distinct = missing[firsts]
    counts = distinct.sum(axis=1)
    return Patterns(
        of_slot.astype(np.int64),
        np.r_[0, counts.cumsum()].astype(np.int64),
        np.nonzero(distinct)[1].astype(np.int64),
        np.r_[0, (counts**2).cumsum()].astype(np.int64),
        distinct @ (np.log(spread) - np.log(spread).mean()),
    )


def observed_cells(values: Floats) -> Ints | None:
    """How many cells each row has; None if there is no gap."""
    missing = np.isnan(values)
    return values.shape[1] - missing.sum(axis=1) if missing.any() else None


def working_space(patterns: Patterns | None, n_clusters: int, p: int) -> Gaps | None:
    if patterns is None:
        return None
    by_pattern = (n_clusters, len(patterns.log_widths))
    return Gaps(
        patterns,
        np.empty((n_clusters, p, p)),
        np.empty((n_clusters, patterns.squares[-1])),
        np.empty(by_pattern),
        np.empty(by_pattern),
    )


@lean_kernel
def reset_gaps(gaps: Gaps, frames: Floats) -> None:
    """Begin an E-step whose components have the whiteners ``frames``."""
    n_clusters, p, _ = frames.shape
    for g in range(n_clusters):
        for a in range(p):
            for b in range(a + 1):
                total = 0.0
                for c in range(p):
                    total += frames[g, c, a] * frames[g, c, b]
                gaps.precisions[g, a, b] = gaps.precisions[g, b, a] = total
        for pattern in range(gaps.totals.shape[1]):
            gaps.half_log_determinants[g, pattern] = np.nan
            gaps.totals[g, pattern] = 0.0


@lean_kernel
def _condition(gaps: Gaps, g: int, pattern: int) -> None:
    """Invert P_mm by the sweep operator."""
    _, starts, columns, squares, _ = gaps.patterns
    first, at, out = starts[pattern], squares[pattern], gaps.conditionals
    m, log_determinant = starts[pattern + 1] - first, 0.0
    for a in range(m):
        for b in range(m):
            out[g, at + a * m + b] = -gaps.precisions[g, columns[first + a], columns[first + b]]
    for k in range(m):
        pivot = out[g, at + k * m + k]
        log_determinant -= np.log(-pivot)
        for a in range(m):
            for b in range(m):
                if a != k and b != k:
                    out[g, at + a * m + b] -= (
                        out[g, at + a * m + k] * out[g, at + k * m + b] / pivot
                    )
        for a in range(m):
            out[g, at + a * m + k] = out[g, at + k * m + a] = out[g, at + a * m + k] / pivot
        out[g, at + k * m + k] = -1 / pivot
    gaps.half_log_determinants[g, pattern] = (log_determinant + m * np.log(2 * np.pi)) / 2


@lean_kernel
def fill_block(
    gaps: Gaps, index: int, g: int, centred: Floats, peaks: Floats, pulled: Floats
) -> None:
    """Fill the NaNs in a block's residuals from cluster g, and add ½ log|2πC| to its ``peaks``."""
    of_slot, starts, columns, squares, _ = gaps.patterns
    _, precisions, conditionals, half_log_determinants, _ = gaps
    p = precisions.shape[1]
    for b in range(p):
        store(centred, b, if_above(load(centred, b), -np.inf, load(centred, b)))
    for a in range(p):
        pull = spread(0.0)
        for b in range(p):
            if precisions[g, a, b] != 0:
                pull += precisions[g, a, b] * load(centred, b)
        store(pulled, a, pull)
    # Unsigned indices spare the check for a negative one.
    for i in range(LANES):
        pattern = np.uint64(of_slot[index * LANES + i])
        first, last = np.uint64(starts[pattern]), np.uint64(starts[pattern + np.uint64(1)])
        if np.isnan(half_log_determinants[g, pattern]):
            _condition(gaps, g, of_slot[index * LANES + i])
        peaks[i] += half_log_determinants[g, pattern]
        at = np.uint64(squares[pattern])
        for a in range(first, last):
            total = 0.0
            for b in range(first, last):
                total -= conditionals[g, at] * pulled[np.uint64(columns[b]), i]
                at += np.uint64(1)
            centred[np.uint64(columns[a]), i] = total


@lean_kernel
def add_conditionals(gaps: Gaps, scatters: Floats) -> None:
    """Add what the filled cells lack of their variance, in the lower triangles."""
    _, starts, columns, squares, _ = gaps.patterns
    for g in range(len(scatters)):
        for pattern in range(len(starts) - 1):
            total, first = gaps.totals[g, pattern], starts[pattern]
            m = starts[pattern + 1] - first if total > 0 else 0
            for a in range(m):
                for b in range(a + 1):
                    entry = gaps.conditionals[g, squares[pattern] + a * m + b]
                    scatters[g, columns[first + a], columns[first + b]] += total * entry


def fill_residuals(residuals: Floats, whitener: Floats) -> Floats:
    """Replace each NaN by its conditional mean, in place. Return each row's log|C|."""
    missing = np.isnan(residuals)
    counts, log_determinants = missing.sum(axis=1), np.zeros(len(residuals))
    residuals[missing] = 0
    precision = whitener.T @ whitener
    for m in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == m)
        for rows in np.array_split(alike, len(alike) * m * m // _CHUNK_ENTRIES + 1):
            columns = np.nonzero(missing[rows])[1].reshape(-1, m)
            blocks = precision[columns[:, :, None], columns[:, None, :]]
            pulled = np.take_along_axis(residuals[rows] @ precision, columns, axis=1)
            residuals[rows[:, None], columns] = -np.linalg.solve(blocks, pulled[..., None])[..., 0]
            log_determinants[rows] = -np.linalg.slogdet(blocks)[1]
    return log_determinants
