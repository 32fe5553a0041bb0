"""Removing several rows between refits, and refining the path to single rows where it counts."""

from collections.abc import Callable
from contextlib import suppress

from oclust_stats._models import Collapsed
from oclust_stats._path._measure import at_step, measure
from oclust_stats._path._path import Path
from oclust_stats._path._rules import by_divergence, first_passing, last_significant

_CONTENDERS = 4  # steps around which a batched path is refined, for each rule


def batch_size(path: Path) -> int:
    """How many rows leave after the next step."""
    bound, done = path.settings.max_outliers, len(path.removed)
    # Most counts lie just past the screen, so automatic batches start small and grow.
    growing = min(max((done - path.n_screened) // 4, bound // 200), bound // 20)
    return max(1, min(path.settings.batch or growing, bound - done))


def include_step(path: Path, n_removed: int) -> None:
    """Add a step inside a batch. The rows before it keep the order that the batch gave them."""
    if not path.step_at(n_removed):
        with at_step(n_removed):
            fit = path.fit_at(n_removed)
            path.record(measure(path, fit, fit.step_differences(path.settings.batch == 1)), fit)


def _unsettled(path: Path) -> set[int]:
    """The midpoints of the batches in which some rule's count may lie."""
    steps, alpha = path.steps, path.settings.alpha
    # Gap i lies between steps i and i + 1.
    gaps = {last_significant(steps, alpha, path.settings.patience)}
    # A masked group may show only at its last rows, after steps that are nearly significant.
    near = [i for i, step in enumerate(steps) if step.tail_pvalue < min(10 * alpha, 0.9)]
    gaps.update(near[-_CONTENDERS:])
    if (passing := first_passing(steps, alpha)) is not None:
        gaps.add(passing - 1)
    if path.finished:
        for place in by_divergence(steps)[:_CONTENDERS]:
            gaps |= {place - 1, place}
    ends = [
        (steps[i].n_removed, steps[i + 1].n_removed)
        for i in gaps
        if i is not None and 0 <= i < len(steps) - 1
    ]
    return {(low + high) // 2 for low, high in ends if high - low > 1}


def refine_batches(path: Path, report: Callable[[int], None]) -> None:
    tried: set[int] = set()
    while path.settings.batch != 1 and (midpoints := _unsettled(path) - tried):
        for n_removed in sorted(midpoints):
            with suppress(Collapsed):
                include_step(path, n_removed)
            report(path.steps[-1].n_removed)
        tried |= midpoints
