"""The gross screen: rows so far from every cluster that they would only distort the first fit."""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, betaincinv, chdtri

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
from oclust_stats._starts import box_widths, far_groups, log_beta_cdf, log_subsets, without_gaps
from oclust_stats._typing import Bools, Floats, Ints
from oclust_stats.trimming._options import Settings

# Both are the number of rows as far out that clean data of this size would hold, on average.
_ORDINARY = 0.5
_GROSS = 1e-4
_TOO_MANY = 1e-2  # a probability
_HEAVY = 3  # rows of the clusters that are themselves as far out
_GAP = 2.0  # a ratio of squared distances
_SWOLLEN = 4.0  # a ratio of variances
CROWD = 10  # rows
_LEAST_BOX = 10  # standard deviations within clusters
_FEW = 0.02  # of the rows
_MAX_ROUNDS = 4
_CHUNK = 1 << 14


class _Assessment(NamedTuple):
    """Of rows that are not in the fit, each against its nearest cluster."""

    clusters: Ints
    distances: Floats  # squared
    tails: Floats
    y: Floats


def _closest_centres(components: Components, values: Floats) -> Ints:
    """Each row's nearest cluster by the pooled variances, which no flat cluster can distort."""
    variances = components.sizes @ np.diagonal(components.covariances, axis1=1, axis2=2)
    gaps = [np.nansum((values - mean) ** 2 / variances, axis=1) for mean in components.means]
    return np.argmin(gaps, axis=0)


def _assess(
    model: Model, components: Components, values: Floats, *, by_centres: bool = False
) -> _Assessment:
    least = model.min_cluster_rows(values.shape[1])
    sizes = np.maximum(np.rint(components.sizes).astype(np.int64), least)
    law, parts = model.law(components, sizes), []
    for first in range(0, len(values), _CHUNK):
        part = values[first : first + _CHUNK]
        distances, cells = components.squared_distances(part), observed_cells(part)
        nearest = _closest_centres(components, part) if by_centres else distances.argmin(axis=1)
        own = distances[np.arange(len(part)), nearest]
        tails = law.outside_tails(own, nearest, cells)
        y = law.outside_differences(distances, cells).min(axis=1)
        parts.append((nearest, own, tails, y))
    return _Assessment(*map(np.concatenate, zip(*parts, strict=True)))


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
    if len(kept_suspects) < CROWD:
        return False
    try:
        fit = run_em(rows, model, start, tolerance=1e-3, n_jobs=n_jobs).components
    except Collapsed:
        return False
    growth = (fit.log_determinants - start.log_determinants) / start.means.shape[1]
    values, g = rows.values[kept_suspects[:_CHUNK]], growth.argmax()
    # A t cluster reaches them with less swelling, and takes its neighbours' own rows on the way.
    gained = fit.sizes[g] - start.sizes[g] - len(kept_suspects)
    if start.eta and growth[g] > np.log(_SWOLLEN) / 2 and gained > start.sizes[g] / 2:
        return True
    before, after = (mixture.squared_distances(values).argmin(axis=1) for mixture in (start, fit))
    gathered = np.sum((after == g) & (before != g))
    return bool(growth[g] > np.log(_SWOLLEN) and gathered >= max(CROWD, len(values) / 3))


def _background_share(rows: Rows, start: Components) -> Ints:
    """The unlikeliest rows, as many as the background has.

    t tails reach so far that the suspects are too few: those left would still swell a cluster.
    """
    members = memberships(rows, start)
    return members.rows[np.argsort(members.log_densities, kind="stable")[: round(start.noise[0])]]


def _with_roomy_box(rows: Rows, start: Components) -> Components:
    """In a bounded column a box beats any cluster, which says nothing of the rows that it takes."""
    variances = np.diagonal(start.covariances, axis1=1, axis2=2)
    spreads = np.sqrt(np.average(variances, axis=0, weights=start.sizes))
    widening = np.log(np.maximum(_LEAST_BOX * spreads / box_widths(rows), 1)).sum()
    return start._replace(noise=start.noise - [0, widening])


def _passing_for_tails(
    rows: Rows, settings: Settings, start: Components, kept_suspects: Ints
) -> Ints:
    """A crowd of suspects that, left among t clusters, would lower ν until none is extreme.

    If they are too evenly spread for a tail, the fit with a background is much the better, and its
    tails are the ones to test them by.
    """
    none, n, p = kept_suspects[:0], rows.n_kept, rows.values.shape[1]
    if not start.eta or len(kept_suspects) < CROWD:
        return none
    fit = partial(run_em, rows, settings.model, tolerance=1e-2, n_jobs=settings.n_jobs)
    try:
        apart = fit(start).components
        gain = fit(_with_roomy_box(rows, apart)).loglik - fit(apart.without_noise()).loglik
    except Collapsed:
        return none
    if gain < (p + 0.5) * np.log(n):  # BIC, for the background's share and the ends of its box
        return none
    tails = _assess(settings.model, apart.without_noise(), rows.values[kept_suspects]).tails
    order, counts = np.argsort(tails, kind="stable"), np.arange(1, len(tails) + 1)
    count = counts[n * tails[order] <= settings.alpha * counts].max(initial=0)  # Benjamini-Hochberg
    return kept_suspects[order[:count]] if count >= CROWD else none


def _worst_first(model: Model, components: Components, rows: Rows, numbers: Ints) -> Ints:
    if len(numbers) == 0:
        return numbers
    return numbers[np.lexsort((numbers, -_assess(model, components, rows.values[numbers]).y))]


class Screened(NamedTuple):
    gross: Ints  # worst first, and no more than there is room for
    components: Components  # of the other rows
    n_left: int  # gross rows for which there was no room


def screen(rows: Rows, settings: Settings, start: Components) -> Screened:
    """The gross rows among the kept ones, as far as ``max_outliers`` allows.

    The suspects are the rows that the start's background took. Only the farthest are gross,
    unless the rest would take a component or lengthen the tails: no later step could then tell
    them from a cluster's rows. Nor could it find a group that hides by stretching a cluster, so
    such a group is gross too.
    """
    model, n_jobs, level = settings.model, settings.n_jobs, min(_GROSS, settings.alpha / 10)
    members, clusters = memberships(rows, start), start.without_noise()
    suspects = members.rows[members.labels < 0]
    gross, components = _farthest(rows, model, start, members, level, n_jobs)
    del members  # in a large table, these and the next would set the peak of memory
    kept, room = rows.without(gross), settings.max_outliers - (len(rows.values) - rows.n_kept)
    # A background with over a quarter of the rows may just be evenly spread data.
    others = np.setdiff1d(suspects, gross) if 4 * len(suspects) <= rows.n_kept else gross[:0]
    if _take_a_component(kept, model, clusters, others, n_jobs):
        gross = np.union1d(suspects, _background_share(rows, start)) if start.eta else suspects
        components, n_left = clusters, 0
    else:
        if len(crowd := _passing_for_tails(kept, settings, start, others)):
            gross, components = np.concatenate([gross, crowd]), clusters
            kept = rows.without(gross)
        grouped, without_groups = _grouped(kept, settings, components, level)
        # A part of a group would leave the rest as well hidden as before.
        n_left = len(grouped) * (len(gross) + len(grouped) > room)
        if not n_left:
            gross, components = np.concatenate([gross, grouped]), without_groups
    gross = _worst_first(model, components, rows, gross)
    return Screened(gross[:room], components, n_left + len(gross[room:]))


def _grouped(
    rows: Rows, settings: Settings, components: Components, level: float
) -> tuple[Ints, Components]:
    """The rows of far groups, and the components of the other rows."""
    model, labels = settings.model, memberships(rows, components).labels_of(len(rows.values))
    points = without_gaps(rows.values)
    grouped = far_groups(points, labels, rows.n_kept, level)
    if len(grouped) and len(components.sizes) > 1:
        # They may only be rows of another cluster, which a flat start has disowned.
        labels[grouped] = _closest_centres(components, points[grouped])
        grouped = np.intersect1d(grouped, far_groups(points, labels, rows.n_kept, level))
    if len(grouped):
        with suppress(Collapsed):
            others = rows.without(grouped)
            fit = run_em(others, model, components, tolerance=1e-2, n_jobs=settings.n_jobs)
            # That test is for Gaussian clusters. The model's own tails must not hold so many rows.
            # Without its few farthest rows ν is too high, and so few can hardly hide themselves.
            judged = fit
            if components.eta and len(grouped) < _FEW * rows.n_kept:
                judged = run_em(rows, model, components, tolerance=1e-2, n_jobs=settings.n_jobs)
            tails = _assess(model, judged.components, rows.values[grouped]).tails
            if bdtrc(len(tails) // 2, rows.n_kept, np.sort(tails)[len(tails) // 2]) < _TOO_MANY:
                # A few very far rows can carry a t cluster's own tail into their group.
                foreign = rows.n_kept * tails < _TOO_MANY * len(tails)
                return grouped[foreign] if components.eta else grouped, fit.components
    return grouped[:0], components


def _beyond_chance(
    model: Model, components: Components, suspects: _Assessment, level: float
) -> Bools:
    """Which suspects are too far out for the choice of suspects to be the cause.

    A small cluster has some subset that is nearly flat, and its other rows all look far from that.
    So a cluster's j nearest suspects are tested together, by the sum of their distances, against
    Bonferroni's bound over all subsets of j rows. The most that fail to stand out are ordinary.
    """
    (n_clusters, p), beyond = components.means.shape, np.ones(len(suspects.tails), dtype=bool)
    n = components.sizes.sum()
    for g in np.unique(suspects.clusters):
        own = np.flatnonzero(suspects.clusters == g)
        own, size = own[np.argsort(suspects.distances[own])], components.sizes[g]
        spare = min(size - model.min_cluster_rows(p), n - model.min_rows(n_clusters, p))
        freedom, counts = max(spare, 0) + 2, np.arange(1, len(own) + 1)
        # Each row's odds W / (1 - W), as its tail probability gives them under any model.
        tails = np.maximum(suspects.tails[own], 1e-300)
        odds = 1 / np.maximum(betaincinv(freedom / 2, p / 2, tails), 1e-200) - 1
        chances = log_beta_cdf(freedom / 2, counts * p / 2, 1 / (1 + odds.cumsum()))
        ordinary = chances + log_subsets(size + counts, counts) > np.log(level * size / n)
        beyond[own[: counts[ordinary].max(initial=0)]] = False
    return beyond


def _farthest(
    rows: Rows,
    model: Model,
    start: Components,
    members: Memberships,
    level: float,
    n_jobs: int | None,
) -> tuple[Ints, Components]:
    """The suspects that no clean table would hold, and the others' components.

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
        assessed = _assess(model, components, rows.values[suspects])
        unusual = n * assessed.tails < _ORDINARY
        if unusual.all() or round_number == _MAX_ROUNDS - 1:
            break
        suspects = suspects[unusual]
    gross = (n * assessed.tails < level) & _beyond_chance(model, components, assessed, level)
    if gross.any() and len(components.sizes) > 1:
        # A row can be so far from the flat part of its own cluster that another one is nearer.
        at_home = _assess(model, components, rows.values[suspects], by_centres=True)
        gross &= _beyond_chance(model, components, at_home, level)

    # Where the clusters' own rows fail that test their tails are heavy, and a normal tail
    # probability decides nothing. Then only the rows beyond the end of those tails are gross.
    unlikeliest = members.rows[inside][np.argsort(members.log_densities[inside])[:256]]
    own = _assess(model, components, rows.values[unlikeliest])
    if np.sum(n * own.tails < level) >= _HEAVY:
        gross &= assessed.distances > _end_of_tail(assessed.distances, own.distances.max())
    return suspects[gross], components


def count_unremarkable(model: Model, components: Components, values: Floats, level: float) -> int:
    """How many of these rows, which are not in the fit, have a tail probability above ``level``."""
    return int(np.sum(_assess(model, components, values).tails > level)) if len(values) else 0
