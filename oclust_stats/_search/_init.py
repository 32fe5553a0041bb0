"""The ``init`` option: a first partition of the rows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from oclust_stats._inputs import Table, check_choice, check_pairwise
from oclust_stats._models import without_gaps
from oclust_stats._search._kmeans import kmeans
from oclust_stats._typing import Floats, Ints
from oclust_stats.errors import InputError

Init = str | Ints


def read_init(init: object, table: Table, counts: Sequence[int]) -> Init:
    """A method's name, or one label for each complete row, numbered from 0 (-1: in no cluster)."""
    if isinstance(init, str) or init is None:
        name = check_choice("init", init, ("auto", "ward", "kmeans"))
        if name == "ward":
            check_pairwise(len(table.values), 'init="ward"', 'init="auto" or init="kmeans"')
        return name
    if len(counts) > 1:
        raise InputError("Starting labels fix the number of clusters. Give n_clusters one value.")
    given, n_clusters = np.asarray(init), counts[0]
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


def as_memberships(labels: Ints, n_clusters: int) -> Floats:
    """A line for each label, which is all zero for a negative one."""
    return (labels[:, None] == np.arange(n_clusters)).astype(np.float64)
