"""Random-swap clustering (Fränti, 2018): a search for the least k-means cost.

A trial changes few labels, so its k-means iterations start from the labels at hand, and the
triangle inequality spares most rows a look at any other centre.
"""

import numpy as np

from oclust_stats._runtime import kernel
from oclust_stats._typing import Floats, Ints


@kernel
def _squared_distance(first: Floats, i: int, second: Floats, j: int) -> float:
    total = 0.0
    for a in range(first.shape[1]):
        total += (first[i, a] - second[j, a]) ** 2
    return total


@kernel
def _reassign(values: Floats, centres: Floats, labels: Ints) -> float:
    """Move each label to the nearest centre, and return the cost."""
    n_clusters = len(centres)
    # Centre h cannot take a row of g that is within half their distance of g.
    safe = np.full((n_clusters, n_clusters), np.inf)
    safest = np.full(n_clusters, np.inf)
    for g in range(n_clusters):
        for h in range(g):
            safe[g, h] = safe[h, g] = _squared_distance(centres, g, centres, h) / 4
            safest[g], safest[h] = min(safest[g], safe[g, h]), min(safest[h], safe[g, h])
    cost = 0.0
    for i in range(len(values)):
        g = labels[i]
        own = least = _squared_distance(values, i, centres, g)
        if own > safest[g]:
            for h in range(n_clusters):
                if own > safe[g, h]:
                    distance = _squared_distance(values, i, centres, h)
                    if distance < least:
                        labels[i], least = h, distance
        cost += least
    return cost


@kernel
def _recentre(values: Floats, centres: Floats, labels: Ints) -> None:
    """Move each centre that has rows to their mean."""
    n_clusters, p = centres.shape
    sums, sizes = np.zeros((n_clusters, p)), np.zeros(n_clusters)
    for i in range(len(values)):
        g = labels[i]
        if g >= 0:
            sizes[g] += 1
            for a in range(p):
                sums[g, a] += values[i, a]
    for g in range(n_clusters):
        if sizes[g] > 0:
            for a in range(p):
                centres[g, a] = sums[g, a] / sizes[g]


def _iterate(values: Floats, centres: Floats, labels: Ints) -> float:
    _recentre(values, centres, labels)
    return _reassign(values, centres, labels)


def random_swap(
    values: Floats, start: Ints, n_clusters: int, n_swaps: int, generator: np.random.Generator
) -> tuple[Floats, Ints, float]:
    """The centres, labels and cost that ``n_swaps`` trials reach from the labels ``start``."""
    centres, labels = np.tile(values[0], (n_clusters, 1)), start.clip(0)
    _recentre(values, centres, start)
    cost = _reassign(values, centres, labels)
    for _ in range(n_swaps if n_clusters > 1 else 0):
        trial_centres, trial_labels = centres.copy(), labels.copy()
        trial_centres[generator.integers(n_clusters)] = values[generator.integers(len(values))]
        _reassign(values, trial_centres, trial_labels)
        _iterate(values, trial_centres, trial_labels)
        if (trial_cost := _iterate(values, trial_centres, trial_labels)) < cost:
            centres, labels, cost = trial_centres, trial_labels, trial_cost
    previous = np.inf
    while cost < previous:
        previous, cost = cost, _iterate(values, centres, labels)
    return centres, labels, cost
