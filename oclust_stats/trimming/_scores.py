"""How a row that is not in the fit stands against it."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from oclust_stats._em import observed_cells, radial_tail
from oclust_stats._typing import Bools, Floats, Ints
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
    stride = _CHUNK_CELLS // max(components.means.shape)
    for first in range(0, n, stride):
        part = slice(first, first + stride)
        distances, terms = components.distances_and_terms(values[part])
        nearest, cells = terms.argmax(axis=1), observed_cells(values[part])
        own = np.take_along_axis(distances, nearest[:, None], axis=1)[:, 0]
        scores.nearest[part], scores.distance[part] = nearest, np.sqrt(own)
        by_cluster = law.outside_differences(distances, cells)
        # A y that comes from a tail probability is that of the row's own cluster alone.
        alone = (np.isnan(values[part]).sum(axis=1) > 0) | state.fit.model.ranks_by_tails
        by_cluster[alone[:, None] & (np.arange(len(state.sizes)) != nearest[:, None])] = np.inf
        scores.difference[part] = -logsumexp(-by_cluster, axis=1)
        scores.tail[part] = law.outside_tails(own, nearest, cells)
    return scores


def beyond_reach(scores: Scores, rows: Bools) -> Scores:
    """The scores, with ``rows`` where no cluster has any density."""
    return Scores(
        scores.nearest,
        np.where(rows, np.inf, scores.distance),
        np.where(rows, np.inf, scores.difference),
        np.where(rows, 0.0, scores.tail),
    )


def with_member_tails(state: State, scores: Scores) -> Scores:
    """The scores of every row, with the tails of the kept rows taken from the law of members."""
    members, tail = state.members, scores.tail.copy()
    cells = state.rows.cells(members.rows)
    tail[members.rows] = state.law.member_tails(members.own_distances(), members.labels, cells)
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


def _without_column(
    precision: Floats, residual: Floats, left: Ints, a: int | np.integer
) -> tuple[Floats, Floats, Ints]:
    rest = np.arange(len(left)) != a
    precision = precision - np.outer(precision[a] / precision[a, a], precision[a])
    return precision[rest][:, rest], residual[rest], left[rest]


def telling_variables(
    state: State, values: Floats, nearest: Ints, ordinary: float
) -> list[list[int]]:
    """For each row, the fewest columns without which it would be ordinary, chosen greedily.

    Leaving out column a takes (P r)_a² / P_aa off the squared distance, for the residual r and the
    precision matrix P. So a value that is odd only given the other columns is found too.
    """
    components = state.fit.components
    precisions = {g: components.precision(g) for g in set(nearest.tolist())}
    found = []
    for row, g in zip(values, nearest, strict=True):
        precision, residual = precisions[g], row - components.means[g]
        left, chosen = np.arange(len(row)), []
        for column in np.flatnonzero(np.isnan(row))[::-1]:
            precision, residual, left = _without_column(precision, residual, left, column)
        while True:
            a = np.argmax(np.abs(precision @ residual) / np.sqrt(np.diag(precision)))
            chosen.append(int(left[a]))
            precision, residual, left = _without_column(precision, residual, left, a)
            if not len(left):
                break
            if radial_tail(residual @ precision @ residual, len(left), components.eta) > ordinary:
                break
        found.append(chosen)
    return found
