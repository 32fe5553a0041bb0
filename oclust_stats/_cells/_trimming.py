"""OCLUST on cells: remove the worst, refit, and count by the sequential rule."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from oclust_stats._cells._judge import Judge, Verdict
from oclust_stats._cells._refit import judge_without, unmasked
from oclust_stats._models import Collapsed, Fit
from oclust_stats._search import are_alike, as_memberships, named_partition
from oclust_stats._typing import Bools, Ints

MOST_STEPS = 20
_LAST_LEVEL = 0.02  # a cell with a larger p-value is never removed


class CellStep(NamedTuple):
    n_removed: int
    loglik: float
    tail_pvalue: float


class Trimmed(NamedTuple):
    removed: Bools  # the cells
    outliers: Ints  # the rows that are wrong as a whole, the worst first
    parameters: Any  # of a fit without both
    steps: list[CellStep]


def better_start(searched: Fit, alpha: float, seed: int) -> Fit:
    """That fit, or one from k-means if its clusters explain more of the cells.

    Where most rows have a wrong cell, a search may part the rows by which of their cells are wrong.
    """
    data, n_clusters = searched.data, len(searched.sizes)
    labels = named_partition(data.values, n_clusters, "kmeans", seed)
    with suppress(Collapsed):
        other = searched.model.fit(data, as_memberships(labels, n_clusters))
        if other.law() and not are_alike(other.labels, searched.labels):
            judges = (unmasked(Judge.of_own(fit, data)) for fit in (searched, other))
            supports = [judge.support(judge.at_alpha(alpha)) for judge in judges]
            return other if supports[1] > supports[0] else searched
    return searched


def _cell_path(
    first: Fit, alpha: float, report: Callable[[int], None]
) -> tuple[Judge, list[CellStep]]:
    """The steps, and the fit after the last one whose worst cell was too bad for clean data."""
    data, rows = first.data, first.data.kept[:, None]
    judge = chosen = Judge.of_own(first, data)
    n_cells, steps = int(np.sum(~np.isnan(data.values))), []
    level = alpha / n_cells
    with suppress(Collapsed):
        for _ in range(MOST_STEPS):
            gone = (rows & ~judge.fitted)[data.kept]
            pvalues = np.where(gone, np.nan, judge.tests(data.numbers, gone)[0])
            n_removed, least = int(gone.sum()), np.sort(np.fmin.reduce(pvalues, axis=1))
            tail = min(1.0, (n_cells - n_removed) * float(least[0]))
            steps.append(CellStep(n_removed, judge.fit.loglik, tail))
            report(len(steps))
            if level == _LAST_LEVEL and tail >= alpha:
                break
            # A batch doubles the count. Earlier cells are judged with it, as some were framed.
            next_level = least[min(n_removed, len(least) // 2)] * (1 + 1e-9)
            level = min(max(next_level, 3 * level), _LAST_LEVEL)
            judge = judge_without(judge.fit, data, judge.at_level(level).wrong & rows)
            chosen = judge if tail < alpha else chosen
    return chosen, steps


def trim_cells(first: Fit, suspects: Ints, alpha: float, report: Callable[[int], None]) -> Trimmed:
    """``first`` lacks the ``suspects``. Any that is ordinary but for wrong cells returns."""
    data = first.data

    def kept(judge: Judge, verdict: Verdict) -> Bools:
        rows, judged = data.kept.copy(), suspects[~verdict.lost_rows[suspects]]
        rest = data.take(judged).without_cells(verdict.wrong[judged])
        rows[judged] = judge.fit.scores(rest).tail * len(rows) > alpha
        return rows

    chosen, steps = _cell_path(first, alpha, report)
    judge = unmasked(chosen, kept)
    verdict = judge.at_alpha(alpha)
    rows = kept(judge, verdict) & ~verdict.lost_rows
    outliers = np.flatnonzero(~rows)
    order = np.argsort(-judge.fit.scores(data.take(outliers)).difference, kind="stable")
    return Trimmed(verdict.wrong & rows[:, None], outliers[order], judge.fit.parameters, steps)
