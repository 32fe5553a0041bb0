"""Kuiper's test of a sample against a fixed continuous distribution."""

from math import isqrt, sqrt
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from oclust_stats._inputs import as_seed, check_choice, check_integer, check_n_jobs
from oclust_stats._typing import Floats, Seed
from oclust_stats.errors import LimitError
from oclust_stats.gof._checks import CDF_ROUNDING, HasCdf, evaluate_cdf, read_sample
from oclust_stats.gof._results import SMALLEST_PVALUE, FitTest
from oclust_stats.gof._simulation import MAX_RESAMPLES, monte_carlo_pvalue, simulate_null

# Up to this many values, one call of the cdf on all of them is quicker than several on a few.
_EVALUATE_ALL = 128
# Each round cuts the stretches that are still in doubt into this many.
_BRANCHES = 8
# From this size on, the scaled statistic's null distribution no longer changes measurably.
_LARGEST_SIMULATED = 1000
_VALUES_IN_BATCH = 1 << 17
# About half an hour on one core.
_MAX_SIMULATED_VALUES = 10**11


def kuiper_test(
    y: ArrayLike,
    dist: HasCdf,
    *,
    method: Literal["monte-carlo", "asymptotic"] = "monte-carlo",
    n_resamples: int = 999,
    rng: Seed = 0,
    n_jobs: int | None = None,
) -> FitTest:
    """Test whether a sample comes from a given continuous distribution, by Kuiper's statistic.

    The statistic is V = D⁺ + D⁻, the sum of the largest distances of the empirical cdf above and
    below ``dist.cdf``. The distribution is taken as fixed: if it was fitted to ``y``, the p-value
    is usually too large. Clark and McNicholas take the empirical cdf as i/n on both sides, which
    lowers V by 1/n and leaves the Monte Carlo p-value as it is.

    Parameters
    ----------
    y : array_like of shape (n,)
        The sample.
    dist : object
        Any continuous distribution with a vectorised ``cdf`` method.
    method : {"monte-carlo", "asymptotic"}, default "monte-carlo"
        "monte-carlo" gives (r + 1) / (m + 1), where r of m simulated samples of size n have a
        statistic at least as large. "asymptotic" uses Kuiper's series with Stephens's scaling.
    n_resamples : int, default 999
        The number of simulated samples, m.
    rng : int or numpy.random.Generator, default 0
        The seed of the simulation.
    n_jobs : int, optional
        The number of workers, as in scikit-learn. It never changes the answer.

    Returns
    -------
    FitTest
        The ``statistic`` and its ``pvalue``, which is never zero.

    Examples
    --------
    >>> from scipy.stats import uniform
    >>> result = kuiper_test([0.41, 0.45, 0.47, 0.5, 0.52, 0.56], uniform())
    >>> round(result.statistic, 2), result.pvalue < 0.01
    (0.85, True)
    """
    check_choice("method", method, ("monte-carlo", "asymptotic"))
    n_resamples = check_integer("n_resamples", n_resamples, minimum=1, maximum=MAX_RESAMPLES)
    n_jobs = check_n_jobs(n_jobs)
    sample = read_sample(y)
    n = len(sample)
    if method == "monte-carlo" and n * n_resamples > _MAX_SIMULATED_VALUES:
        raise LimitError(
            f"Simulating {n_resamples:,} samples of {n:,} values would take too long. "
            'Use method="asymptotic", or lower n_resamples.'
        )
    statistic = statistic_of_sorted(np.sort(sample), dist)
    scaled = statistic * _stephens_factor(n)
    if method == "asymptotic":
        return FitTest(statistic, _limiting_tail(scaled) if n > 1 else 1.0, method)
    null = _scaled_null(n, n_resamples, as_seed(rng), n_jobs)
    return FitTest(statistic, monte_carlo_pvalue(scaled, null), method, n_resamples)


def statistic_of_sorted(ordered: Floats, dist: HasCdf) -> float:
    """Kuiper's V, exactly, from the cdf at a small share of the sample.

    The cdf is monotone, so its values at two order statistics bound both distances everywhere
    between them. Only the stretches that could hold a maximum are looked into.
    """
    n = len(ordered)
    stride = 1 if n <= _EVALUATE_ALL else isqrt(n)
    cdf = np.empty(n)
    new = np.append(np.arange(0, n - 1, stride), n - 1)
    left, right = new[:-1], new[1:]
    above = below = -np.inf
    while len(new):
        cdf[new] = values = evaluate_cdf(dist, ordered[new])
        above = max(above, ((new + 1) / n - values).max())
        below = max(below, (values - new / n).max())
        in_doubt = (right - left > 1) & (
            (right / n - cdf[left] > above - CDF_ROUNDING)
            | (cdf[right] - (left + 1) / n > below - CDF_ROUNDING)
        )
        left, right = left[in_doubt, None], right[in_doubt, None]
        # A stretch that is barely longer than the branches is finished now, to save a round.
        branches = stride if stride < 2 * _BRANCHES else _BRANCHES
        stride = -(-stride // branches)
        cuts = np.minimum(left + stride * np.arange(branches + 1), right)
        inner = cuts[:, 1:]
        new = inner[inner < right]
        left, right = cuts[:, :-1].ravel(), inner.ravel()
    return float(above + below)


class KuiperNull:
    """One simulated null distribution that serves every step of a removal path.

    It is simulated at size min(n, 1000). Stephens's scaling carries it to other sizes.
    """

    def __init__(
        self, n: int, *, n_resamples: int = 999, seed: int, n_jobs: int | None = None
    ) -> None:
        size = min(int(n), _LARGEST_SIMULATED)
        self._scaled = _scaled_null(size, n_resamples, int(seed), n_jobs)

    def pvalue(self, statistic: float, n: int, alpha: float = 1.0) -> float:
        """The Monte Carlo p-value of Kuiper's V in a sample of size ``n``.

        It is the asymptotic one if the simulation could never reject at the level ``alpha``.
        """
        scaled = statistic * _stephens_factor(n)
        if alpha < 1 / (len(self._scaled) + 1):
            return _limiting_tail(scaled)
        return monte_carlo_pvalue(scaled, self._scaled)


def _stephens_factor(n: int) -> float:
    """The factor that makes V's upper tail nearly free of n (Stephens, 1970)."""
    return sqrt(n) + 0.155 + 0.24 / sqrt(n)


def _limiting_tail(scaled: float) -> float:
    """2 Σ_j (4 j² λ² - 1) exp(-2 j² λ²), at λ = ``scaled``."""
    if scaled < 0.3:  # the sum is 1 to rounding, but slow to get there
        return 1.0
    exponents = 2 * (np.arange(1, 21) * scaled) ** 2
    with np.errstate(under="ignore"):
        tail = 2 * ((2 * exponents - 1) * np.exp(-exponents)).sum()
    return float(np.clip(tail, SMALLEST_PVALUE, 1))


def _scaled_null(n: int, n_resamples: int, seed: int, n_jobs: int | None) -> Floats:
    batch = max(1, _VALUES_IN_BATCH // n)
    return simulate_null(_draw_scaled, (n,), n_resamples, seed, batch, n_jobs)


def _draw_scaled(generator: np.random.Generator, count: int, n: int) -> Floats:
    # Cumulated exponentials over their total are sorted uniforms.
    sums = generator.standard_exponential((count, n + 1)).cumsum(axis=1)
    gaps = sums[:, :-1] / sums[:, -1:] - np.arange(n) / n
    return (np.ptp(gaps, axis=1) + 1 / n) * _stephens_factor(n)
