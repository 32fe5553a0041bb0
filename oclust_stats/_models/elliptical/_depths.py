"""From the depth of a row with gaps to that of a complete row with the same tail probability.

For W ~ Beta(a, b), (b + (a - 1)/2) × depth is Gamma(a) to the order of 1/b². So on that scale one
table serves every b within a few per cent, and a path need not invert a beta law for each row.
"""

from functools import lru_cache

import numpy as np
from scipy.special import betaincinv

from oclust_stats._typing import Floats, Ints

_LOWER = np.geomspace(1e-12, 0.5, 120)
_UPPER = np.r_[np.geomspace(0.48, 1e-8, 200), np.geomspace(5e-9, 1e-250, 120)]
_STEPS = 16  # tables for each factor of e in b


def gamma_scale(cells: Ints | int, b: Floats | float) -> Floats:
    """The factor that makes a depth nearly Gamma(cells/2), whatever b is."""
    return np.asarray(b + np.maximum(cells - 2, 0) / 4)


def _log_quantiles(cells: int, b: float) -> Floats:
    with np.errstate(divide="ignore"):
        low = -np.log1p(-betaincinv(cells / 2, b, _LOWER))
        high = -np.log(betaincinv(b, cells / 2, _UPPER))
        return np.log(np.r_[low, high] * gamma_scale(cells, b))


@lru_cache(maxsize=4096)
def _table(cells: int, level: int, p: int, complete_level: int) -> tuple[Floats, Floats]:
    own = _log_quantiles(cells, np.exp(level / _STEPS))
    complete = _log_quantiles(p, np.exp(complete_level / _STEPS))
    # Past these the beta quantiles underflow.
    usable = np.isfinite(own + complete) & (own < np.log(600 * np.exp(level / _STEPS)))
    usable &= complete < np.log(600 * np.exp(complete_level / _STEPS))
    return own[usable], complete[usable]


def complete_depths(depths: Floats, cells: Ints, b: Floats, p: int, complete_b: Floats) -> Floats:
    """The arguments broadcast. Each row's W is Beta(cells/2, b), and a complete row's has p."""
    depths, cells, b, complete_b = np.broadcast_arrays(depths, cells, b, complete_b)
    found, gappy = depths.copy(), cells < p
    cells, b, complete_b = cells[gappy], b[gappy], complete_b[gappy]
    stretched = depths[gappy] * gamma_scale(cells, b)
    levels = np.rint(_STEPS * np.log([b, complete_b])).astype(np.int64)
    keys = (cells * 1024 + levels[0]) * 1024 + levels[1]
    order = np.argsort(keys)
    for alike in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []:
        i, given = alike[0], stretched[alike]
        own, complete = _table(int(cells[i]), int(levels[0, i]), p, int(levels[1, i]))
        mapped = np.exp(np.interp(np.log(np.maximum(given, 1e-300)), own, complete))
        stretched[alike] = mapped + np.maximum(given - np.exp(own[-1]), 0)
    found[gappy] = stretched / gamma_scale(p, complete_b)
    return found
