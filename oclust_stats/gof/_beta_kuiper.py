"""Kuiper's statistic against a mixture of beta laws, compiled, since a path needs it at each step.

The search is that of ``statistic_of_sorted``. The cdf is right to 1e-8, but has no relative
precision in its tails.
"""

import numpy as np
from scipy.special import betaln

from oclust_stats._runtime import (
    LANES,
    REACH,
    empty_lanes,
    exp_within_reach,
    if_above,
    kernel,
    larger,
    largest_of,
    lean_kernel,
    load,
    log_of,
    store,
)
from oclust_stats._typing import Floats
from oclust_stats.distributions import (
    BetaMixture,
    LogBetaMixture,
    WarpedMixture,
    mixture_parts,
    unwarped,
)
from oclust_stats.gof._checks import CDF_ROUNDING
from oclust_stats.gof._kuiper import statistic_of_sorted

# Outside these the series is slow or loses digits.
_LEAST_SHAPE, _MOST_SHAPE = 8, 1e5
_SAMPLES = range(500, 100_000)  # a smaller one is not worth a compile, nor a larger the memory


@lean_kernel
def _mixture_cdf(table: Floats, bounded: bool, lanes: Floats) -> None:
    """Put the cdf at ``lanes[0]`` in ``lanes[1]``.

    P(W ≤ w) = w^a (1 - w)^b / (a B(a, b)) × Σ_k w^k (a + b)_k / (a + 1)_k, all of one sign.
    For a whole a, the terms from k = -a to -1 add up to P(W > w).
    """
    store(lanes, 1, 0.0)
    for g in range(table.shape[1]):
        a, b, weight = table[0, g], table[1, g], table[4, g]
        w = larger((load(lanes, 0) - table[2, g]) * (1 / table[3, g]), 0.0)
        log_rest = log_of(larger(1 - w, 1e-300)) if bounded else 0 - w
        if a == 1:
            store(lanes, 1, load(lanes, 1) + weight * (1 - exp_within_reach(b * log_rest)))
            continue
        w = 1 - larger(1 - w, 0.0) if bounded else 1 - exp_within_reach(log_rest)
        log_first = a * log_of(larger(w, 1e-300)) + b * log_rest - table[5, g]
        term = exp_within_reach(log_first * 0.25)  # whose relative error grows with the argument
        term = if_above(log_first, -REACH, term * term * term * term)
        # Where the first term is out of reach, the cdf is 0 or 1.
        total = if_above(-REACH, log_first, if_above(w, a / (a + b), 1.0))
        if a % 1 == 0:
            total, inverse = total + if_above(term, 0.0, 1.0), 1 / larger(w, 1e-300)
            for k in range(int(a), 0, -1):
                term = term * inverse * (k / (b + k - 1))
                total -= term
        else:
            k, widest = 0, largest_of(if_above(term, 0.0, w))
            while widest * (a + b + k) > a + 1 + k or largest_of(term) > 1e-13:
                for _ in range(8):
                    total += term
                    term = term * w * ((a + b + k) / (a + 1 + k))
                    k += 1
                term = if_above(term, 1e-20, term)  # before it becomes subnormal, and slow
        store(lanes, 1, load(lanes, 1) + weight * total)


@kernel
def _statistic(ordered: Floats, table: Floats, bounded: bool) -> float:
    n, lanes = len(ordered), empty_lanes(ordered.ndim + 1)  # a literal 2 would compile it again
    store(lanes, 0, 0.0)
    # A queue of stretches, and the cdf at their ends. The whole sample lies between -1 and n.
    lefts, rights, cdf = (
        np.empty(2 * n + 2, np.int64),
        np.empty(2 * n + 2, np.int64),
        np.empty(n + 2),
    )
    lefts[0], rights[0], cdf[n], cdf[-1] = -1, n, 1.0, 0.0
    places, head, tail = np.empty(LANES, np.int64), 0, 1
    above = below = 0.0
    while head < tail:
        count, waiting = 0, tail
        while head < waiting and count < LANES:
            left, right = lefts[head], rights[head]
            head += 1
            if (
                max(right / n - cdf[left] - above, cdf[right] - (left + 1) / n - below)
                < -CDF_ROUNDING
            ):
                continue
            # The fewer stretches are waiting, the more finely each is cut.
            cuts = min(right - left - 1, max((LANES - count) // (waiting - head + 1), 1))
            for cut in range(1, cuts + 2):
                lefts[tail] = left + (right - left) * (cut - 1) // (cuts + 1)
                rights[tail] = left + (right - left) * cut // (cuts + 1)
                if cut <= cuts:
                    places[count], lanes[0, count] = rights[tail], ordered[rights[tail]]
                    count += 1
                tail += rights[tail] - lefts[tail] > 1
        _mixture_cdf(table, bounded, lanes)
        for i in range(count):
            cdf[places[i]] = lanes[1, i]
            above = max(above, (places[i] + 1) / n - lanes[1, i])
            below = max(below, lanes[1, i] - places[i] / n)
    return above + below


def statistic_against_reference(
    ordered: Floats, reference: BetaMixture | LogBetaMixture | WarpedMixture
) -> float:
    """Kuiper's V for a sorted, finite sample."""
    ordered, reference = unwarped(ordered, reference)
    if not isinstance(reference, BetaMixture | LogBetaMixture):  # a law of the user's own
        return statistic_of_sorted(ordered, reference)
    (a, b, loc, scale), weights = mixture_parts(reference)
    if len(ordered) not in _SAMPLES or not all(
        _LEAST_SHAPE <= x <= _MOST_SHAPE for x in b.tolist()
    ):
        return statistic_of_sorted(ordered, reference)
    table = np.array([a, b, loc, scale, weights, np.log(a) + betaln(a, b)])
    return _statistic(ordered, table, isinstance(reference, BetaMixture))
