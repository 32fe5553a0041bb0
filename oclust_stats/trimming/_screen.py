"""The gross screen: rows so far from every cluster that they would only distort the first fit."""

import numpy as np

from oclust_stats._typing import Floats, Ints
from oclust_stats.mixture._components import Components
from oclust_stats.mixture._em import Collapsed, run_em
from oclust_stats.mixture._estep import memberships
from oclust_stats.mixture._models import Model
from oclust_stats.mixture._rows import Rows
from oclust_stats.trimming._reference import outside_differences, outside_tails

# Both are the number of rows as far out that clean data of this size would hold, on average.
_ORDINARY = 0.5
_GROSS = 1e-4
_MAX_ROUNDS = 4
_CHUNK = 1 << 14


def _assess(
    model: Model, components: Components, sizes: Ints, values: Floats
) -> tuple[Floats, Floats]:
    """Each row's tail probability in its nearest cluster, and its least y."""
    tails, y = np.empty(len(values)), np.empty(len(values))
    for first in range(0, len(values), _CHUNK):
        part = slice(first, first + _CHUNK)
        distances = components.squared_distances(values[part])
        nearest = distances.argmin(axis=1)
        tails[part] = outside_tails(model, components, sizes, distances.min(axis=1), nearest)
        y[part] = outside_differences(model, components, sizes, distances).min(axis=1)
    return tails, y


def screen(
    rows: Rows, model: Model, start: Components, level: float, n_jobs: int | None
) -> tuple[Ints, Components]:
    """The gross slots, worst first, and the components of the other rows.

    The suspects are the rows that the start's background took. Ordinary ones go back and the
    clusters are refitted, which undoes the start's trimming. The last test is made only once:
    repeating it would let a sparse cluster grow through the noise around it.
    """
    members = memberships(rows, start)
    n, n_clusters = len(members.slots), len(start.sizes)
    suspects = members.slots[members.labels < 0]
    components = start.without_noise()
    sizes = np.bincount(members.labels + 1, minlength=n_clusters + 1)[1:]
    least = model.min_cluster_rows(rows.values.shape[1])
    for round_number in range(_MAX_ROUNDS):
        if len(suspects) == 0:
            return suspects, components
        try:
            components = run_em(
                rows.without(suspects), model, components, tolerance=1e-2, n_jobs=n_jobs
            ).components
            sizes = np.rint(components.sizes).astype(np.int64)
        except Collapsed:
            pass  # the start's components still say which rows are far
        tails, y = _assess(model, components, np.maximum(sizes, least), rows.values[suspects])
        unusual = n * tails < _ORDINARY
        if unusual.all() or round_number == _MAX_ROUNDS - 1:
            break
        suspects = suspects[unusual]
    gross = n * tails < min(_GROSS, level / 10)
    suspects, y = suspects[gross], y[gross]
    return suspects[np.lexsort((rows.origins[suspects], -y))], components
