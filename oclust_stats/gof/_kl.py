"""The Kullback-Leibler divergence of a sample's relative frequencies from a distribution."""

import numpy as np
from numpy.typing import ArrayLike

from oclust_stats._typing import Floats
from oclust_stats.gof._checks import HasCdf, evaluate_cdf, read_sample
from oclust_stats.gof._results import Divergence

# The published method's bins cover at least this range, whatever the sample.
_LEAST_SPAN = (0.0, 100.0)


def kl_divergence(y: ArrayLike, dist: HasCdf) -> Divergence:
    """The KL divergence of a sample from a distribution, by relative frequencies.

    The bins have width 1 and integer edges, and are closed on the right; the first is closed on
    both sides. They span min(0, floor(min y)) to max(100, ceil(max y)). Bins where the cdf does
    not rise are dropped, and the frequencies and masses of the others are renormalised.

    Parameters
    ----------
    y : array_like of shape (n,)
        The sample. The bins suit log-likelihood differences, whose spread is a few units.
    dist : object
        Any distribution with a vectorised ``cdf`` method.

    Returns
    -------
    float
        The divergence, also available as ``.statistic``. Its ``.n_unsupported`` counts the values
        in dropped bins: if there are any, the true divergence is infinite, and this one describes
        only the rest. If every value is in a dropped bin, it is infinite itself.

    Examples
    --------
    >>> from scipy.stats import uniform
    >>> divergence = kl_divergence([0.5, 1.5, 7.0], uniform(0, 4))
    >>> round(divergence, 4), divergence.n_unsupported
    (0.6931, 1)
    """
    return divergence_of_sorted(np.sort(read_sample(y)), dist)


def divergence_of_sorted(sample: Floats, dist: HasCdf) -> Divergence:
    lowest = min(_LEAST_SPAN[0], np.floor(sample[0]))
    highest = max(_LEAST_SPAN[1], np.ceil(sample[-1]))
    # Only occupied bins add to the sum; the empty ones matter through the total mass alone.
    bins = np.maximum(np.ceil(sample), lowest + 1)
    ends = np.concatenate([[-1], np.flatnonzero(bins[1:] != bins[:-1]), [len(bins) - 1]])
    right, counts = bins[ends[1:]], ends[1:] - ends[:-1]
    edges = np.array(sorted({lowest, highest, *(right - 1).tolist(), *right.tolist()}))
    cdf = evaluate_cdf(dist, edges)
    mass = cdf[edges.searchsorted(right)] - cdf[edges.searchsorted(right - 1)]

    counts, mass = counts[mass > 0], mass[mass > 0]
    n_supported = int(counts.sum())
    if n_supported == 0:
        return Divergence(np.inf, len(sample))
    frequency = counts / n_supported
    log_ratio = np.log(frequency) - np.log(mass) + np.log(max(cdf[-1] - cdf[0], mass.max()))
    return Divergence(max(0.0, float((frequency * log_ratio).sum())), len(sample) - n_supported)
