"""The checks. Each offers every remedy that could help, and the wording keeps the usable ones."""

from collections.abc import Iterator
from contextlib import suppress
from math import isqrt
from typing import Any, NamedTuple

import numpy as np

from oclust_stats._diagnostics._facts import fact_checks
from oclust_stats._diagnostics._symptoms import (
    Departure,
    View,
    covered_clusters,
    grouped_share,
    heavy_tails,
    lost_shares,
    n_with_one_wrong_cell,
    ovalness,
    skewness,
)
from oclust_stats._diagnostics._values import copied_rows, untreated_piles, wrapped_angles
from oclust_stats._inputs import counted, dependent_column, listing
from oclust_stats._models import Collapsed, Fit, Shortcoming
from oclust_stats._path import Path, Rule, first_passing
from oclust_stats._search import marker_columns
from oclust_stats.errors import (
    BoundWarning,
    ConvergenceWarning,
    KuiperWarning,
    ModelWarning,
    OclustWarning,
    SmallClusterWarning,
)
from oclust_stats.mixture import flattened_columns

_MUCH = 1 / 3  # of a cluster's own rows
_STILL_EXTREME = 1e-3  # a tail p-value
# A departure must pass a level, and also a size, since with many rows any one is significant.
_TAILS_LEVEL, NEGLIGIBLE_KURTOSIS = 0.01, 0.03
_SKEW_LEVEL, _SKEW_SIZE = 0.005, 0.02
_OVAL_LEVEL, _OVAL_SIZE = 0.001, 1.2
_BOUND = {"max_outliers": None}  # the option's name, in a text

Found = Iterator[Shortcoming]


class _Case(NamedTuple):
    path: Path
    rule: Rule
    fit: Fit
    view: View
    whole: View  # with the rows that a rule cut from the clusters' tails put back

    @property
    def n_outliers(self) -> int:
        return len(self.path.data) - len(self.fit.data)

    def clusters(self, change: int) -> dict[str, Any]:
        return {"n_clusters": self.path.n_clusters + change}

    @property
    def larger_bound(self) -> dict[str, Any]:
        path = self.path
        wanted = max(2 * path.settings.max_outliers, path.n_screened + path.n_gross_left + 10)
        spare = len(path.data) - path.model.min_rows(path.data, path.n_clusters)
        return {"max_outliers": min(wanted, spare)}


def least_trimmed(path: Path, n_outliers: int) -> View | None:
    """The fit without only the extreme rows. None where that without ``n_outliers`` must serve."""
    if (n_extreme := path.count_by("sequential")) != n_outliers:
        with suppress(Collapsed):
            return View.of(path.fit_at(n_extreme), path.data)
    return None


def _own_rows(path: Path, view: View) -> View:
    """Without the rows that the screen took only as a set, which would pass for a tail."""
    is_ordinary = view.tails * len(path.data) > path.settings.alpha
    return view.where(~(is_ordinary & np.isin(view.numbers, path.removed[: path.n_screened])))


def untrimmed_tails(path: Path, fit: Fit) -> Departure:
    """How heavy the clusters' tails are, with the rows that a rule cut from them put back."""
    view = least_trimmed(path, len(path.data) - len(fit.data)) or View.of(fit, path.data)
    return heavy_tails(_own_rows(path, view))


def _model(case: _Case) -> Found:
    columns = case.path.table.columns
    yield from case.fit.shortcomings(columns)
    yield from flattened_columns(case.fit.data, case.fit.components.means, columns)


def _facts(case: _Case) -> Found:
    yield from fact_checks(case.path, case.fit)


def _group(case: _Case) -> Found:
    if share := grouped_share(case.view):
        which = "The" if share == 1 else f"About {round(share * case.n_outliers):,} of the"
        text = (
            f"{which} {case.n_outliers:,} outliers form a group, apart from the clusters, which "
            "could be a real cluster."
        )
        yield Shortcoming("group", text, ModelWarning, (case.clusters(1),), or_automatic=True)


def _lost_cluster(case: _Case) -> Found:
    shares = lost_shares(case.view)
    if len(lost := np.flatnonzero(shares >= _MUCH)):
        who = f"Cluster{'s' * (len(lost) > 1)} {listing(lost.tolist())}"
        amount = "most" if shares[lost].min() > 0.5 else "many"
        extent = "its rows (about" if len(lost) == 1 else "their rows (up to"
        text = (
            f"{who} lost {amount} of {extent} {shares.max():.0%}) to the outliers. Those rows "
            "look like the edge of a wider cluster, so the count may be too high."
        )
        remedies = {"rule": "sequential"}, case.clusters(1), case.clusters(-1)
        yield Shortcoming("lost_cluster", text, ModelWarning, remedies, or_automatic=True)


def _wide_cluster(case: _Case) -> Found:
    covered = covered_clusters(case.fit.components)
    if covered.max() > 1 and not case.fit.data.is_placed_by_facts:
        text = (
            f"Cluster {covered.argmax()} is so wide that it covers {covered.max()} others. It may "
            "be made of their tails, or of outliers, and not be a cluster."
        )
        remedies = {"covariance": "EEE"}, case.clusters(-1)
        yield Shortcoming("wide_cluster", text, ModelWarning, remedies)


def _other_partition(case: _Case) -> Found:
    if case.path.starts_disagree:
        text = (
            "Starts with similar support disagree: another partition fits the rows about as well, "
            "so both the clusters and the outliers may change with the start."
        )
        remedies = {"init": "kmeans"}, {"rng": case.path.settings.seed + 1}, case.clusters(-1)
        yield Shortcoming("starts_disagree", text, ModelWarning, remedies, or_automatic=True)


def _bound(case: _Case) -> Found:
    path, count = case.path, case.n_outliers
    bound, last = path.settings.max_outliers, path.steps[-1]
    # Kuiper's rule takes the first step that passes, which no later step can change.
    margin = 0 if case.rule == "kuiper" else max(isqrt(bound) // 2, bound // 50)
    if isinstance(case.rule, int):
        return
    if path.n_gross_left:
        found = counted(path.n_screened + path.n_gross_left, "row")
        before, after = f"The screen found {found} far from every cluster, and ", f" is {bound}"
    elif 0 < count >= bound - margin:
        under = f"only {counted(bound - count, 'row')} under " * (count < bound)
        before, after = f"The count is {under}", f" ({bound})"
    elif last.n_removed == bound and last.tail_pvalue < _STILL_EXTREME and not last.worn:
        before, after = "An extreme row remains after ", f" ({bound}) removals"
    else:
        return
    text = before, _BOUND, f"{after}, so there may be more outliers, or the model may be wrong."
    yield Shortcoming("bound", text, BoundWarning, (case.larger_bound,))


def _not_round(case: _Case) -> Found:
    name, scale = case.path.model.name, case.path.data.scaling.scale
    fitted = ovalness(case.whole, np.ones_like(scale))
    if fitted.pvalue < _OVAL_LEVEL and fitted.size >= _OVAL_SIZE:
        by_scaling = ovalness(case.whole, scale).size ** 2 < fitted.size
        ratio = f"{fitted.size:.1f}" if fitted.size < 1e6 else "over a million"
        text = (
            f"The model {name} takes the clusters to be round, but "
            f"{'standardising has made them' if by_scaling else 'they are'} {ratio} times as wide "
            "in one column as in another, so ordinary rows can pass for outliers."
        )
        remedies = ({"standardize": False},) * by_scaling + ({"covariance": f"{name[0]}EI"},)
        yield Shortcoming("not_round", text, ModelWarning, remedies)


def _shape(case: _Case) -> Found:
    """Only the plainest misfit of the clusters' shape, since it brings the others with it."""
    model, count = case.path.model, case.n_outliers
    if model.is_round and (found := list(_not_round(case))):
        yield from found
        return
    effect = ", so some outliers may be ordinary rows of a long tail" if count else ""
    category = ModelWarning if count else None
    skew = skewness(case.whole) if model.is_symmetric else Departure(1.0, 0.0)
    if skew.pvalue < _SKEW_LEVEL and skew.size > _SKEW_SIZE:
        remedies = ({"powers": "auto"},) * (not case.path.data.scaling.powers) + (case.clusters(1),)
        text = f"The clusters look skewed{effect}."
        yield Shortcoming("skew", text, category, remedies, or_automatic=True)
        return
    tails, remedies = heavy_tails(case.whole), ({"family": "t"}, case.clusters(1))
    if tails.pvalue < _TAILS_LEVEL and tails.size > NEGLIGIBLE_KURTOSIS:
        text = f"The clusters look heavy-tailed{effect}."
        yield Shortcoming("heavy_tails", text, category, remedies, or_automatic=True)


def _wrong_cells(case: _Case) -> Found:
    if not case.path.model.is_symmetric or case.view.p < 3:
        return
    if count := n_with_one_wrong_cell(
        case.fit, case.path.data, case.view, case.path.settings.alpha
    ):
        text = f"At least {count:,} rows are odd in one cell alone. ", {"test_cells": None}
        yield Shortcoming("wrong_cells", (*text, " names those."), None, ({"trim": "cells"},))


def _screened_together(case: _Case) -> Found:
    path = case.path
    if path.was_screened and path.n_screened:
        screened = np.array(path.removed[: path.n_screened])
        if path.wrong_cells is not None:  # their cells are reason enough
            screened = np.setdiff1d(screened, path.wrong_cells[:, 0])
        tails = case.fit.scores(path.data.take(screened)).tail
        if count := int(np.sum(tails * len(path.data) > path.settings.alpha)):
            text = (
                f"Of the {counted(path.n_screened, 'row')} removed at the start, {count:,} would "
                "not be extreme alone. Together they are more than the clusters can explain, but "
                "a few may be ordinary rows."
            )
            yield Shortcoming("screened_together", text, None)


def _small_clusters(case: _Case) -> Found:
    path, settings, last = case.path, case.path.settings, case.path.steps[-1].n_removed
    if path.cut_short:
        text = (
            f"The path ended after {last} of {settings.max_outliers} removals, because a cluster "
            "became too small or too flat to fit. Its steps are kept."
        )
        # The default bound promises only as many removals as the clusters can bear.
        matters = settings.bound_was_given or case.n_outliers == last
        remedies = {"gross": "auto"}, {"init": "auto"}, case.clusters(-1), {"prior": "auto"}
        yield Shortcoming("cut_short", text, SmallClusterWarning if matters else None, remedies)
    n_extreme = path.count_by("sequential")
    if any(
        s.n_removed >= n_extreme and s.worn and s.tail_pvalue < settings.alpha for s in path.steps
    ):
        text = (
            "The sequential rule ignores a row that looked extreme only once trimming had left "
            'its cluster too few rows to judge it; path["worn"] marks such steps.'
        )
        yield Shortcoming("worn", text, None)


def _rough_step(case: _Case) -> Found:
    path, is_kuiper, chosen = case.path, case.rule == "kuiper", case.path.step_at(case.n_outliers)
    if path.finished and first_passing(path.steps, path.settings.alpha) is None:
        outcome = ", so the closest step was chosen" * is_kuiper
        text = (
            f"Kuiper's test passed at no step up to {path.steps[-1].n_removed} removals{outcome}."
        )
        remedies = {"reference": "exact"}, case.larger_bound
        yield Shortcoming("kuiper", text, KuiperWarning if is_kuiper else None, remedies)
    if not case.fit.converged:
        text = (
            "The fit had not converged at the chosen step, so the order of removal is rough. "
            "Clusters that overlap heavily cause this, as do many missing cells."
        )
        yield Shortcoming("convergence", text, ConvergenceWarning, (case.clusters(-1),))
    if case.rule == "kl" and chosen and chosen.n_unsupported:
        text = (
            "At every step some row lies farther out than the reference allows, so the true KL "
            "divergence is infinite. The KL values leave those rows out."
        )
        yield Shortcoming("unsupported", text, None, (case.larger_bound,))


def _partial_path(case: _Case) -> Found:
    path, settings = case.path, case.path.settings
    if settings.batch != 1:
        text = (
            f"Rows were removed in batches of {settings.batch or 'growing size'}, and the path was "
            f"refined to single rows around each built-in rule's count ({len(path.steps)} steps)."
        )
        yield Shortcoming("batches", text, None)
    if not path.answers("sequential"):
        text = (
            f"The path stopped after {path.steps[-1].n_removed} of {settings.max_outliers} "
            "removals; the KL and sequential rules need all of it."
        )
        yield Shortcoming("unfinished", text, None)


_GRAVEST_FIRST = (
    _model, _facts, _group, _lost_cluster, _wide_cluster, _other_partition, _bound, _shape,
    _wrong_cells, _screened_together, _small_clusters, _rough_step, _partial_path,
)  # fmt: skip


def step_checks(path: Path, rule: Rule, fit: Fit, whole: View | None) -> list[Shortcoming]:
    """Those of the step whose fit is ``fit``. ``whole`` is from ``least_trimmed``."""
    view = View.of(fit, path.data)
    case = _Case(path, rule, fit, view, _own_rows(path, whole or view))
    return [found for check in _GRAVEST_FIRST for found in check(case)]


def table_checks(path: Path, options: dict[str, Any], was_chosen: bool) -> Found:
    """Columns that mislead the model, whichever step is chosen."""
    table, has_floor, prior = path.table, path.model.has_floor, ({"prior": "auto"},)
    yield from copied_rows(table)
    yield from wrapped_angles(table)
    if piles := list(
        untreated_piles(table, np.where(path.data.unknown, np.nan, table.values), options)
    ):
        yield from piles
    elif (
        path.n_clusters > 1 and not has_floor and (names := marker_columns(table, path.n_clusters))
    ):
        text = (
            f"{'Column {} is' if len(names) == 1 else 'Columns {} are'} constant within a cluster "
            "that k-means finds. No Gaussian cluster can be, so the clusters may be wrong unless "
            "such columns are dropped."
        ).format(listing(names))
        yield Shortcoming("constant_in_cluster", text, OclustWarning, prior, tuple(names))
    if has_floor and was_chosen and (flat := dependent_column(table)):
        yield Shortcoming("dependent_column", flat[0], OclustWarning, columns=flat[1])
