"""The law of y for any density, from rows that were drawn from the fit."""

from typing import NamedTuple

import numpy as np

from oclust_stats._typing import Floats
from oclust_stats.distributions import LogBetaMixture, WarpedMixture

_TAIL = 0.01  # of the draws, beyond which the law is exponential
_N_KNOTS = 60


class Leverage(NamedTuple):
    """What a row's own pull on the fit does to its surprise, -log f(x), on average.

    These are the first-order terms of Gaussian clusters, where y lies midway between the surprise
    in the fit and that out of it.
    """

    peak: float
    share: float

    def fitted(self, surprises: Floats) -> Floats:
        return surprises + self.share * (surprises - self.peak)

    def held_out(self, surprises: Floats) -> Floats:
        return self.peak + (surprises - self.peak) / (1 + self.share)


def simulated_law(
    surprises: Floats, rows_a_cluster: float, p: int
) -> tuple[WarpedMixture, Leverage]:
    """An exponential distribution, warped through the draws' quantiles.

    The sequential rule looks far beyond the draws. There the tail of -log f(x) is exponential, or
    a little lighter, for light-tailed and heavy-tailed densities alike.
    """
    surprises = np.sort(surprises[np.isfinite(surprises)])  # rounding can put a draw outside
    leverage = Leverage(float(surprises.mean()) - p / 2, (p + 3) / (2 * rows_a_cluster))
    y = leverage.fitted(surprises)
    levels = (1 - _TAIL) * np.sin(np.linspace(0, np.pi / 2, _N_KNOTS)) ** 2
    quantiles = np.quantile(y, levels)
    excess = max(float(y[y >= quantiles[-1]].mean() - quantiles[-1]), 1e-9)
    base = LogBetaMixture.from_parameters(a=1, b=1, loc=0, scale=excess, weights=[1])
    rising = np.diff(quantiles, append=np.inf) > 0
    return WarpedMixture(base, -excess * np.log1p(-levels[rising]), quantiles[rising]), leverage
