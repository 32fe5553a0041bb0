"""The gross screen: rows so far from every cluster that they would only distort the first fit."""

from contextlib import suppress

import numpy as np
from scipy.special import chdtri

from oclust_stats._em import (
    Collapsed,
    Components,
    Memberships,
    Model,
    Moments,
    Rows,
    memberships,
    observed_cells,
    run_em,
)
from oclust_stats._typing import Floats, Ints

# Both are the number of rows as far out that clean data of this size would hold, on average.
_ORDINARY = 0.5
_GROSS = 1e-4
_HEAVY = 3  # rows of the clusters that are themselves as far out
_GAP = 2.0  # a ratio of squared distances
_SWOLLEN = 4.0  # a ratio of variances
_CROWD = 10  # rows
_MAX_ROUNDS = 4
_CHUNK = 1 << 14


def _assess(model: Model, components: Components, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row's squared distance and tail probability in its nearest cluster, and its least y."""
    least = model.min_cluster_rows(values.shape[1])
    sizes = np.maximum(np.rint(components.sizes).astype(np.int64), least)
    law, parts = model.law(components, sizes), []
    for first in range(0, len(values), _CHUNK):
        part = values[first : first + _CHUNK]
        distances, cells = components.squared_distances(part), observed_cells(part)
        nearest, own = distances.argmin(axis=1), distances.min(axis=1)
        tails = law.outside_tails(own, nearest, cells)
        y = law.outside_differences(distances, cells).min(axis=1)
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


def is_diffuse(moments: Moments, g: int) -> bool:
    """Whether component g's rows have several times the variance of the other clusters."""
    sizes, scatters = moments.sizes, moments.scatters
    if len(sizes) == 1:
        return False
    others = np.delete(scatters, g, axis=0).sum(axis=0) / (sizes.sum() - sizes[g])
    ratio = np.trace(np.linalg.pinv(others) @ scatters[g]) / (sizes[g] - 1) / len(others)
    return bool(ratio > _SWOLLEN)


def spans_others(components: Components, g: int) -> bool:
    """Whether component g covers half of the other clusters, as one fitted to noise does."""
    distances = np.delete(components.squared_distances(components.means)[:, g], g)
    return bool(np.mean(distances < chdtri(components.means.shape[1], 0.01)) >= 0.5)


def _take_a_component(
    rows: Rows, model: Model, start: Components, kept_suspects: Ints, n_jobs: int | None
) -> bool:
    """Whether, in a fit to ``rows``, one component swells to gather the suspects of the others."""
    if len(kept_suspects) < _CROWD:
        return False
    try:
        fit = run_em(rows, model, start, tolerance=1e-3, n_jobs=n_jobs).components
    except Collapsed:
        return False
    growth = (fit.log_determinants - start.log_determinants) / start.means.shape[1]
    values, g = rows.values[kept_suspects[:_CHUNK]], growth.argmax()
    before, after = (mixture.squared_distances(values).argmin(axis=1) for mixture in (start, fit))
    gathered = np.sum((after == g) & (before != g))
    return bool(growth[g] > np.log(_SWOLLEN) and gathered >= max(_CROWD, len(values) / 3))


def screen(
    rows: Rows, model: Model, start: Components, level: float, n_jobs: int | None
) -> tuple[Ints, Components]:
    """The gross rows, worst first, and the components of the other rows.

    The suspects are the rows that the start's background took. Only the farthest are gross,
    unless the rest would take a component: no later step could then tell them from a cluster.
    """
    members, clusters = memberships(rows, start), start.without_noise()
    suspects = members.rows[members.labels < 0]
    gross, components = _farthest(rows, model, start, members, level, n_jobs)
    kept_suspects = np.setdiff1d(suspects, gross)
    # A background with over a quarter of the rows may just be evenly spread data.
    if 4 * len(suspects) > len(members.rows) or not _take_a_component(
        rows.without(gross), model, clusters, kept_suspects, n_jobs
    ):
        return gross, components
    y = _assess(model, clusters, rows.values[suspects])[2]
    return suspects[np.lexsort((suspects, -y))], clusters


def _farthest(
    rows: Rows,
    model: Model,
    start: Components,
    members: Memberships,
    level: float,
    n_jobs: int | None,
) -> tuple[Ints, Components]:
    """The suspects that no clean table would hold, worst first, and the others' components.

    Ordinary suspects go back and the clusters are refitted, which undoes the start's trimming.
    The last test is made only once: repeating it would let a sparse cluster grow through the
    noise around it.
    """
    n, inside = len(members.rows), members.labels >= 0
    suspects, components = members.rows[~inside], start.without_noise()
    if not inside.any():  # no cluster stands out from the background, so no row is far from one
        return suspects[:0], components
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
    unlikeliest = members.rows[inside][np.argsort(members.log_densities[inside])[:256]]
    own_distances, own_tails, _ = _assess(model, components, rows.values[unlikeliest])
    if np.sum(own_tails < limit) >= _HEAVY:
        gross &= distances > _end_of_tail(distances, own_distances.max())
    suspects, y = suspects[gross], y[gross]
    return suspects[np.lexsort((suspects, -y))], components
