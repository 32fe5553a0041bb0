"""A rival's checked input, and the way back from its working rows to the user's table."""

from typing import Any, NamedTuple

import numpy as np

from oclust_stats._inputs import (
    DROPPED,
    Scaling,
    Table,
    as_seed,
    check_cluster_count,
    check_flag,
    check_n_jobs,
    read_table,
    scaling_for,
)
from oclust_stats._models import FullComponents
from oclust_stats._search import Init, named_partition, read_init
from oclust_stats._typing import Bools, Floats, Ints, Seed
from oclust_stats.comparators._result import ComparatorResult
from oclust_stats.errors import InputError


class Problem(NamedTuple):
    table: Table
    scaling: Scaling
    values: Floats  # centred, and standardised if that was asked for
    n_clusters: int
    init: Init
    seed: int
    n_jobs: int | None

    def keeping(self, kept: Bools) -> "Problem":
        """The problem that is left for a method which removes its outliers first."""
        init = self.init if isinstance(self.init, str) else self.init[kept]
        if not isinstance(init, str) and len(np.unique(init[init >= 0])) < self.n_clusters:
            raise InputError(
                "Every row of one of the clusters in init was removed as an outlier, so that "
                'cluster has no start. Use fewer clusters, or init="auto".'
            )
        return self._replace(values=self.values[kept], init=init)

    def partition(self) -> Ints | None:
        """The starting labels that were given or named, or None for ``init="auto"``."""
        if not isinstance(self.init, str):
            return self.init
        if self.init == "auto":
            return None
        return named_partition(self.values, self.n_clusters, self.init, self.seed)

    def by_input_row(self, values: np.ndarray, dropped: float = np.nan) -> np.ndarray:
        spread = np.full(self.table.n_rows, dropped, dtype=values.dtype)
        spread[self.table.positions] = values
        return spread

    def in_units_of_table(self, means: Floats) -> Floats:
        return means * self.scaling.scale + self.scaling.centre

    def parameters(self, components: FullComponents) -> dict[str, Any]:
        scale = self.scaling.scale
        return {
            "weights": components.sizes / (components.sizes.sum() + components.noise[0]),
            "means": self.in_units_of_table(components.means),
            "covariances": components.covariances * np.outer(scale, scale),
        }

    def result(self, method: str, labels: Ints, **estimates: Any) -> ComparatorResult:
        return ComparatorResult(
            method, self.by_input_row(labels.astype(np.int64), DROPPED), estimates
        )


def read_problem(
    X: Any,
    n_clusters: int,
    init: Any,
    standardize: bool,
    missing: str,
    rng: Seed,
    n_jobs: int | None,
) -> Problem:
    n_clusters = check_cluster_count(n_clusters)
    standardize = check_flag("standardize", standardize)
    seed, n_jobs = as_seed(rng), check_n_jobs(n_jobs)
    table = read_table(X, missing=missing)
    init = read_init(init, table, [n_clusters])
    scaling = scaling_for(table.values, standardize=standardize and len(table.values) > 1)
    # A constant column does no harm to the methods that only measure distances.
    scaling.scale[scaling.scale == 0] = 1.0
    return Problem(table, scaling, scaling.apply(table.values), n_clusters, init, seed, n_jobs)
