"""The law of y under factors."""

from functools import cached_property

import numpy as np
from scipy.special import betaincinv, gammainccinv

from oclust_stats._models.elliptical import DECIDING_TAIL, ClusterLaw
from oclust_stats._models.elliptical.em import LOG_2PI
from oclust_stats._models.factors._components import FactorComponents
from oclust_stats._typing import Floats, Ints
from oclust_stats.distributions import Law


class FactorLaw(ClusterLaw):
    """The law that was fitted to held-out distances, which members' distances also are.

    With many columns the clusters' volumes would swamp y, so it is put on one scale for all:
    minus the log-density of a Gaussian row with the same tail probability, in the mean cluster.
    """

    def __init__(self, components: FactorComponents, sizes: Ints) -> None:
        self.components, self.sizes, self.p = components, sizes, components.means.shape[1]

    @cached_property
    def _matched(self) -> Law:
        b, weights = self.components.held_out[:, 1], self.sizes / self.sizes.sum()
        tails = np.array([[0.5], [DECIDING_TAIL]])
        depths, targets = -np.log(betaincinv(b, self.p / 2, tails)), gammainccinv(self.p / 2, tails)
        scale = (targets[1] - targets[0]) / (depths[1] - depths[0])
        peaks = (self.components.log_determinants + self.p * LOG_2PI) / 2 - np.log(weights)
        loc = weights @ peaks + targets[0] - scale * depths[0]
        return Law(np.full(len(b), self.p / 2), b, loc, scale)

    def _law(self, added: int = 0) -> Law:
        return self._matched

    def _odds(
        self, distances: Floats, clusters: Ints, cells: Ints | int, member: bool
    ) -> tuple[Floats, Floats]:
        divisor, b = self.components.held_out.T
        return distances / divisor[clusters], b[clusters]
