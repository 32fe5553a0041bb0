"""Components from a hard partition, with its slopes and its shares of the levels."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from oclust_stats._data import Data
from oclust_stats._inputs import Facts
from oclust_stats._models.elliptical.em import (
    PSEUDO_COUNT,
    FullComponents,
    Structure,
    components_from_labels,
    rows_of,
)
from oclust_stats._typing import Floats, Ints

_RIDGE = 1e-6  # of a row; a slope that a cluster says nothing about is the pooled one


def _slopes(values: Floats, facts: Facts, labels: Ints, n_clusters: int) -> Floats:
    """By least squares within the clusters, in which a gap is at its cluster's mean."""
    design, ridge = facts.design, _RIDGE * np.eye(facts.design.shape[1])
    squares = np.zeros((n_clusters, *ridge.shape))
    products = np.zeros((n_clusters, len(ridge), values.shape[1]))
    for g in range(n_clusters):
        if (own := labels == g).any():
            terms, seen = design[own] - design[own].mean(axis=0), ~np.isnan(rows := values[own])
            means = np.nansum(rows, axis=0) / np.maximum(seen.sum(axis=0), 1)
            squares[g], products[g] = terms.T @ terms, terms.T @ np.where(seen, rows - means, 0)
    pooled = np.linalg.solve(squares.sum(axis=0) + ridge, products.sum(axis=0))
    if facts.coding.slopes == "shared":
        return np.tile(pooled, (n_clusters, 1, 1))
    return np.asarray(pooled + np.linalg.solve(squares + ridge, products - squares @ pooled))


def less_slopes(values: Floats, facts: Facts, labels: Ints, slopes: Floats) -> Floats:
    """Each labelled row, less its covariates times its cluster's slopes."""
    adjusted = values.copy()
    for g, own in enumerate(slopes):
        adjusted[labels == g] -= facts.design[labels == g] @ own
    return adjusted


def without_effects(values: Floats, facts: Facts | None, labels: Ints) -> Floats:
    """The labelled rows less what any covariates explain within their clusters."""
    if not (facts and facts.coding.covariates):
        return values
    return less_slopes(values, facts, labels, _slopes(values, facts, labels, labels.max() + 1))


def _agreeing(labels: Ints, known: Ints, n_clusters: int) -> Ints:
    """The same partition, numbered as the known groups are, and with their rows in them."""
    both = (labels >= 0) & (known >= 0)
    counts = np.bincount(labels[both] * n_clusters + known[both], minlength=n_clusters**2)
    # Of equal numberings, the one that was given is kept.
    agreement = counts.reshape(n_clusters, -1) + np.eye(n_clusters) / (2 * n_clusters)
    numbers = np.append(linear_sum_assignment(agreement, maximize=True)[1], -1)
    return np.where(both, known, numbers[labels])


def _log_shares(facts: Facts, labels: Ints, n_clusters: int) -> Floats:
    parts = []
    for levels, count in zip(facts.levels.T, facts.coding.level_counts, strict=True):
        seen = (labels >= 0) & (levels >= 0)
        counts = np.bincount(labels[seen] * count + levels[seen], minlength=n_clusters * count)
        smoothed = counts.reshape(n_clusters, count) + PSEUDO_COUNT
        parts.append(np.log(smoothed / smoothed.sum(axis=1, keepdims=True)))
    return np.hstack(parts)


def informed_start(
    data: Data,
    structure: Structure,
    labels: Ints,
    n_clusters: int,
    eta: float,
    pseudo_rows: float | None,
) -> FullComponents:
    """As ``components_from_labels``. Weights are left to EM."""
    facts, rows, effects = data.facts, rows_of(data), {}
    assert facts is not None
    labels = np.where(data.kept, labels, -1)
    if facts.coding.groups:
        labels = _agreeing(labels, facts.known, n_clusters)
    if facts.coding.categories:
        effects["log_shares"] = _log_shares(facts, labels, n_clusters)
    if facts.coding.covariates:
        effects["slopes"] = _slopes(data.table, facts, labels, n_clusters)
        rows = rows._replace(values=less_slopes(data.table, facts, labels, effects["slopes"]))
    start = components_from_labels(rows, structure, labels, n_clusters, eta, pseudo_rows)
    return start._replace(**effects)
