"""exp and log on lanes, and arrays that lanes load quickly from."""

import numpy as np

from oclust_stats._runtime._compile._kernel import formula, kernel
from oclust_stats._runtime._compile._lanes import LANES, Lanes, exponent, if_above, larger, mantissa
from oclust_stats._typing import Floats

# A term below exp(-REACH) times the largest of a sum is as small as the rounding in that one.
REACH = 30.0


@formula
def exp_within_reach(x: Lanes) -> Lanes:
    """exp(x) for x ≤ 0 to within 1e-14, as a polynomial to the 64th power; 0 beyond reach."""
    t = larger(x, -REACH) * (1 / 64)
    high = 1 / 720 + t * (1 / 5040 + t * (1 / 40320 + t * (1 / 362880)))
    value = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t * high)))))
    for _ in range(6):
        value = value * value
    return if_above(x, -REACH, value)


@formula
def log_of(x: Lanes) -> Lanes:
    """log(x) for positive x to within 1e-15, from the bits of x and a series."""
    s = (mantissa(x) - 1) / (mantissa(x) + 1)
    t = s * s
    high = 2 / 9 + t * (2 / 11 + t * (2 / 13 + t * (2 / 15 + t * (2 / 17))))
    series = 2 + t * (2 / 3 + t * (2 / 5 + t * (2 / 7 + t * high)))
    return exponent(x) * 0.6931471805599453 + s * series


@kernel
def empty_lanes(count: int) -> Floats:
    """A (count, LANES) array that starts on a cache line, since a load across two costs double."""
    flat = np.empty(count * LANES + 8)
    first = -np.int64(flat.ctypes.data) % 64 // 8
    return flat[first : first + count * LANES].reshape((count, LANES))
