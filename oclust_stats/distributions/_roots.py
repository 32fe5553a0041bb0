"""Inversion of a monotone function at many values at once."""

from collections.abc import Callable

import numpy as np

from oclust_stats._typing import Floats, Ints

_SIGN_BIT = np.iinfo(np.int64).min


def invert(
    function: Callable[[Floats], Floats],
    slope: Callable[[Floats, Floats], Floats],
    targets: Floats,
    grid: Floats,
) -> Floats:
    """Solve ``function(x) = targets`` by Newton's method, safeguarded by bisection.

    ``function`` increases, and ``slope(x, function(x))`` is its derivative. ``grid`` is sorted,
    and its ends, which may be infinite, enclose every root.
    """
    heights = np.maximum.accumulate(function(grid))
    cell = np.searchsorted(heights, targets).clip(1, len(grid) - 1)
    low, high = grid[cell - 1], grid[cell]
    x = low + (high - low) * (targets - heights[cell - 1]) / (heights[cell] - heights[cell - 1])
    # The middle of an open cell is so far out that Newton's steps lose their digits there.
    x = np.where((low < x) & (x < high), x, np.where(np.isinf(high), low, _middle(low, high)))

    roots = np.empty_like(targets)
    pending = np.arange(len(targets))
    last_miss = np.full_like(targets, np.inf)
    while len(pending):
        height = function(x)
        miss = height - targets
        low, high = np.where(miss >= 0, low, x), np.where(miss >= 0, x, high)
        newton = x - miss / slope(x, height)
        middle = _middle(low, high)

        converged = (np.abs(miss) < 1e-10) & (low <= newton) & (newton <= high)
        done = converged | (middle == low) | (middle == high)
        roots[pending[done]] = np.where(converged, newton, high)[done]

        # Every round halves either the miss or the bracket, so the loop ends.
        trusted = (low < newton) & (newton < high) & (np.abs(miss) < last_miss / 2)
        x = np.where(trusted, newton, middle)
        pending, targets, x, low, high, last_miss = (
            array[~done] for array in (pending, targets, x, low, high, np.abs(miss))
        )
    return roots


def _middle(low: Floats, high: Floats) -> Floats:
    """The float halfway in rank between two others: 64 such bisections close any bracket."""
    i, j = _reflect(low.view(np.int64)), _reflect(high.view(np.int64))
    return _reflect((i >> 1) + (j >> 1) + (i & j & 1)).view(np.float64)


def _reflect(bits: Ints) -> Ints:
    """Between a float's sign-and-magnitude bits and its rank, in either direction."""
    return np.where(bits < 0, _SIGN_BIT - bits, bits)
