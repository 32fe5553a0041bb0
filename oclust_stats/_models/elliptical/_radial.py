"""The law of a row's squared distance in a cluster whose parameters are known.

It is χ²_p for a Gaussian cluster (η = 0), and p × F(p, 1/η) for a t cluster.
"""

import numpy as np
from scipy.special import betainc, betaincinv, chdtr, chdtrc, chdtri

from oclust_stats._typing import Floats, Ints


def radial_tail(distances: Floats | float, p: int, eta: float) -> Floats:
    if eta == 0:
        return np.asarray(chdtrc(p, distances))
    return np.asarray(betainc(1 / (2 * eta), p / 2, 1 / (1 + eta * distances)))


def radial_distance(tails: Floats | float, p: Ints | int, eta: float) -> Floats:
    """The inverse of ``radial_tail``."""
    if eta == 0:
        return np.asarray(chdtri(p, tails))
    with np.errstate(divide="ignore"):
        return np.asarray((1 / betaincinv(1 / (2 * eta), p / 2, tails) - 1) / eta)


def kept_pull(cuts: Floats, p: int, eta: float) -> Floats:
    """E(wd)/p over the rows within a cut, where w is a t row's weight. With no cut it is 1."""
    if eta == 0:
        return np.asarray(chdtr(p + 2, cuts) / np.maximum(chdtr(p, cuts), 1e-300))
    b, x = 1 / (2 * eta), 1 - 1 / (1 + eta * cuts)
    return np.asarray(betainc(p / 2 + 1, b, x) / np.maximum(betainc(p / 2, b, x), 1e-300))


def as_if_gaussian(residuals: Floats, scale: Floats, eta: float) -> Floats:
    """A cluster's residuals, each moved along its ray to the Gaussian distance with its tail."""
    if eta == 0:
        return residuals
    units, p = np.sqrt(np.diag(scale)), len(scale)
    scaled = np.linalg.solve(scale / np.outer(units, units), (residuals / units).T).T
    distances = np.maximum(np.sum(scaled * residuals / units, axis=1), 1e-12)
    tails = np.maximum(radial_tail(distances, p, eta), 1e-300)
    return residuals * np.sqrt(chdtri(p, tails) / distances)[:, None]
