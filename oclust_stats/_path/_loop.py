"""The paper's Algorithm 1: fit, measure, remove the candidate, and repeat."""

from collections.abc import Callable
from contextlib import suppress

from oclust_stats._models import Collapsed, Fit
from oclust_stats._path._batches import batch_size, refine_batches
from oclust_stats._path._measure import at_step, measure, worst_places
from oclust_stats._path._path import Path
from oclust_stats._path._rules import Rule, could_decide, stops_at
from oclust_stats._runtime import shielded
from oclust_stats._search import as_memberships, named_partition

# With init="ward", a table of up to this many rows starts every step from a new tree, as R does.
_MOST_ROWS_FOR_TREES = 1000


def _remove_rows(
    path: Path, fit: Fit | None, rule: Rule | None, report: Callable[[int], None]
) -> None:
    alpha = path.settings.alpha
    while not path.finished:
        with at_step(len(path.removed)):
            fit = _next_fit(path, fit, rule)
            y = fit.step_differences(path.settings.batch == 1)
            step = measure(path, fit, y)
        if step.approximate and could_decide(step, path.steps, alpha):
            fit = fit.tightened()
            continue
        leaving = fit.data.numbers[worst_places(y, batch_size(path))]
        shielded(path.advance, step, fit, leaving)  # Ctrl-C must not leave half a step
        report(step.n_removed)
        if stops_at(rule, step, alpha):
            break


def _next_fit(path: Path, last: Fit | None, rule: Rule | None) -> Fit:
    """The fit without all the rows that have been removed."""
    settings, steps = path.settings, path.steps
    if last is not None and len(last.data) + len(path.removed) == len(path.data):
        return last
    last = last or path.fit_at(steps[-1].n_removed)
    leaving = path.removed[steps[-1].n_removed :]
    if settings.init == "ward" and len(path.data) <= _MOST_ROWS_FOR_TREES:
        data = last.data.without(leaving)
        labels = named_partition(data.values, path.n_clusters, "ward", seed=0)
        with suppress(Collapsed):
            fit = path.model.fit(data, as_memberships(labels, path.n_clusters))
            fit.law()  # which a cluster may be too small for
            return fit
    # A step that is far from every built-in rule's answer needs only the right candidate.
    is_built_in = not (callable(rule) or settings.measures)
    is_far = settings.batch == 1 and not could_decide(steps[-1], steps[:-1], settings.alpha)
    return last.without(leaving, approximate=is_built_in and is_far)


def extend(
    path: Path,
    rule: Rule | None,
    first: Fit | None = None,
    report: Callable[[int], None] = lambda n_removed: None,
) -> None:
    """Go on to ``max_outliers``, or until ``rule`` has its answer. A new path needs a ``first``."""
    try:
        _remove_rows(path, first, rule, report)
    except Collapsed:
        path.finished = path.cut_short = True
    refine_batches(path, report)
