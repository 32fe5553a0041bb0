"""The gross screen: rows so far from every cluster that they would only distort the first fit."""

from contextlib import suppress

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
_HEAVY = 3  # rows of the clusters that are themselves as far out
_GAP = 2.0  # a ratio of squared distances
_MAX_ROUNDS = 4
_CHUNK = 1 << 14


def _assess(model: Model, components: Components, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row's squared distance and tail probability in its nearest cluster, and its least y."""
    least = model.min_cluster_rows(values.shape[1])
    sizes = np.maximum(np.rint(components.sizes).astype(np.int64), least)
    parts = []
    for first in range(0, len(values), _CHUNK):
        distances = components.squared_distances(values[first : first + _CHUNK])
        nearest, own = distances.argmin(axis=1), distances.min(axis=1)
        tails = outside_tails(model, components, sizes, own, nearest)
        y = outside_differences(model, components, sizes, distances).min(axis=1)
        parts.append((own, tails, y))
    own, tails, y = map(np.concatenate, zip(*parts, strict=True))
    return own, tails, y


def _end_of_tail(distances: Floats, reach: float) -> float:
    """Follow the squared distances outwards from ``reach`` to the first clear gap."""
    for distance in np.sort(distances):
        if distance > _GAP * reach:
            break
        reach = max(reach, distance)
    return reach


def screen(
    rows: Rows, model: Model, start: Components, level: float, n_jobs: int | None
) -> tuple[Ints, Components]:
    """The gross slots, worst first, and the components of the other rows.

    The suspects are the rows that the start's background took. Ordinary ones go back and the
    clusters are refitted, which undoes the start's trimming. The last test is made only once:
    repeating it would let a sparse cluster grow through the noise around it.
    """
    members = memberships(rows, start)
    n, inside = len(members.slots), members.labels >= 0
    suspects, components = members.slots[~inside], start.without_noise()
    for round_number in range(_MAX_ROUNDS):
        if len(suspects) == 0:
            return suspects, components
        with suppress(Collapsed):  # the start's components still say which rows are far
            others = rows.without(suspects)
            components = run_em(others, model, components, tolerance=1e-2, n_jobs=n_jobs).components
        distances, tails, y = _assess(model, components, rows.values[suspects])
        unusual = n * tails < _ORDINARY
        if unusual.all() or round_number == _MAX_ROUNDS - 1:
            break
        suspects = suspects[unusual]
    limit = min(_GROSS, level / 10) / n
    gross = tails < limit

    # Where the clusters' own rows fail that test their tails are heavy, and a normal tail
    # probability decides nothing. Then only the rows beyond the end of those tails are gross.
    unlikeliest = members.slots[inside][np.argsort(members.log_densities[inside])[:256]]
    own_distances, own_tails, _ = _assess(model, components, rows.values[unlikeliest])
    if np.sum(own_tails < limit) >= _HEAVY:
        gross &= distances > _end_of_tail(distances, own_distances.max())
    suspects, y = suspects[gross], y[gross]
    return suspects[np.lexsort((rows.origins[suspects], -y))], components
