"""The kept rows' y as squared distances, which is the scale of the wider family."""

from dataclasses import dataclass

import numpy as np

from oclust_stats._models import family_with, radial_distance, radial_tail
from oclust_stats._typing import Floats, Ints
from oclust_stats.assumptions import Window, any_beyond, truncated_tail
from oclust_stats.gof import SMALLEST_PVALUE
from oclust_stats.trimming import OclustResult

# Far beyond the last cell, and where a distance is still a floating-point number.
_LEAST_TAIL = 1e-100


@dataclass(frozen=True)
class TailWindow:
    """A ``Window`` on the scale of the fitted clusters, whose tails have the weight 1/ν.

    Where trimming changes the fitted tails as well as the scale, the wider family frees both, and
    ``factors`` leave the distances as they were fitted.
    """

    p: int
    y: Floats
    labels: Ints
    sizes: Ints
    laws: tuple
    cut: float
    factors: Floats
    tail_weight: float

    @classmethod
    def of(cls, result: OclustResult) -> "TailWindow":
        window, degrees = Window.of(result), result.mixture.degrees_of_freedom
        factors = window.factors if family_with(degrees).keeps_shape else np.ones(len(window.laws))
        return cls(
            window.p,
            window.y,
            window.labels,
            window.sizes,
            window.laws,
            window.cut,
            factors,
            1 / degrees,
        )

    def _distances(self, g: int, y: Floats) -> Floats:
        tails = np.where(np.isinf(y), 0, np.maximum(self.laws[g].sf(y), _LEAST_TAIL))
        return self.factors[g] * radial_distance(tails, self.p, self.tail_weight)

    def at(self, y: float) -> Floats:
        return np.array([self._distances(g, np.array(y)) for g in range(len(self.laws))])

    def distances(self) -> Floats:
        distances = np.empty(len(self.y))
        for g in range(len(self.laws)):
            distances[self.labels == g] = self._distances(g, self.y[self.labels == g])
        return distances

    def differences(self, distances: Floats) -> Floats:
        tails = [
            radial_tail(distances / factor, self.p, self.tail_weight) for factor in self.factors
        ]
        pairs = zip(self.laws, np.maximum(tails, _LEAST_TAIL), strict=True)
        return np.array([law.isf(own) for law, own in pairs])

    def largest_pvalue(self) -> float:
        top, cut = (
            radial_tail(self.at(y), self.p, self.tail_weight) for y in (self.y.max(), self.cut)
        )
        return max(float(any_beyond(truncated_tail(top, cut), self.sizes)), SMALLEST_PVALUE)
