"""Beginning a path again, where a few outliers held a component until it collapsed."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from oclust_stats._em import Collapsed, Components
from oclust_stats._starts import Start, find_start, is_better_start, plain_starts
from oclust_stats._typing import Ints
from oclust_stats.errors import CollapseError
from oclust_stats.trimming._measure import measure, next_fit
from oclust_stats.trimming._path import Path, State, subset_differences
from oclust_stats.trimming._screen import is_diffuse, screen, spans_others

_MAX_RESTARTS = 3


def _rows_to_restart_without(path: Path, first: State) -> Ints | None:
    """The rows that a new start should leave out, or None if no new start would be better."""
    g, p = int(first.sizes.argmin()), path.rows.values.shape[1]
    is_few = first.sizes[g] <= min(2 * (p + 2), first.sizes.mean() / 4)
    if 4 * first.sizes[g] > first.sizes.sum():  # too many to be outliers, whatever their spread
        return None
    if is_diffuse(first.fit.moments, g) and (is_few or spans_others(first.fit.components, g)):
        return first.members.rows[first.members.labels == g]
    # A compact group is a cluster if the search has seen it and left it its component.
    searched = path.settings.init == "auto" or path.n_restarts > 0
    return np.empty(0, np.int64) if is_few and not searched else None


def _searched_starts(path: Path, left_out: Ints) -> Iterator[tuple[int, Start]]:
    """Starts that ``left_out`` did not shape, each with the number of its attempt."""
    settings, rows = path.settings, path.rows_after(path.n_screened)
    values = rows.values[rows.without(left_out).kept]
    for attempt in range(path.n_restarts + 1, _MAX_RESTARTS + 1):
        with suppress(CollapseError):
            start = find_start(
                values,
                len(path.start.sizes),
                settings.model,
                spare_rows=(settings.max_outliers - path.n_screened) / len(values),
                seed=settings.seed + attempt,
                n_jobs=settings.n_jobs,
            )
            yield attempt, start


def has_first_step(path: Path) -> bool:
    """Whether a path that has not begun can measure its first step."""
    try:
        first = next_fit(path, path.rows_after(path.n_screened))
        measure(path, first, subset_differences(path.settings, first))
    except Collapsed:
        return False
    return True


def _begun(path: Path, start: Components, dropped: Ints, attempt: int) -> Path | None:
    """A new path from ``start``, with ``dropped`` gross too, if its first step can be measured."""
    removed = path.removed[: path.n_screened] + dropped.tolist()
    trial = Path(path.rows, path.settings, start, removed, len(removed), n_restarts=attempt)
    return trial if has_first_step(trial) else None


def _screened_and_begun(path: Path, start: Start, attempt: int) -> Path | None:
    gross, components, n_left = screen(
        path.rows_after(path.n_screened), path.settings, start.components
    )
    # With gross rows that the caller kept, first see whether the start can bear them.
    for dropped in [gross[:0], gross] if attempt == 1 and len(gross) else [gross]:
        if trial := _begun(path, components, dropped, attempt):
            trial.starts_disagree, trial.n_gross_left = start.disputed, n_left
            return trial
    return None


def _with_any_first_step(path: Path) -> Path | None:
    """In place of a path whose first fit collapsed, any other is better."""
    none, settings = np.empty(0, np.int64), path.settings
    # A second search leaves outliers to the background again, so it helps only if they can go.
    may_search = path.n_screened < settings.max_outliers or settings.init != "auto"
    for attempt, start in _searched_starts(path, none) if may_search else []:
        if trial := _screened_and_begun(path, start, attempt):
            return trial
    rows = path.rows_after(path.n_screened)
    for components in plain_starts(
        rows.values[rows.kept], settings.model, path.start, settings.seed
    ):
        if trial := _begun(path, components, none, _MAX_RESTARTS):
            trial.n_gross_left = path.n_gross_left
            return trial
    return None


def _with_a_better_first_fit(path: Path) -> Path | None:
    """A path without the outliers that held a component, if its start is shown to be better."""
    first = path.state_at(path.steps[0].n_removed)
    left_out = _rows_to_restart_without(path, first)
    if left_out is None:
        return None
    values, model = first.rows.values[first.rows.kept], path.settings.model
    for attempt, start in _searched_starts(path, left_out):
        if not is_better_start(values, model, start.components, first.fit.components):
            return None
        if trial := _screened_and_begun(path, start, attempt):
            return trial
    return None


def restart(path: Path) -> bool:
    """Begin ``path`` again from a new start, or return False if none would be better.

    The rows that the steps removed go back, since they were judged against the wrong fit. The
    caller's own labels stand wherever they give a fit.
    """
    if not path.steps:
        trial = _with_any_first_step(path)
    elif path.settings.init == "labels" and not path.n_restarts:
        trial = None
    else:
        trial = _with_a_better_first_fit(path)
    if trial:
        vars(path).update(vars(trial))
    return trial is not None
