"""Mixtures with a uniform background, by which starts and candidate models are judged.

The background takes the outliers, so they neither pull a cluster nor earn a component, and every
candidate is scored on the same rows.
"""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from oclust_stats._em import (
    Collapsed,
    Components,
    Model,
    Rows,
    Solution,
    arrange,
    components_from_labels,
    memberships,
    neighbour_order,
    run_em,
)
from oclust_stats._inputs import WILD, robust_spread, wild_cells
from oclust_stats._starts._filling import without_gaps
from oclust_stats._typing import Bools, Floats, Ints

_SAMPLE_ROWS = 10_000
_LONE_ROWS = 4


class Sample(NamedTuple):
    """The rows that a search works on. The arrays have one entry a row."""

    rows: Rows
    log_background: float
    scaled: Floats  # in interquartile ranges from the median
    log_box: float  # the background's volume in those units
    tame: Bools  # holds no wild cell
    isolation: Floats  # the distance to the k-th nearest distinct row
    first_copy: Ints  # the first row that has the same values
    centrality: Ints  # the rank by distance from the median
    numbers: Ints  # the row's number in the array that the sample was drawn from

    @property
    def kept(self) -> Bools:
        return self.rows.kept

    @property
    def rough_tolerance(self) -> float:
        """Enough to tell partitions apart, whose log-likelihoods differ in proportion to n."""
        return max(1e-2, 1e-4 * len(self.scaled))

    def without(self, numbers: Ints) -> "Sample":
        return self._replace(rows=self.rows.without(numbers))


class Candidate(NamedTuple):
    """A fit with a background. ``labels`` has one entry a row, and -1 outside the clusters."""

    fit: Solution
    labels: Ints
    bic: float
    entropy: float  # -Σ log of each row's largest responsibility among the clusters
    log_densities: Floats  # of the kept rows, in order
    disputed: bool = False  # another partition fits about as well

    @property
    def sizes(self) -> Ints:
        return np.bincount(self.labels + 1, minlength=len(self.fit.components.sizes) + 1)[1:]

    @property
    def rank(self) -> tuple[bool, float]:
        """Lower is better: first, that no cluster is too small for its model."""
        least = self.fit.model.min_cluster_rows(self.fit.components.means.shape[1])
        return bool(self.sizes.min() < least), self.bic


class Start(NamedTuple):
    """What a search hands to the first fit."""

    model: Model
    components: Components
    disputed: bool = False  # another partition fits about as well


def draw_sample(values: Floats, n_clusters: int, seed: int) -> Sample:
    """Take the rows, or a subsample, in an order that the table's order and units do not affect."""
    n, p = values.shape
    filled, spread = without_gaps(values), robust_spread(values)
    scaled = (filled - np.median(filled, axis=0)) / spread
    order = np.argsort(np.einsum("ij,ij->i", scaled, scaled), kind="stable")
    size = max(_SAMPLE_ROWS, 10 * n_clusters * (p + 2))
    if n > size:
        order = order[np.sort(np.random.default_rng(seed).choice(n, size, replace=False))]
    centrality = neighbour_order(filled[order])
    rows = arrange(values[order[centrality]], np.arange(len(order)))
    scaled = scaled[order[centrality]]

    tame = wild_cells(rows.values).sum(axis=1) == 0
    if tame.sum() <= len(tame) / 2:
        tame[:] = True

    distinct, firsts, which = np.unique(scaled, axis=0, return_index=True, return_inverse=True)
    k = int(np.clip(len(distinct) // (4 * n_clusters), 1, 12))
    # An evenly spread part of the rows is enough to rank them, and a tree is slow in many columns.
    stride = max(1, int(len(distinct) ** 2 * p / 5e8)) if p > 8 else 1
    isolation = cKDTree(distinct[::stride]).query(scaled, [k + 1])[0][:, 0]

    # The background spans every cluster however far or wide, but not a few lone sentinels.
    ordered = np.sort(distinct, axis=0)
    lone = min(_LONE_ROWS, len(distinct) // 2)
    widths = np.ptp(scaled[tame | (isolation < WILD)], axis=0)
    widths = np.maximum(widths, ordered[-1 - lone] - ordered[lone])
    log_box = float(np.log(np.where(widths > 0, widths, 1)).sum())
    return Sample(
        rows=rows,
        log_background=-log_box - float(np.log(spread).sum()),
        scaled=scaled,
        log_box=log_box,
        tame=tame,
        isolation=isolation,
        first_copy=firsts[which.ravel()],
        centrality=centrality,
        numbers=order[centrality],
    )


def box_widths(rows: Rows) -> Floats:
    """Each column's range over the kept rows, without its wild cells."""
    kept = rows.values[rows.kept]
    kept[wild_cells(kept)] = np.nan
    widths = np.fmax.reduce(kept) - np.fmin.reduce(kept)
    return np.where(widths > 0, widths, 1.0)


def judge(sample: Sample, fit: Solution) -> Candidate:
    members = memberships(sample.rows, fit.components)
    labels = members.labels_of(len(sample.scaled))
    n_parameters = fit.model.n_parameters(*fit.components.means.shape) + 1
    bic = n_parameters * np.log(len(members.rows)) - 2 * fit.loglik
    log_densities = members.in_row_order(members.log_densities)
    return Candidate(fit, labels, float(bic), members.ambiguity(), log_densities)


def refine(
    sample: Sample, model: Model, start: Components, tolerance: float = 1e-3
) -> Candidate | None:
    """Run EM far enough to compare candidates. None if a component collapses."""
    run = partial(run_em, model=model, tolerance=tolerance, max_iterations=200)
    free = None
    with suppress(Collapsed):
        free = run(sample.rows, start=start)
        if free.components.noise[0] < free.components.sizes.sum():
            return judge(sample, free)
    # The background can swallow evenly spread rows. Then it keeps just the share it began with.
    with suppress(Collapsed):
        members = memberships(sample.rows, start)
        core = sample.rows.without(members.rows[members.labels < 0])
        held = run(core, start=start.without_noise()).components._replace(noise=start.noise)
        return judge(sample, run_em(sample.rows, model, held, max_iterations=0))
    return judge(sample, free) if free else None


def fit_partition(
    sample: Sample, model: Model, labels: Ints, n_clusters: int, tolerance: float = 1e-3
) -> Candidate | None:
    """Fit from hard labels, with the unlabelled rows as the background's first share."""
    try:
        start = components_from_labels(sample.rows, model, labels, n_clusters)
    except Collapsed:
        return None
    unlabelled = sample.rows.n_kept - start.sizes.sum()
    start.noise[:] = max(unlabelled, 1.0), sample.log_background
    return refine(sample, model, start, tolerance)


def ranked(candidates: list[Candidate | None]) -> list[Candidate]:
    """Those that have a fit, best first."""
    return sorted(filter(None, candidates), key=lambda candidate: candidate.rank)


def best_of(candidates: list[Candidate | None]) -> Candidate | None:
    return next(iter(ranked(candidates)), None)
