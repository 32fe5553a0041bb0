"""The paper's Algorithm 1: fit, measure, remove the candidate, and repeat."""

from collections.abc import Callable
from contextlib import suppress

from oclust_stats._models import RENEWAL, Collapsed, Fit
from oclust_stats._path._batches import batch_size, refine_batches
from oclust_stats._path._measure import at_step, measure, worst_places
from oclust_stats._path._path import Path
from oclust_stats._path._rules import Rule
from oclust_stats._runtime import shielded
from oclust_stats._search import as_memberships, named_partition

# With init="ward", a table of up to this many rows starts every step from a new tree, as R does.
_MOST_ROWS_FOR_TREES = 1000


def _remove_rows(path: Path, fit: Fit, rule: Rule | None, report: Callable[[int], None]) -> None:
    while not path.answers(rule):
        with at_step(len(path.removed)):
            fit = _refitted(path, fit)
            y = fit.step_differences(path.settings.batch == 1)
            step = measure(path, fit, y)
        candidates = fit.data.numbers[worst_places(y, batch_size(path))]
        shielded(path.advance, step, fit, candidates)  # Ctrl-C must not leave half a step
        report(step.n_removed)


def _starts_from_trees(path: Path) -> bool:
    return path.settings.init == "ward" and len(path.data) <= _MOST_ROWS_FOR_TREES


def _refitted(path: Path, last: Fit) -> Fit:
    """The fit without all the rows that have been removed."""
    if not (leaving := path.removed[len(path.data) - len(last.data) :]):
        return last
    if _starts_from_trees(path):
        data = last.data.without(leaving)
        labels = named_partition(data.values, path.n_clusters, "ward", seed=0)
        with suppress(Collapsed):
            fit = path.model.fit(data, as_memberships(labels, path.n_clusters))
            fit.law()  # which a cluster may be too small for
            return fit
    return last.without(leaving)


def _resumed(path: Path) -> Fit:
    """The last step's fit, with all that it would hand on in an unbroken path."""
    first = last = path.steps[-1].n_removed
    if (is_single := path.settings.batch == 1) and not _starts_from_trees(path):
        first = max(last - (last - len(path.data)) % RENEWAL, path.steps[0].n_removed)
    fit = path.fit_at(first)
    for number in path.removed[first:last]:
        fit.step_differences(is_single)
        fit = fit.without([number])
    fit.step_differences(is_single)
    return fit


def extend(
    path: Path,
    rule: Rule | None,
    first: Fit | None = None,
    report: Callable[[int], None] = lambda n_removed: None,
) -> None:
    """Go on to ``max_outliers``, or until ``rule`` has its answer. A new path needs a ``first``."""
    while not path.answers(rule):  # refining a batch can show that the answer is still open
        try:
            _remove_rows(path, first or _resumed(path), rule, report)
        except Collapsed:
            path.finished = path.cut_short = True
        refine_batches(path, report)
        first = None
