"""Mean-shift outlier filtering, followed by random-swap clustering."""

from typing import Any

import numpy as np

from oclust_stats._inputs import OUTLIER, check_integer, count_distinct_rows
from oclust_stats._search import kmeans
from oclust_stats._typing import Floats, Seed
from oclust_stats.comparators._neighbours import nearest_rows
from oclust_stats.comparators._problem import read_problem
from oclust_stats.comparators._result import ComparatorResult
from oclust_stats.comparators._swap import random_swap
from oclust_stats.errors import TooFewRowsError


def _moves(values: Floats, n_neighbors: int, n_shifts: int, n_jobs: int | None) -> Floats:
    """How far each row ends from where it began."""
    shifted = values
    for _ in range(n_shifts):
        parts = nearest_rows(shifted, n_neighbors + 1, n_jobs)
        shifted = np.vstack([shifted[near[:, 1:]].mean(axis=1) for _, near in parts])
    return np.linalg.norm(shifted - values, axis=1)


def mean_shift(
    X: Any,
    n_clusters: int,
    *,
    n_neighbors: int = 30,
    n_shifts: int = 3,
    n_swaps: int = 5000,
    init: Any = "auto",
    standardize: bool = False,
    missing: str = "raise",
    rng: Seed = 0,
    n_jobs: int | None = None,
) -> ComparatorResult:
    """Remove the rows that mean shifts move far, and cluster the rest (Fränti and Yang, 2018).

    Each row is moved to the mean of its nearest neighbours, several times. A row that ends
    further from its start than the standard deviation of all such moves is an outlier. The
    others are clustered where they began, by random swap, which minimises k-means' objective.
    The threshold relies on far outliers to widen it: without any, it flags many ordinary rows.

    Parameters
    ----------
    X : array_like or DataFrame of shape (n, p)
        Numeric measurements, one observation a row.
    n_clusters : int
        The number of clusters.
    n_neighbors : int, default 30
        The number of other rows in each mean. It should be below the smallest cluster's size.
    n_shifts : int, default 3
        The number of times that the rows are moved.
    n_swaps : int, default 5000
        The trials of random swap, each with two k-means iterations.
    init : {"auto", "ward", "kmeans"} or array_like, default "auto"
        How to start, or a starting label for each row (negative for none).
    standardize : bool, default False
        Whether to divide each column by its standard deviation first, as :func:`oclust` does.
    missing : {"raise", "drop"}, default "raise"
        With "drop", a row with a missing value is left out and labelled -2.
    rng : int or numpy.random.Generator, default 0
        The seed of the start and the swaps.
    n_jobs : int, optional
        The number of workers, as in scikit-learn. It never changes the answer.

    Returns
    -------
    ComparatorResult
        Its estimates are ``means``, each row's ``moves``, their ``threshold``, and ``inertia``,
        the kept rows' sum of squared distances to their means. The last three are in standard
        deviations if ``standardize`` is set.

    Examples
    --------
    >>> import oclust_stats as ocs
    >>> X = ocs.datasets.blue_crabs(carapace_length=-15).data
    >>> 24 in ocs.comparators.mean_shift(X, 2).outliers
    True
    """
    n_neighbors = check_integer("n_neighbors", n_neighbors, minimum=1)
    n_shifts = check_integer("n_shifts", n_shifts, minimum=1)
    n_swaps = check_integer("n_swaps", n_swaps, minimum=0)
    problem = read_problem(X, n_clusters, init, standardize, missing, rng, n_jobs)
    n, n_clusters = len(problem.values), problem.n_clusters
    if n <= n_neighbors:
        raise TooFewRowsError(
            f"X has {n} row(s), so none has {n_neighbors} neighbours. Lower n_neighbors."
        )
    moves = _moves(problem.values, n_neighbors, n_shifts, problem.n_jobs)
    threshold = float(moves.std(ddof=1))
    kept = moves <= threshold
    if (n_distinct := count_distinct_rows(problem.values[kept], n_clusters)) < n_clusters:
        raise TooFewRowsError(
            f"The mean shifts flagged {n - kept.sum():,} of {n:,} rows and left {n_distinct} "
            f"distinct one(s), too few for {n_clusters} cluster(s). That happens where all rows "
            "move alike: with more neighbours than a cluster has rows, or in many columns without "
            "far outliers. Lower n_neighbors, or use another method."
        )
    rest = problem.keeping(kept)
    generator, start = np.random.default_rng(problem.seed), rest.partition()
    if start is None:
        start = kmeans(rest.values, n_clusters, generator, n_starts=10)
    means, found, inertia = random_swap(rest.values, start, n_clusters, n_swaps, generator)
    labels = np.full(n, OUTLIER)
    labels[kept] = found
    return problem.result(
        "mean_shift",
        labels,
        means=problem.in_units_of_table(means),
        moves=problem.by_input_row(moves),
        threshold=threshold,
        inertia=inertia,
    )
