"""The law of a cell given the rest of its row: a mixture of t distributions, one a cluster."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, stdtr, stdtrit

from oclust_stats._typing import Floats, Ints, Sides

_NEGLIGIBLE = 1e-4  # of a p-value
_SMALL = 0.01
_HALVINGS = 50


class CellLaws(NamedTuple):
    """The first axis of each field is the cluster, and the others are those of the cells."""

    weights: Floats  # the clusters' probabilities without the cell
    centres: Floats
    scales: Floats
    degrees: Floats
    log_rest: Floats  # the log-likelihood of the rest of the row; it has no axis for clusters

    def at(self, *cells: Any) -> "CellLaws":
        """Those of the cells that this index picks."""
        return CellLaws._make([*(part[:, *cells] for part in self[:4]), self.log_rest[cells]])

    @property
    def clusters(self) -> Ints:
        return self.weights.argmax(axis=0)

    def _likeliest(self, part: Floats) -> Floats:
        return np.take_along_axis(part, self.clusters[None], axis=0)[0]

    @property
    def expected(self) -> Floats:
        """In the likeliest cluster."""
        return self._likeliest(self.centres)

    def residuals(self, values: Floats) -> Floats:
        return (values - self.expected) / self._likeliest(self.scales)

    def pvalues(self, values: Floats, sides: Sides | None = None, *, rough: bool = False) -> Floats:
        """Two-sided, and averaged over the clusters. A censored cell has that of its whole side.

        If ``rough``, those over 0.01 come from a normal deviate that is right to the order 1/k.
        """
        t, k = (values - self.centres) / self.scales, self.degrees
        t = np.abs(t) if sides is None else np.where(sides, np.maximum(sides * t, 0), np.abs(t))
        tails = self.weights * ndtr(-np.sqrt((k - 0.5) * np.log1p(t**2 / k)))
        totals = tails.sum(axis=0)
        exact = (self.weights > _NEGLIGIBLE * totals) & (2 * totals < (_SMALL if rough else np.inf))
        tails[exact] = self.weights[exact] * stdtr(k[exact], -t[exact])
        return np.minimum(2 * tails.sum(axis=0), 1)

    def quantiles(self, share: float) -> Floats:
        """Of the mixture, which lie between those of its clusters."""
        ends = self.centres + self.scales * stdtrit(self.degrees, share)
        low, high = ends.min(axis=0), ends.max(axis=0)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            below = np.sum(
                self.weights * stdtr(self.degrees, (middle - self.centres) / self.scales), 0
            )
            low, high = np.where(below < share, middle, low), np.where(below < share, high, middle)
        return (low + high) / 2
