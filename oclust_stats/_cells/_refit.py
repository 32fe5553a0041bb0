"""A suspect is judged by a fit that lacks it, since wrong cells widen the fit that holds them."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from oclust_stats._cells._judge import Judge, Verdict
from oclust_stats._data import Data
from oclust_stats._models import Collapsed, Fit
from oclust_stats._typing import Bools, Ints

_SUSPECT_RATE = 0.1  # a false discovery rate
_ROUNDS = 8
_FAR, _MAD_TO_SD = 3.5, 1.4826
_MANY_ROWS, _FEWEST_ROWS = 0.1, 15
_ROUGH = 1e-2  # EM's tolerance, which moves no p-value by more than a few per cent


def judge_without(fit: Fit, data: Data, cells: Bools) -> Judge:
    """Before the fit to the kept rows of ``data`` less these cells. Raises ``Collapsed``."""
    rough = fit.model.tuned(tolerance=_ROUGH).restore(fit.data, fit.parameters)
    return Judge.of_own(rough.without_cells(data, cells), data, cells)


def _far_from_medians(judge: Judge) -> Bools:
    """The cells that are far out in their cluster's column, by a spread that they cannot widen."""
    fit, far = judge.fit, np.zeros(judge.fitted.shape, bool)
    table = fit.adjusted(judge.data)
    for g in np.unique(fit.labels):
        own = fit.data.numbers[fit.labels == g]
        values = np.ma.masked_array(table[own], judge.data.unknown[own])
        gaps = np.abs(values - np.ma.median(values, axis=0))
        spreads = _MAD_TO_SD * np.ma.median(gaps, axis=0)
        far[own] = ((gaps > _FAR * spreads) & (spreads > 0)).filled(False)
    return far


def unmasked(
    judge: Judge, returning: Callable[[Judge, Verdict], Bools] | None = None, rounds: int = _ROUNDS
) -> Judge:
    """Before the fit without all suspects, since even those that are not plainly wrong hide others.

    Judging and refitting take turns. ``returning`` marks rows outside the fit that may come back.
    """
    first_rows, verdict = judge.fit.data.kept, judge.at_rate(_SUSPECT_RATE)
    suspects = verdict.wrong | (verdict.wrong.any() and _far_from_medians(judge))
    with suppress(Collapsed):
        for _ in range(rounds):
            rows = first_rows | (returning is not None and returning(judge, verdict))
            rows &= ~verdict._replace(wrong=suspects).lost_rows
            n_changes = np.sum((rows[:, None] & ~suspects) != judge.fitted)
            if n_changes <= suspects.sum() // 100:
                break
            judge = judge_without(judge.fit, judge.data.with_rows(rows), suspects & rows[:, None])
            suspects = (verdict := judge.at_rate(_SUSPECT_RATE)).wrong
    return judge


def confirmed(judge: Judge, alpha: float) -> Verdict:
    """The cells that are wrong before the fits of both the first and the second round.

    The first lacks a heavy tail's own far cells too, and so is too strict. The second alone would
    peel a real column's long tail.
    """
    verdict = (strict := unmasked(judge, rounds=1)).at_alpha(alpha)
    if verdict.wrong.any() and strict is not judge:
        suspects = strict.at_rate(_SUSPECT_RATE)
        rows = judge.fit.data.kept & ~suspects.lost_rows
        with suppress(Collapsed):
            data, cells = judge.data.with_rows(rows), suspects.wrong & rows[:, None]
            second = judge_without(strict.fit, data, cells).at_alpha(alpha)
            verdict = verdict._replace(wrong=verdict.wrong & second.wrong)
    return verdict


def widespread_cells(searched: Fit, data: Data, numbers: Ints, alpha: float) -> Bools:
    """The wrong cells of the rows ``numbers``, if many rows could be kept without theirs; or none.

    ``searched`` is a fit to those rows beside a background, and ``data`` is in the user's units.
    """
    found, scaling, rows = (
        np.zeros(data.table.shape, bool),
        searched.data.scaling,
        data.take(numbers),
    )
    rows = rows.in_units(scaling)
    inside = searched.model.restore(rows, searched.parameters).labels >= 0
    fit = searched.model.restore(rows.with_rows(inside), searched.components.without_noise())

    def are_many(verdict: Verdict) -> bool:
        n_rows = np.sum(verdict.wrong.any(axis=1) & ~verdict.lost_rows)
        return bool(n_rows >= max(_FEWEST_ROWS, _MANY_ROWS * len(numbers)))

    judge = Judge.of_own(fit, rows)
    if are_many(judge.at_rate(_SUSPECT_RATE)):
        verdict = unmasked(judge).at_alpha(alpha)
        wrong = verdict.wrong | scaling.impossible(rows.source)
        found[numbers] = wrong & ~verdict.lost_rows[:, None] & are_many(verdict)
        # A column that would be left with one value is a flag, whose other values are not wrong.
        left = np.where(found, np.nan, data.table)[numbers]
        found &= np.fmax.reduce(left) > np.fmin.reduce(left)
    return found
