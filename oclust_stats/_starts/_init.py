"""The ``init`` option: a first partition of the rows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from oclust_stats._em import Collapsed, Components, Model, components_from_labels
from oclust_stats._inputs import Table, check_choice, check_pairwise
from oclust_stats._starts._background import draw_sample
from oclust_stats._starts._filling import without_gaps
from oclust_stats._starts._kmeans import kmeans
from oclust_stats._starts._search import search
from oclust_stats._typing import Floats, Ints
from oclust_stats.errors import CollapseError, InputError

Init = str | Ints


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


def robust_start(
    values: Floats,
    n_clusters: int,
    model: Model,
    *,
    spare_rows: float,
    seed: int,
    n_jobs: int | None = None,
) -> Components:
    """Components that outliers have not shaped, with the background that took the outliers."""
    sample = draw_sample(values, n_clusters, seed)
    (best,) = search(sample, n_clusters, [model], spare_rows=spare_rows, seed=seed, n_jobs=n_jobs)
    if best is not None:
        return best.fit.components.largest_first()
    # With few rows a column, the background can strip every cluster until it collapses.
    labels = named_partition(sample.scaled, n_clusters, "kmeans", seed)
    try:
        return components_from_labels(sample.rows, model, labels, n_clusters)
    except Collapsed:
        raise collapse_error(model, n_clusters) from None
