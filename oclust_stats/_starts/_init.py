"""The ``init`` option: a first partition of the rows."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain

import numpy as np
import pandas as pd

from oclust_stats._em import (
    Collapsed,
    Components,
    Model,
    components_from_labels,
    memberships,
    run_em,
)
from oclust_stats._inputs import Table, check_choice, check_pairwise
from oclust_stats._starts._background import Sample, Start, draw_sample, refine
from oclust_stats._starts._filling import without_gaps
from oclust_stats._starts._kmeans import kmeans
from oclust_stats._starts._partitions import plain_partitions
from oclust_stats._starts._search import search
from oclust_stats._typing import Floats, Ints
from oclust_stats.errors import CollapseError, InputError

Init = str | Ints

_MAX_REPAIRS = 4


def read_init(init: object, table: Table, n_clusters: int) -> Init:
    """A method's name, or one label for each complete row, numbered from 0 (-1: in no cluster)."""
    if isinstance(init, str) or init is None:
        name = check_choice("init", init, ("auto", "ward", "kmeans"))
        if name == "ward":
            check_pairwise(len(table.values), 'init="ward"', 'init="auto" or init="kmeans"')
        return name
    given = np.asarray(init)
    if given.shape != (table.n_rows,):
        raise InputError(
            f"init has shape {given.shape}, but X has {table.n_rows} rows. Give one label a row, "
            "or one of 'auto', 'ward' and 'kmeans'."
        )
    given = given[table.positions]
    if given.dtype.kind in "if":
        given = np.where(given < 0, np.nan, given)
    labels, names = pd.factorize(given, sort=True)
    if len(names) != n_clusters:
        raise InputError(
            f"init holds {len(names)} distinct labels, but n_clusters is {n_clusters}. Give each "
            "cluster a label, and -1 to rows that start in none."
        )
    return labels.astype(np.int64)


def named_partition(values: Floats, n_clusters: int, name: str, seed: int) -> Ints:
    """The labels of Ward's tree or of k-means."""
    values = without_gaps(values)
    if name == "kmeans":
        return kmeans(values, n_clusters, np.random.default_rng(seed), n_starts=10)
    from scipy.cluster.hierarchy import fcluster, ward

    clusters = fcluster(ward(values), n_clusters, "maxclust")
    return pd.factorize(clusters)[0].astype(np.int64)


def collapse_error(model: Model, n_clusters: int) -> CollapseError:
    simpler = "" if model.name == "EII" else "a model that shares more (EII shares most), "
    return CollapseError(
        f"One of {n_clusters} {model.name} component(s) collapsed: it kept too few rows, or rows "
        "that are identical or constant in some direction, so its covariance is singular. Try "
        f"fewer clusters, {simpler}another init, or dropping "
        "columns that take only a few values. A sentinel code left in the fit does this too."
    )


def searched_starts(
    values: Floats,
    n_clusters: int,
    models: Sequence[Model],
    *,
    spare_rows: float,
    seed: int,
    n_jobs: int | None = None,
) -> list[Components | None]:
    """A start with a background for each of ``models``, or None where every start collapses."""
    sample = draw_sample(values, n_clusters, seed)
    found = search(sample, n_clusters, models, spare_rows=spare_rows, seed=seed, n_jobs=n_jobs)
    return [best.fit.components.largest_first() if best else None for best in found]


def find_start(
    values: Floats,
    n_clusters: int,
    model: Model,
    *,
    spare_rows: float,
    seed: int,
    n_jobs: int | None = None,
    labels: Ints | None = None,
) -> Start:
    """Components that outliers have not shaped, with the background that took the outliers."""
    sample = draw_sample(values, n_clusters, seed)
    (best,) = search(
        sample, n_clusters, [model], spare_rows=spare_rows, seed=seed, n_jobs=n_jobs, labels=labels
    )
    if best is not None:
        return Start(model, best.fit.components.largest_first(), best.disputed)
    # With few rows a column, the background can strip every cluster until it collapses.
    for components in _plain_starts(sample, n_clusters, model, seed):
        return Start(model, components)
    raise collapse_error(model, n_clusters)


def robust_start(
    values: Floats,
    n_clusters: int,
    model: Model,
    *,
    spare_rows: float,
    seed: int,
    n_jobs: int | None = None,
) -> Components:
    """The components of ``find_start``."""
    return find_start(
        values, n_clusters, model, spare_rows=spare_rows, seed=seed, n_jobs=n_jobs
    ).components


def _plain_starts(sample: Sample, n_clusters: int, model: Model, seed: int) -> Iterator[Components]:
    for labels in plain_partitions(sample, n_clusters, seed):
        with suppress(Collapsed):
            yield components_from_labels(sample.rows, model, labels, n_clusters)


def _repaired(sample: Sample, model: Model, start: Components) -> Components | None:
    """EM with no background, where a component that loses its rows moves to the worst-fitted ones.

    Outliers that stay in the fit widen the clusters, until one component covers its neighbour's.
    """
    (n_clusters, p), n = start.means.shape, len(sample.scaled)
    least = max(model.min_cluster_rows(p), min(p + 2, n // (2 * n_clusters)))
    with suppress(Collapsed):
        for _ in range(_MAX_REPAIRS):
            start = run_em(sample.rows, model, start, tolerance=1e-3, max_iterations=500).components
            members = memberships(sample.rows, start)
            labels, fitted = members.labels_of(n), members.in_row_order(members.log_densities)
            starved = np.flatnonzero(np.bincount(labels, minlength=n_clusters) < least)
            if len(starved) == 0:
                return start
            for g in starved:
                distances = ((sample.scaled - sample.scaled[fitted.argmin()]) ** 2).sum(axis=1)
                near = np.argsort(distances)[: n // (2 * n_clusters)]
                labels[near[: max(3 * least, len(near) // 8)]], fitted[near] = g, np.inf
            start = components_from_labels(sample.rows, model, labels, n_clusters)
    return None


def plain_starts(
    values: Floats, model: Model, failed: Components, seed: int
) -> Iterator[Components]:
    """Varied starts with no background, for when EM collapses from the one that ``failed``."""
    n_clusters = len(failed.sizes)
    sample = draw_sample(values, n_clusters, seed)
    for start in chain([failed], _plain_starts(sample, n_clusters, model, seed)):
        if repaired := _repaired(sample, model, start):
            yield repaired


def is_better_start(values: Floats, model: Model, new: Components, old: Components) -> bool:
    """Whether ``new``, with a background, has a lower BIC on these rows than ``old`` with none."""
    sample = draw_sample(values, len(new.sizes), seed=0)
    # The new start may not have seen all of these rows, so its background is fitted again.
    new = new._replace(noise=np.array([0.05 * new.sizes.sum(), sample.log_background]))
    refined = refine(sample, model, new)
    loglik = run_em(sample.rows, model, old, max_iterations=0).loglik
    return refined is not None and refined.fit.loglik - loglik > np.log(len(sample.scaled)) / 2
