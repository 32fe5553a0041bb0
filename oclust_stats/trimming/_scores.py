"""How a row that is not in the fit stands against it."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, logsumexp

from oclust_stats._em import whiteners
from oclust_stats._typing import Floats, Ints
from oclust_stats.trimming._path import State

_CHUNK_CELLS = 1 << 20


class Scores(NamedTuple):
    nearest: Ints  # the likeliest cluster
    distance: Floats  # Mahalanobis, to that cluster
    difference: Floats  # the y that the row would have if it were added
    tail: Floats  # the chance that a new row of that cluster lies as far out


def score_rows(state: State, values: Floats) -> Scores:
    law, components, n = state.law, state.fit.components, len(values)
    scores = Scores(np.empty(n, np.int64), np.empty(n), np.empty(n), np.empty(n))
    peaks = 2 * np.log(components.sizes) - components.log_determinants
    stride = _CHUNK_CELLS // max(components.means.shape)
    for first in range(0, n, stride):
        part = slice(first, first + stride)
        distances = components.squared_distances(values[part])
        nearest = np.argmax(peaks - distances, axis=1)
        own = np.take_along_axis(distances, nearest[:, None], axis=1)[:, 0]
        scores.nearest[part], scores.distance[part] = nearest, np.sqrt(own)
        by_cluster = law.outside_differences(distances)
        scores.difference[part] = -logsumexp(-by_cluster, axis=1)
        scores.tail[part] = law.outside_tails(own, nearest)
    return scores


def with_member_tails(state: State, scores: Scores) -> Scores:
    """The scores of every row, with the tails of the kept rows taken from the law of members."""
    kept, tail = state.members.rows, scores.tail.copy()
    distances, clusters = scores.distance[kept] ** 2, scores.nearest[kept]
    tail[kept] = state.law.member_tails(distances, clusters)
    return scores._replace(tail=tail)


def outlier_threshold(kept: Floats, removed: Floats, by_level: float) -> float:
    """The y above which a new row is an outlier.

    It is ``by_level``, moved just enough to pass every kept row and to catch every removed row
    that lies beyond them all.
    """
    lowest = float(kept.max())
    beyond = removed[removed > lowest + 1e-6]
    highest = float(beyond.min()) - 5e-7 if len(beyond) else np.inf
    return float(np.clip(by_level, lowest + 5e-7, highest))


def telling_variables(
    state: State, values: Floats, nearest: Ints, ordinary: float
) -> list[list[int]]:
    """For each row, the fewest columns without which it would be ordinary, chosen greedily.

    Leaving out column a takes (P r)_a² / P_aa off the squared distance, for the residual r and the
    precision matrix P. So a value that is odd only given the other columns is found too.
    """
    components = state.fit.components
    frames = whiteners(components)
    precisions = frames.transpose(0, 2, 1) @ frames
    found = []
    for row, g in zip(values, nearest, strict=True):
        precision, residual = precisions[g], row - components.means[g]
        left, chosen = np.arange(len(row)), []
        while True:
            a = np.argmax((precision @ residual) ** 2 / np.diag(precision))
            chosen.append(int(left[a]))
            rest = np.arange(len(left)) != a
            precision = precision - np.outer(precision[a], precision[a]) / precision[a, a]
            precision, residual, left = precision[rest][:, rest], residual[rest], left[rest]
            if not len(left) or residual @ precision @ residual < chdtri(len(left), ordinary):
                break
        found.append(chosen)
    return found
