"""The gross screen: rows that would so distort the first fit that no step could be trusted.

A suspect is always judged by its tail probability in a fit that lacks it. It is gross if it lies
farther out than a clean table would hold one row, or if it hides among others of its kind: in
scattered noise, or in a tight group.
"""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, betaincinv

from oclust_stats._data import Data
from oclust_stats._inputs import wild_cells
from oclust_stats._models import Collapsed, Fit, without_gaps
from oclust_stats._search import (
    FLAGRANT_GAP,
    GROSS_LEVEL,
    LEAST_GROUP,
    far_groups,
    log_beta_cdf,
    log_subsets,
)
from oclust_stats._typing import Bools, Floats, Ints

_ORDINARY = 0.5  # rows as far out in a clean table, on average
_HEAVY = 3  # rows of the clusters that are themselves as far out as gross ones
_GAP = 2.0  # a ratio of squared distances
_LEAST_BOX = 10  # standard deviations within clusters
_ROUNDS = 3


class Screened(NamedTuple):
    gross: Ints  # worst first, and no more than there is room for
    fit: Fit  # to rows that leave them out
    n_left: int  # gross rows for which there was no room


def _refitted(data: Data, absent: Ints, fit: Fit) -> Fit:
    """Where the other rows have no fit, ``fit`` still says which rows are far."""
    with suppress(Collapsed):
        return fit.model.fit(data.without(absent), fit)
    return fit


def _discoveries(tails: Floats, n: int, level: float) -> Bools:
    """Benjamini and Hochberg's rule, for these among n rows."""
    ordered = np.sort(tails)
    return tails <= ordered[n * ordered <= level * np.arange(1, len(tails) + 1)].max(initial=-1)


def _beyond_choice(fit: Fit, values: Floats, tails: Floats, level: float) -> Bools:
    """Which suspects are too far out for the choice of suspects to be the cause.

    A small cluster has some subset that is nearly flat, and its other rows all look far from that.
    So its j nearest suspects are tested by the sum of their distances, against Bonferroni's bound
    over all subsets of j rows. The most that fail to stand out are ordinary.
    """
    model, n, p, beyond = fit.model, len(fit.data), fit.data.n_columns, np.ones(len(tails), bool)
    # A flat cluster would disown its rows, so they are shared out by the pooled variances.
    pooled = np.einsum("g,gaa->a", fit.components.sizes, fit.components.covariances)
    gaps = [np.nansum((values - mean) ** 2 / pooled, axis=1) for mean in fit.components.means]
    for g in np.unique(nearest := np.argmin(gaps, axis=0)):
        own, size = np.flatnonzero(nearest == g), max(int(fit.sizes[g]), 1)
        own, counts = own[np.argsort(-tails[own], kind="stable")], np.arange(1, len(own) + 1)
        spare = min(size - model.min_cluster_rows(p), n - model.min_rows(fit.data, len(fit.sizes)))
        b = max(spare, 0) / 2 + 1
        # Each row's odds W / (1 - W), as its tail probability gives them under any model.
        odds = 1 / np.maximum(betaincinv(b, p / 2, np.maximum(tails[own], 1e-300)), 1e-200) - 1
        chances = log_beta_cdf(b, counts * p / 2, 1 / (1 + odds.cumsum()))
        ordinary = chances + log_subsets(size + counts, counts) > np.log(level * size / n)
        beyond[own[: counts[ordinary].max(initial=0)]] = False
    return beyond


def _end_of_tails(fit: Fit, distances: Floats, level: float) -> float:
    """The distance within which no row is gross: 0, unless the clusters' own rows are as far out.

    Their tails are then heavier than the model's, and are followed out to the first clear gap.
    """
    data = fit.data
    own = fit.scores(data.take(data.numbers[np.argsort(fit.log_densities)[:256]]))
    if np.sum(len(data) * own.tail < level) < _HEAVY:
        return 0.0
    ordered = np.sort(np.append(distances[distances > own.distance.max()], own.distance.max()))
    return float(ordered[np.argmax(np.append(ordered[1:] ** 2 > _GAP * ordered[:-1] ** 2, True))])


def _far_alone(data: Data, start: Fit, suspects: Ints, level: float) -> tuple[Ints, Fit]:
    """Ordinary suspects go back first, which undoes the start's trimming."""
    fit, n = start, len(data)
    for _ in range(_ROUNDS):
        if len(suspects) == 0:
            return suspects, fit
        fit, judged = _refitted(data, suspects, fit), suspects
        scores = fit.scores(data.take(judged))
        if len(suspects := judged[n * scores.tail < _ORDINARY]) == len(judged):
            break
    if (far := n * scores.tail < level).any():
        far &= _beyond_choice(fit, fit.adjusted(data.take(judged)), scores.tail, level)
        far &= scores.distance > _end_of_tails(start, scores.distance, level)
    return judged[far], fit


def _is_noise(apart: Fit, whole: Fit, share: float) -> bool:
    """Whether ``apart`` with a uniform background explains the rows of ``whole`` better, by BIC.

    The box is a roomy one, or it would beat a wide cluster, and any cluster in a bounded column.
    """
    values, variances = whole.data.values, np.einsum("gaa->ga", apart.components.covariances)
    values[wild_cells(values)] = np.nan
    ranges = np.fmax.reduce(values) - np.fmin.reduce(values)
    widths = np.fmax(ranges, _LEAST_BOX * np.sqrt(variances.max(axis=0)))
    background = np.log(share) - ~np.isnan(whole.data.values) @ np.log(widths)
    background += whole.data.log_chances[whole.data.kept]
    clusters = np.log1p(-share) + apart.model.restore(whole.data, apart.parameters).log_densities
    gain = np.logaddexp(background, clusters).sum() - whole.log_densities.sum()
    return bool(gain > (len(widths) + 0.5) * np.log(len(values)))  # the share, and the box's ends


def _take_a_component(apart: Fit, whole: Fit) -> bool:
    """Whether some cluster has lost most of its rows to the others, or gained as many of theirs."""
    before, after = apart.sizes, apart.model.restore(apart.data, whole.parameters).sizes
    return bool(np.any(2 * np.abs(after - before) > before))


def _hidden_noise(data: Data, apart: Fit, suspects: Ints, alpha: float) -> Ints:
    """Suspects that no later step could tell from a cluster's rows, if BIC takes them for noise.

    In the fit with them, either they have a component, or none stands out as it does in ``apart``.
    """
    none = suspects[:0]
    if len(suspects) < LEAST_GROUP or (whole := _refitted(data, none, apart)) is apart:
        return none
    found = suspects
    if not _take_a_component(apart, whole):
        found = suspects[_discoveries(apart.scores(data.take(suspects)).tail, len(data), alpha)]
        tails = whole.member_tails()[np.searchsorted(data.numbers, found)]
        if len(found) < LEAST_GROUP or _discoveries(tails, len(data), alpha).any():
            return none
    return found if _is_noise(apart, whole, len(suspects) / len(data)) else none


def _hidden_groups(data: Data, fit: Fit, level: float) -> tuple[Ints, Fit]:
    """A tight group is not isolated, so the search may leave it in a cluster, which it stretches.

    Most of it must look ordinary there, and be too many for the tails of the fit that lacks it.
    Among Gaussian rows a flagrant gap is proof enough. Among others it is needed as well.
    """
    labels, n = fit.model.restore(data, fit.parameters).labels, len(data)
    beyond = partial(far_groups, without_gaps(fit.adjusted(data)[data.kept]), labels, n, level)
    places = beyond() if fit.model.is_gaussian else beyond(FLAGRANT_GAP)
    if len(found := data.numbers[places]):
        whole, apart = _refitted(data, found[:0], fit), _refitted(data, found, fit)
        tails, half = np.sort(apart.scores(data.take(found)).tail), len(found) // 2
        is_hidden = whole is fit or n * np.median(whole.member_tails()[places]) > _ORDINARY
        is_plain = fit.model.is_gaussian and len(beyond(FLAGRANT_GAP)) == len(found)
        if is_hidden and (is_plain or bdtrc(half, n, tails[half]) < level):
            return found, apart
    return found[:0], fit


def screen(data: Data, start: Fit, suspects: Ints, room: int, alpha: float) -> Screened:
    """The gross rows among the kept ones. ``start`` is a fit without the ``suspects``."""
    level = min(GROSS_LEVEL, alpha / 10)
    gross, fit = _far_alone(data, start, suspects, level)
    # A background with over a quarter of the rows may just be evenly spread data.
    if 4 * len(suspects) <= len(data):
        noise = _hidden_noise(data.without(gross), start, np.setdiff1d(suspects, gross), alpha)
        gross, fit = np.concatenate([gross, noise]), start if len(noise) else fit
    groups, fit = _hidden_groups(data.without(gross), fit, level)
    gross = np.concatenate([gross, groups])
    gross = gross[np.lexsort((gross, -fit.scores(data.take(gross)).difference))]
    return Screened(gross[:room], fit, len(gross[room:]))
