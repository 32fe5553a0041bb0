"""k-means with greedy k-means++ seeding.

A search for a start runs dozens of these on small tables, where the fixed cost of one call of
scikit-learn's ``KMeans`` is more than that of a whole removal path.
"""

import numpy as np

from oclust_stats._runtime import kernel
from oclust_stats._typing import Floats, Ints


@kernel
def _distances_to(columns: Floats, centre: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = 0.0
    for a in range(len(centre)):
        coordinate = centre[a]
        for i in range(len(out)):
            out[i] += (columns[a, i] - coordinate) ** 2


@kernel
def _seed(columns: Floats, uniforms: Floats) -> Floats:
    """Draw several rows by squared distance for each centre, and keep the one that helps most."""
    p, n = columns.shape
    n_clusters, n_trials = uniforms.shape
    centres, trial = np.empty((n_clusters, p)), np.empty(p)
    nearest, distances, cumulative = np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):  # np.ones would be one more function to compile
        nearest[i] = 1.0
    for g in range(n_clusters):
        total = 0.0
        for i in range(n):
            total += nearest[i]
            cumulative[i] = total
        least = np.inf
        for t in range(n_trials if g else 1):
            low, high = 0, n - 1
            while low < high:
                middle = (low + high) // 2
                if cumulative[middle] > uniforms[g, t] * total:
                    high = middle
                else:
                    low = middle + 1
            for a in range(p):
                trial[a] = columns[a, low]
            _distances_to(columns, trial, distances)
            cost = 0.0
            for i in range(n):
                cost += min(nearest[i], distances[i])
            if cost < least:
                least = cost
                for a in range(p):
                    centres[g, a] = trial[a]
        _distances_to(columns, centres[g], distances)
        for i in range(n):
            nearest[i] = min(nearest[i], distances[i]) if g else distances[i]
    return centres


@kernel
def lloyd(columns: Floats, centres: Floats, labels: Ints, max_iterations: int) -> float:
    """Move ``centres`` (G, p) over ``columns`` (p, n); fill ``labels`` and return their cost."""
    p, n = columns.shape
    nearest, distances = np.empty(n), np.empty(n)
    cost = np.inf
    for iteration in range(max_iterations + 1):
        for g in range(len(centres)):
            _distances_to(columns, centres[g], distances)
            for i in range(n):
                closer = g == 0 or distances[i] < nearest[i]
                labels[i] = g if closer else labels[i]
                nearest[i] = distances[i] if closer else nearest[i]
        previous, cost = cost, 0.0
        for i in range(n):
            cost += nearest[i]
        if iteration == max_iterations or cost >= previous * (1 - 1e-4):
            break
        sums = np.empty((len(centres), p + 1))
        for i in range(sums.size):  # np.zeros would be one more function to compile
            sums.flat[i] = 0.0
        for i in range(n):
            sums[labels[i], p] += 1
            for a in range(p):
                sums[labels[i], a] += columns[a, i]
        for g in range(len(centres)):
            if sums[g, p] > 0:
                for a in range(p):
                    centres[g, a] = sums[g, a] / sums[g, p]
    return cost


def kmeans(
    values: Floats, n_clusters: int, generator: np.random.Generator, n_starts: int = 1
) -> Ints:
    """The labels of the best of ``n_starts`` runs."""
    columns = np.array(values.T, order="C")
    best, least = np.zeros(len(values), np.int64), np.inf
    for _ in range(n_starts):
        uniforms = generator.random((n_clusters, 2 + int(2 * np.log(n_clusters))))
        labels = np.zeros(len(values), np.int64)
        cost = lloyd(columns, _seed(columns, uniforms), labels, 30)
        if cost < least:
            best, least = labels, cost
    return best
