"""What is measured at one step: how far y is from its law, and which rows stand out."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from oclust_stats._inputs import call_part, checked_array
from oclust_stats._models import Collapsed, Fit
from oclust_stats._path._path import Path
from oclust_stats._path._steps import Record, Step
from oclust_stats._typing import Floats, Ints
from oclust_stats.errors import PartError
from oclust_stats.gof import KuiperNull, divergence_of_sorted, statistic_against_reference

_TIE = 1e-9


@contextmanager
def at_step(n_removed: int) -> Iterator[None]:
    """An error in a user's own part is told where it happened."""
    try:
        yield
    except PartError as error:
        error.step = n_removed if error.step is None else error.step
        raise


def worst_places(y: Floats, count: int) -> Ints:
    """The places of the largest y. Of equal rows, the first in the table goes first."""
    if count == 1:
        return (y >= y.max() - _TIE).argmax(keepdims=True)
    top = np.argpartition(-y, count - 1)[:count]
    return top[np.lexsort((top, -y[top]))]


def _own_measures(path: Path, fit: Fit) -> dict[str, float]:
    step, values = Step(path.table, fit), {}
    for name, function in path.settings.measures.items():
        part = f"measures[{name!r}]"
        values[name] = float(checked_array(part, "its value", call_part(part, function, step), ()))
    return values


def measure(path: Path, fit: Fit, y: Floats) -> Record:
    """Compare y with its law. Raises ``Collapsed`` if some row's absence leaves no fit."""
    settings, n, ordered = path.settings, len(path.data.table), np.sort(y)
    if not np.isfinite(ordered[-1]):
        raise Collapsed
    law, (worst,) = fit.law(), worst_places(y, 1)
    divergence = divergence_of_sorted(ordered, law)
    statistic = statistic_against_reference(ordered, law)
    # An approximation, not an outlier, puts a y below the law, so those do not mark the step.
    n_below = int(ordered.searchsorted(np.floor(law.support()[0]), "right"))
    at_first = path.smallest_at_first if path.steps else int(fit.sizes.min())
    tail = float(fit.tail_law().sf(ordered[-1]))
    return Record(
        n_removed=n - len(y),
        loglik=fit.loglik,
        kl=float(divergence),
        n_unsupported=max(divergence.n_unsupported - n_below, 0),
        kuiper_statistic=statistic,
        kuiper_pvalue=KuiperNull(n, seed=settings.seed).pvalue(statistic, len(y), settings.alpha),
        tail_pvalue=min(1.0, path.n_tests * len(y) * tail),  # Bonferroni's
        worn=fit.is_fragile(int(fit.labels[worst]), at_first),
        candidate=int(fit.data.numbers[worst]),
        converged=fit.converged,
        n_iterations=fit.n_iterations,
        parameters=fit.parameters,
        measures=_own_measures(path, fit),
    )
