"""The energy and Henze-Zirkler statistics. Both are affine invariant."""

from collections.abc import Iterator
from math import exp, log1p, sqrt

import numpy as np
from scipy.special import erf, hyp1f1, ndtr, poch

from oclust_stats._typing import Floats
from oclust_stats.errors import InputError, TooFewRowsError
from oclust_stats.gof._results import SMALLEST_PVALUE

# Distances come in tiles of this many rows a side: little memory, and Ctrl-C between two of them.
_TILE = 256


def energy_statistic(X: Floats) -> float:
    """n (2 mean E|z - Z| - E|Z - Z'| - mean |z - z'|), for the whitened rows z of a finite X."""
    n, p = X.shape
    z = _orthonormal_scores(X) * sqrt(n - 1)
    half_step = poch(p / 2, 0.5)  # Γ((p + 1) / 2) / Γ(p / 2)
    if p == 1:
        x = np.sort(z[:, 0])
        to_normal = x * erf(x / sqrt(2)) + sqrt(2 / np.pi) * np.exp(-(x**2) / 2)
        between = (x * (2 * np.arange(n) + 1 - n)).sum()
    else:
        to_normal = sqrt(2) * half_step * hyp1f1(-0.5, p / 2, -(z**2).sum(axis=1) / 2)
        between = sum(tile.sum() for tile in _pair_distances(z, "euclidean"))
    return float(2 * (to_normal.sum() - n * half_step - between / n))


def henze_zirkler_excess(X: Floats) -> float:
    """Henze and Zirkler's statistic less the 1 that pairs of a row with itself add.

    From about 50 columns on, the rest is lost in rounding beside that 1, so compare this instead.
    """
    n, p = X.shape
    beta2 = _squared_bandwidth(n, p)
    z = _orthonormal_scores(X) * sqrt(n * beta2 / 2)
    between = sum(np.exp(-tile).sum() for tile in _pair_distances(z, "sqeuclidean"))
    to_normal = np.exp(-(z**2).sum(axis=1) / (1 + beta2)).sum()
    return float(
        2 * between / n - 2 * (1 + beta2) ** (-p / 2) * to_normal + n * (1 + 2 * beta2) ** (-p / 2)
    )


def henze_zirkler_lognormal_tail(excess: float, n: int, p: int) -> float:
    """The p-value from the lognormal with the statistic's limiting mean and variance."""
    b = _squared_bandwidth(n, p)
    a, w = 1 + 2 * b, (1 + b) * (1 + 3 * b)
    shortfall = a ** (-p / 2) * (1 + p * b / a + p * (p + 2) * b**2 / (2 * a**2))
    variance = (
        2 * (1 + 4 * b) ** (-p / 2)
        + 2 * a**-p * (1 + 2 * p * b**2 / a**2 + 3 * p * (p + 2) * b**4 / (4 * a**4))
        - 4 * w ** (-p / 2) * (1 + 3 * p * b**2 / (2 * w) + p * (p + 2) * b**4 / (2 * w**2))
    )
    log_mean = log1p(-shortfall)
    sigma2 = log1p(variance * exp(-2 * log_mean))
    score = (log1p(excess) - log_mean + sigma2 / 2) / sqrt(sigma2)
    return max(float(ndtr(-score)), SMALLEST_PVALUE)


def check_enough_rows(n: int, p: int) -> None:
    """Refuse p + 1 rows or fewer: whitened, any p + 1 rows are the same regular simplex."""
    if n < p + 2:
        raise TooFewRowsError(
            f"A normality test needs at least two more rows than columns, but the table is "
            f"{n} by {p}. Add rows, or test fewer columns."
        )


def _squared_bandwidth(n: int, p: int) -> float:
    return (n * (2 * p + 1) / 4) ** (2 / (p + 4)) / 2


def _orthonormal_scores(X: Floats) -> Floats:
    """The centred rows, transformed to have the identity as their scatter matrix."""
    check_enough_rows(*X.shape)
    centred = X - X[0]  # makes a constant column exactly zero
    centred -= centred.mean(axis=0)
    spread = np.abs(centred).max(axis=0)
    centred /= np.where(spread > 0, spread, 1)
    scores, singular_values, _ = np.linalg.svd(centred, full_matrices=False)
    if singular_values[-1] <= 1e-13 * singular_values[0]:
        raise InputError(
            "The covariance of the rows is singular: a column is constant or a combination of the "
            "others, or one row dwarfs the rest. Drop that column or row."
        )
    return scores


def _pair_distances(z: Floats, metric: str) -> Iterator[Floats]:
    """The distance of every unordered pair of rows, once, a tile at a time."""
    from scipy.spatial.distance import cdist, pdist

    for start in range(0, len(z), _TILE):
        rows = z[start : start + _TILE]
        yield pdist(rows, metric)
        for earlier in range(0, start, _TILE):
            yield cdist(rows, z[earlier : earlier + _TILE], metric)
