"""The gross screen: rows that would so distort the first fit that no step could be trusted.

There is one test. Suspects are judged by their tail probabilities in the fit without them, and a
set of them is *foreign* if no clean table would hold it, however it was picked. A foreign row is
gross if it is foreign even alone, or if the foreign rows would hide each other in the fit.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from oclust_stats._data import Data
from oclust_stats._models import Collapsed, Fit, Scores, without_gaps
from oclust_stats._search import GROSS_LEVEL, LEAST_GROUP, far_groups, log_beta_cdf, log_subsets
from oclust_stats._typing import Bools, Floats, Ints

_FALSE_SHARE = 0.1  # of the suspects that are kept on, the share that may be ordinary rows
_HEAVY = 3  # rows of the clusters that are themselves foreign
_GAP = 2.0  # a ratio of squared distances


class Screened(NamedTuple):
    gross: Ints  # worst first, and no more than there is room for
    fit: Fit  # to rows that leave them out
    n_left: int  # gross rows for which there was no room


def _unusual(tails: Floats, n: int) -> Bools:
    """Benjamini and Hochberg's rule, for these among n rows."""
    ordered = np.sort(tails)
    passing = n * ordered <= _FALSE_SHARE * np.arange(1, len(tails) + 1)
    return tails <= ordered[passing].max(initial=-1)


def _log_chances(tails: Floats, size: float, spare: float, p: int) -> Floats:
    """Bounds on the chance that a cluster of ``size`` rows has 1, 2, ... more as far out as these.

    A small cluster has some subset that is nearly flat, and its other rows all look far from that.
    So the rows are tested by the sum of their distances, against Bonferroni's bound over subsets.
    """
    freedom, counts = max(spare, 0) + 2, np.arange(1, len(tails) + 1)
    # Each row's odds W / (1 - W), as its tail probability gives them under any model.
    odds = 1 / np.maximum(betaincinv(freedom / 2, p / 2, np.maximum(tails, 1e-300)), 1e-200) - 1
    chances = log_beta_cdf(freedom / 2, counts * p / 2, 1 / (1 + odds.cumsum()))
    return np.add(chances, log_subsets(size + counts, counts))


def _spare_rows(fit: Fit, size: float) -> float:
    least, whole = (
        fit.model.min_cluster_rows(fit.data.n_columns),
        fit.model.min_rows(fit.data, len(fit.sizes)),
    )
    return min(size - least, len(fit.data) - whole)


def _extreme(fit: Fit, nearest: Ints, tails: Floats, level: float) -> Bools:
    """Each cluster's suspects are added from the nearest out. The most that chance explains stay."""
    n = len(fit.data)
    foreign = (n + len(tails)) * tails < level
    for g in np.unique(nearest[foreign]):
        own, size = np.flatnonzero(nearest == g), fit.sizes[g]
        own = own[np.argsort(-tails[own], kind="stable")]
        chances = _log_chances(tails[own], size, _spare_rows(fit, size), fit.data.n_columns)
        explained = np.flatnonzero(chances > np.log(level * max(size, 1) / n))
        foreign[own[: explained.max(initial=-1) + 1]] = False
    return foreign


def _end_of_tails(fit: Fit, distances: Floats, level: float) -> float:
    """The distance within which no row is gross. It is 0 unless the clusters' own rows are foreign.

    Their tails are then heavier than the model's, and are followed out to the first clear gap.
    """
    data = fit.data
    own = fit.scores(data.take(data.numbers[np.argsort(fit.log_densities)[:256]]))
    if np.sum(len(data) * own.tail < level) < _HEAVY:
        return 0.0
    reach = own.distance.max()
    for distance in np.sort(distances):
        if distance**2 > _GAP * reach**2:
            break
        reach = max(reach, distance)
    return float(reach)


def _gross(fit: Fit, scores: Scores, is_grouped: Bools, level: float) -> Bools:
    alone = _extreme(fit, scores.nearest, scores.tail, level)
    if alone.any():
        alone &= scores.distance > _end_of_tails(fit, scores.distance, level)
    together = _unusual(np.where(is_grouped & ~alone, scores.tail, 1), len(fit.data) + len(alone))
    return alone | together * (together.sum() >= LEAST_GROUP)


def screen(data: Data, start: Fit, suspects: Ints, room: int, alpha: float) -> Screened:
    """The gross rows among the kept ones. ``start`` is a fit without the ``suspects``."""
    model, fit, level = start.model, start, min(GROSS_LEVEL, alpha / 10)
    # A tight group is not isolated, so the search may leave it in a cluster, which it stretches.
    labels = model.restore(data, start.parameters).labels
    groups = data.numbers[far_groups(without_gaps(data.values), labels, len(data))]
    suspects = gross = np.union1d(suspects, groups)
    try:
        if len(suspects) > len(data) - len(start.data):
            fit = model.fit(data.without(suspects), start)
        scores = fit.scores(data.take(suspects))
        gross = suspects[_gross(fit, scores, np.isin(suspects, groups), level)]
        if 0 < len(gross) < len(suspects):
            # The fit was narrowed by the absence of the other suspects, so it is asked again.
            fit = model.fit(data.without(gross), fit)
            scores = fit.scores(data.take(suspects := gross))
            gross = gross[_unusual(scores.tail, len(data))]
    except Collapsed:
        if gross is suspects and fit is start:
            return Screened(suspects[:0], start, 0)
    gross = gross[np.argsort(-scores.difference[np.isin(suspects, gross)], kind="stable")]
    return Screened(gross[:room], fit, len(gross[room:]))
