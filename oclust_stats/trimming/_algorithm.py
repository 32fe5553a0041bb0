"""The paper's Algorithm 1: fit, measure, remove the candidate, and repeat."""

from collections.abc import Callable

from oclust_stats._em import Collapsed
from oclust_stats._runtime import shielded
from oclust_stats.trimming._batches import batch_size, refine_batches
from oclust_stats.trimming._carrying import allowed_haste, last_foresight, remeasure_rivals
from oclust_stats.trimming._measure import measure, next_fit, worst_rows
from oclust_stats.trimming._path import Path, differences_and_foresight
from oclust_stats.trimming._restart import restart
from oclust_stats.trimming._steps import stops_at


def _remove_rows(path: Path, rule: str | None, report: Callable[[int], None]) -> None:
    kept, foresight = path.rows_after(len(path.removed)), last_foresight(path)
    while not path.finished:
        haste = allowed_haste(path, foresight)
        fit = next_fit(path, kept, foresight, haste)
        y, foresight = differences_and_foresight(path.settings, fit, haste)
        step = measure(path, fit, y)
        leaving = worst_rows(fit, y, batch_size(path))
        shielded(path.advance, step, fit, leaving)  # Ctrl-C must not leave half a step
        report(step.n_removed)
        if stops_at(rule, step, path.settings.alpha):
            break
        kept = kept.without(leaving)
        del fit, y  # in a large table, two steps at once would set the peak of memory


def extend(
    path: Path, rule: str | None, report: Callable[[int], None] = lambda n_removed: None
) -> None:
    """Go on to ``max_outliers``, or until ``rule`` has its answer."""
    while True:
        try:
            _remove_rows(path, rule, report)
            break
        except Collapsed:
            if not restart(path):
                path.finished = path.cut_short = True
    refine_batches(path, report)
    remeasure_rivals(path, rule)
