"""Starts for rows that their covariates, known groups or categories help to place.

The numbers alone may then show no clusters, or others, so the partitions come from all of it.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtri

from oclust_stats._inputs import Facts
from oclust_stats._models import without_effects
from oclust_stats._search._background import Sample
from oclust_stats._search._kmeans import kmeans
from oclust_stats._search._partitions import core_partitions, n_affordable
from oclust_stats._typing import Floats, Ints

_FEWEST_STARTS, _MOST_STARTS = 8, 40
_CORE = 0.85  # of the rows: those nearest to their lines, or to the covariates' centre
_ROUNDS = 4
_FAR = 1e-3  # a Gaussian's tail probability


def far_in_covariates(facts: Facts) -> Ints:
    """The rows whose numeric covariates lie far from the bulk's, however many lie together."""
    numeric = [levels is None for levels in facts.coding.covariates.values()]
    points = facts.covariates[:, numeric]
    ends = np.quantile(points, [(1 - _CORE) / 2, 0.5, (1 + _CORE) / 2], axis=0)
    varies = (ends[2] > ends[1]) & (ends[1] > ends[0])  # a flag has no bulk
    if not varies.any():
        return np.empty(0, np.int64)
    points = (points - ends[1])[:, varies] / (ends[2] - ends[0])[varies]
    distances, k = np.sum(points**2, axis=1), points.shape[1]
    for _ in range(_ROUNDS):
        core = points[distances <= np.quantile(distances, _CORE)]
        gaps = points - core.mean(axis=0)
        precision = np.linalg.pinv(np.atleast_2d(np.cov(core.T)), hermitian=True)
        distances = np.einsum("ia,ia->i", gaps @ precision, gaps)
    edge = np.quantile(distances, _CORE)
    return np.flatnonzero(distances > edge * chdtri(k, _FAR) / chdtri(k, 1 - _CORE))


def _lines(sample: Sample, facts: Facts, n_clusters: int, rng: np.random.Generator) -> Ints:
    """Lines through small random subsets, which then take their nearest rows in turn."""
    numbers = np.flatnonzero(sample.kept)
    numbers = numbers[np.argsort(sample.centrality[numbers])]
    values, design = sample.scaled[numbers], np.c_[np.ones(len(numbers)), facts.design[numbers]]
    (n, k), joint = design.shape, np.c_[design, values]
    subsets = []
    for _ in range(n_clusters):
        # Neighbours are likelier to share a line, and scattered rows fix its slope better.
        gaps = np.sum((joint - joint[rng.integers(n)]) ** 2, axis=1)
        pool = np.argsort(gaps, kind="stable")[: max(int(n * rng.uniform(0.1, 1) ** 2), k + 1)]
        subsets.append(rng.choice(pool, min(k + 1, n), replace=False))
    spreads = np.ones(values.shape[1])
    for _ in range(_ROUNDS):
        lines = [np.linalg.lstsq(design[own], values[own])[0] for own in subsets]
        squares = (values - design @ np.array(lines)) ** 2
        costs = squares @ (1 / spreads)
        nearest, least = costs.argmin(axis=0), costs.min(axis=0)
        inside = least <= np.quantile(least, _CORE)
        spreads = squares[nearest, np.arange(n)][inside].mean(axis=0) + 1e-12
        subsets = [np.flatnonzero(inside & (nearest == g)) for g in range(n_clusters)]
    labels = np.full(len(sample.scaled), -1)
    labels[numbers[inside]] = nearest[inside]
    return labels


def _indicators(facts: Facts) -> Floats:
    """One column a level, in which each category has the variance of one standardised column."""
    parts = []
    for levels, count in zip(facts.levels.T, facts.coding.level_counts, strict=True):
        ones = (levels[:, None] == np.arange(count)).astype(float)
        ones = np.where(levels[:, None] < 0, 0, ones - ones[levels >= 0].mean(axis=0))
        parts.append(ones / np.sqrt(max(ones.var(axis=0).sum(), 0.25)))
    return np.hstack(parts)


def _by_categories(
    sample: Sample, facts: Facts, n_clusters: int, count: int, seed: int
) -> Iterator[Ints]:
    """k-means on the levels, beside more or less of the numbers."""
    order, rng = np.argsort(sample.centrality), np.random.default_rng(seed)
    indicators, numbers = _indicators(facts)[order], sample.scaled[order].clip(-3, 3)
    lonely = sample.isolation > np.quantile(sample.isolation, 0.95)
    for start in range(count):
        labels = np.empty(len(order), np.int64)
        points = np.c_[indicators, (1.0, 0.0, 0.5)[start % 3] * numbers]
        labels[order] = kmeans(points, n_clusters, rng, 5 if start < 3 else 1)
        yield np.where(lonely, -1, labels)


def informed_partitions(sample: Sample, n_clusters: int, least: int, seed: int) -> Iterator[Ints]:
    facts, (n, p), rng = sample.data.facts, sample.scaled.shape, np.random.default_rng(seed)
    assert facts is not None
    count = n_affordable(n, n_clusters, p + facts.design.shape[1], _FEWEST_STARTS, _MOST_STARTS)
    if facts.coding.groups:
        yield facts.known
        if (facts.known >= 0).all():
            return
    residuals = sample._replace(scaled=without_effects(sample.scaled, facts, sample.kept - 1))
    yield from core_partitions(residuals, n_clusters, least, seed)
    if facts.coding.categories and n_clusters > 1:
        yield from _by_categories(residuals, facts, n_clusters, count // 2, seed)
    for _ in range(count if facts.coding.covariates else 0):
        yield _lines(sample, facts, n_clusters, rng)
