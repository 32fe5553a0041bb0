"""Choosing among maxima of the likelihood that the rows cannot tell apart.

Real clusters are skewed, so the highest maximum often owes its lead to a few rows, or to cutting
a cluster's tail from its core. A lead counts only if it is spread over the rows (Vuong's test).
Among the maxima that remain, the most compact partition is taken.
"""

import numpy as np

from oclust_stats._models import labelled_moments
from oclust_stats._search._background import Candidate, Sample, fit_partition
from oclust_stats._search._kmeans import kmeans
from oclust_stats._search._ownership import joins_distinct_clusters
from oclust_stats._typing import Floats, Ints

_SLIGHT_LEAD, _CLEAR_LEAD, _DECISIVE_LEAD = 1.0, 2.0, 4.0  # standard errors
# Adjusted Rand indices: above the first two partitions are one, and below the second they disagree.
_SAME, _DIFFERENT = 0.98, 0.8
_KMEANS_BUDGET = 3e5  # rows × columns × clusters, over all runs


def _lead(first: Candidate, second: Candidate) -> float:
    """The difference of the log-likelihoods, in standard errors of a sum over the rows."""
    gaps = first.fit.log_densities - second.fit.log_densities
    return float(gaps.sum() / (np.sqrt(len(gaps)) * gaps.std() + 1e-6))


def _lead_over(sample: Sample, best: Candidate, rival: Candidate) -> float:
    """The lead of ``best``, unless one of the two fits has found a gap that the other has not."""
    lost = np.bincount(best.labels[rival.labels < 0] + 1, minlength=len(best.sizes) + 1)[1:]
    if (2 * lost > best.sizes).any() or joins_distinct_clusters(sample, best.labels, rival.labels):
        return np.inf
    return 0.0 if joins_distinct_clusters(sample, rival.labels, best.labels) else _lead(best, rival)


def _agreement(first: Ints, second: Ints) -> float:
    """The adjusted Rand index over the rows that both put in a cluster.

    scikit-learn's checks its input, which would take a third of a search's time.
    """
    both, width = (first >= 0) & (second >= 0), second.max() + 1
    if both.sum() < 2:
        return 0.0
    first, second = first[both], second[both]
    joint, one, other = (
        float(np.bincount(z) @ (np.bincount(z) - 1))
        for z in (first * width + second, first, second)
    )
    chance = one * other / (len(first) * (len(first) - 1))
    most = (one + other) / 2
    return (joint - chance) / (most - chance) if most > chance else 1.0


def are_alike(first: Ints, second: Ints) -> bool:
    """Whether two partitions have the same clusters, apart from rows at their borders."""
    return _agreement(first, second) >= _DIFFERENT


def has_close_rival(chosen: Candidate, others: list[Candidate]) -> bool:
    """Whether another partition is more likely than the chosen one, or hardly less."""
    return any(
        not other.rank[0]
        and _lead(chosen, other) < _SLIGHT_LEAD
        and not are_alike(chosen.labels, other.labels)
        for other in others
        if other is not chosen
    )


def _standardised(points: Floats) -> Floats:
    spread = points.std(axis=0)
    return points / np.where(spread > 0, spread, 1)


def choose_maximum(
    sample: Sample, leader: Candidate, partitions: list[Ints], seed: int
) -> Candidate:
    """``leader``, or a fit from one of ``partitions`` that is as likely and more compact."""
    model, n_clusters, n = leader.fit.model, len(leader.sizes), len(sample.scaled)
    # Compactness is measured on the leader's rows, so that covering outliers earns nothing.
    numbers = np.flatnonzero(leader.labels >= 0)
    if n_clusters == 1 or len(numbers) <= n_clusters:
        return leader
    numbers = numbers[np.argsort(sample.centrality[numbers])]
    points = _standardised(sample.scaled[numbers])
    n_starts = int(np.clip(_KMEANS_BUDGET / (points.size * n_clusters), 1, 10))
    by_kmeans = np.full(n, -1)
    by_kmeans[numbers] = kmeans(points, n_clusters, np.random.default_rng(seed), n_starts)

    fits, tried = [leader], [leader.labels]
    for labels in [by_kmeans, *partitions]:
        if all(_agreement(labels, other) < _SAME for other in tried):
            tried.append(labels)
            fit = fit_partition(sample, model, labels, n_clusters, sample.rough_tolerance)
            if fit and not fit.rank[0]:
                fits.append(fit)
    best = min(fits, key=lambda fit: fit.rank)
    leads = [0.0 if fit is best else _lead_over(sample, best, fit) for fit in fits]
    close = [(fit, lead) for fit, lead in zip(fits, leads, strict=True) if lead < _DECISIVE_LEAD]
    if len(close) == 1:
        return best._replace(disputed=leader.disputed or has_close_rival(best, fits))
    spreads = []
    for fit, _ in close:
        nearest = model.restore(sample.data, fit.fit.components.without_noise()).members.labels_of(
            n
        )
        scatters = labelled_moments(points, nearest[numbers], n_clusters).scatters
        spreads.append(np.einsum("gaa->", scatters))
    level = [i for i, (_, lead) in enumerate(close) if lead < _CLEAR_LEAD]
    least = min(level, key=lambda i: spreads[i])
    chosen = close[least][0]
    # A rival that is more compact raises a doubt even where it is clearly less likely.
    tighter = [
        fit for (fit, _), spread in zip(close, spreads, strict=True) if spread < spreads[least]
    ]
    disputed = leader.disputed or has_close_rival(chosen, fits)
    return chosen._replace(
        disputed=disputed or not all(are_alike(chosen.labels, fit.labels) for fit in tighter)
    )
