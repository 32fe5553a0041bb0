"""The kept rows' y as squared distances, which is the scale of the wider family."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, chdtrc, chdtri, fdtrc

from oclust_stats._inputs import DROPPED
from oclust_stats._typing import Floats, Ints
from oclust_stats.assumptions import Window, any_beyond, truncated_tail
from oclust_stats.errors import InputError
from oclust_stats.gof import SMALLEST_PVALUE
from oclust_stats.trimming import OclustResult

# Far beyond the last cell, and where a distance is still a floating-point number.
_LEAST_TAIL = 1e-100


def fitted_tail(p: int, tail_weight: float, distances: Floats) -> Floats:
    """The chance of a greater distance in a fitted cluster. A Gaussian one has no tail weight."""
    return fdtrc(p, 1 / tail_weight, distances / p) if tail_weight else chdtrc(p, distances)


def fitted_distance(p: int, tail_weight: float, tails: Floats) -> Floats:
    """The inverse of ``fitted_tail``."""
    if not tail_weight:
        return chdtri(p, tails)
    with np.errstate(divide="ignore"):
        return (1 / betaincinv(1 / (2 * tail_weight), p / 2, tails) - 1) / tail_weight


@dataclass(frozen=True)
class StudentWindow:
    """A ``Window`` for t clusters, in which a distance over p is F(p, 1 / tail_weight).

    Trimming changes their fitted tails as well as their scale. The wider family frees both, so
    the distances are left as they were fitted.
    """

    p: int
    y: Floats
    labels: Ints
    sizes: Ints
    laws: tuple
    cut: float
    tail_weight: float

    def _distances(self, g: int, y: Floats) -> Floats:
        tails = np.where(np.isinf(y), 0, np.maximum(self.laws[g].sf(y), _LEAST_TAIL))
        return fitted_distance(self.p, self.tail_weight, tails)

    def at(self, y: float) -> Floats:
        return np.array([self._distances(g, np.array(y)) for g in range(len(self.laws))])

    def distances(self) -> Floats:
        distances = np.empty(len(self.y))
        for g in range(len(self.laws)):
            distances[self.labels == g] = self._distances(g, self.y[self.labels == g])
        return distances

    def differences(self, distances: Floats) -> Floats:
        tails = np.maximum(fitted_tail(self.p, self.tail_weight, distances), _LEAST_TAIL)
        return np.array([law.isf(tails) for law in self.laws])

    def largest_pvalue(self) -> float:
        top, cut = (
            fitted_tail(self.p, self.tail_weight, self.at(y)) for y in (self.y.max(), self.cut)
        )
        return max(float(any_beyond(truncated_tail(top, cut), self.sizes)), SMALLEST_PVALUE)


AnyWindow = Window | StudentWindow


def check_supported(result: OclustResult) -> None:
    if result.mixture.n_factors is not None:
        raise InputError(
            "posterior_check does not support n_factors. With factors the reference is fitted to "
            "the same distances that would be checked, so it could hardly fail. Use "
            'prior="auto" in place of n_factors, or look at plot.qq(result).'
        )
    if np.isnan(result.data.to_numpy()[result.labels != DROPPED]).any():
        raise InputError(
            'posterior_check does not support missing="fit" on rows that have gaps. Its wider '
            "family is a law for rows with the same number of cells. Check a run with "
            'missing="drop", or look at plot.qq(result).'
        )


def window_of(result: OclustResult) -> AnyWindow:
    window, degrees = Window.of(result), result.mixture.degrees_of_freedom
    if np.isinf(degrees):
        return window
    return StudentWindow(
        window.p, window.y, window.labels, window.sizes, window.laws, window.cut, 1 / degrees
    )
