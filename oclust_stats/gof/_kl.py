"""The Kullback-Leibler divergence of a sample's relative frequencies from a distribution."""

import numpy as np
from numpy.typing import ArrayLike

from oclust_stats._typing import Floats
from oclust_stats.gof._checks import HasCdf, evaluate_cdf, read_sample
from oclust_stats.gof._results import Divergence

# The published method's bins cover at least this range, whatever the sample.
_LEAST_SPAN = (0.0, 100.0)
_FEW_BINS, _EXACT = 100, 2.0**52  # the second bounds the whole numbers that floats can count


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


def _edges(sample: Floats) -> Floats:
    """From the lowest edge to the highest, with at least both ends of each occupied bin.

    Only those bins add to the sum; the empty ones matter through the total mass alone.
    """
    first, last = float(np.ceil(sample[0])), float(np.ceil(sample[-1]))
    lowest, highest = min(_LEAST_SPAN[0], float(np.floor(sample[0]))), max(_LEAST_SPAN[1], last)
    if last - first < _FEW_BINS and -_EXACT < first < _EXACT:
        inner = set(range(int(first) - 1, int(last) + 1))
    else:
        right = np.unique(np.ceil(sample))
        inner = {*(right - 1).tolist(), *right.tolist()}
    return np.array(
        sorted(edge for edge in {lowest, lowest + 1, highest, *inner} if edge >= lowest)
    )


def divergence_of_sorted(sample: Floats, dist: HasCdf) -> Divergence:
    edges = _edges(sample)
    cdf, ends = evaluate_cdf(dist, edges), sample.searchsorted(edges, "right")
    ends[0] = 0  # the first bin is closed on both sides
    counts, mass = ends[1:] - ends[:-1], cdf[1:] - cdf[:-1]
    # Far out, no float is 1 below an edge, and the bin has no width and no mass.
    counted = (counts > 0) & (mass > 0) & (edges[1:] - edges[:-1] == 1)
    counts, mass = counts[counted], mass[counted]
    n_supported = sum(counts.tolist())
    if n_supported == 0:
        return Divergence(np.inf, len(sample))
    whole = max(float(cdf[-1] - cdf[0]), *mass.tolist())
    total = float(counts @ (np.log(counts * (whole / n_supported)) - np.log(mass)))
    return Divergence(max(0.0, total / n_supported), len(sample) - n_supported)
