"""Beginning a path again, where a few outliers held a component until it collapsed."""

from contextlib import suppress

import numpy as np

from oclust_stats._em import Collapsed
from oclust_stats._starts import robust_start
from oclust_stats._typing import Ints
from oclust_stats.errors import CollapseError
from oclust_stats.trimming._measure import measure, next_fit
from oclust_stats.trimming._path import Path, subset_differences
from oclust_stats.trimming._screen import is_diffuse, screen, spans_others

_MAX_RESTARTS = 3


def _rows_to_restart_without(path: Path) -> Ints | None:
    """The rows that a new start should leave out, or None if no new start would be better."""
    if not path.steps:
        return np.empty(0, np.int64)
    first = path.state_at(path.steps[0].n_removed)
    g, p = int(first.sizes.argmin()), path.rows.values.shape[1]
    is_few = first.sizes[g] <= min(2 * (p + 2), first.sizes.mean() / 4)
    if is_diffuse(first.fit.moments, g) and (is_few or spans_others(first.fit.components, g)):
        return first.members.rows[first.members.labels == g]
    # A compact group is a cluster if the search has seen it and left it its component.
    searched = path.settings.init == "auto" or path.n_restarts > 0
    return np.empty(0, np.int64) if is_few and not searched else None


def _begun_without(path: Path, left_out: Ints, attempt: int) -> Path | None:
    """A new path whose first step can be measured, from a start that ``left_out`` did not shape."""
    settings, removed = path.settings, path.removed[: path.n_screened]
    rows, room = path.rows_after(len(removed)), settings.max_outliers - len(removed)
    values = rows.values[rows.without(left_out).kept]
    try:
        start = robust_start(
            values,
            len(path.start.sizes),
            settings.model,
            spare_rows=room / len(values),
            seed=settings.seed + attempt,
            n_jobs=settings.n_jobs,
        )
    except CollapseError:
        return None
    gross, start = screen(rows, settings.model, start, settings.alpha, settings.n_jobs)
    # With gross rows that the caller kept, first see whether the start can bear them.
    for dropped in (gross[:0], gross[:room])[attempt > 1 :]:
        again = removed + dropped.tolist()
        trial = Path(path.rows, settings, start, again, len(again), n_restarts=attempt)
        with suppress(Collapsed):
            first = next_fit(trial, rows.without(dropped))
            measure(trial, first, subset_differences(settings, first))
            return trial
    return None


def restart(path: Path) -> bool:
    """Begin ``path`` again from a new start, or return False if none would be better.

    The rows that the steps removed go back, since they were judged against the wrong fit.
    """
    left_out = _rows_to_restart_without(path)
    if left_out is None:
        return False
    for attempt in range(path.n_restarts + 1, _MAX_RESTARTS + 1):
        if trial := _begun_without(path, left_out, attempt):
            vars(path).update(vars(trial))
            return True
    return False
