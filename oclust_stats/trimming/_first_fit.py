"""All that comes between the choice of a model and the first step: the start and the gross rows."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from oclust_stats._data import Data
from oclust_stats._models import Collapsed, Fit, Shortcoming
from oclust_stats._path import Path, at_step, screen
from oclust_stats._search import Chooser, Init, Start, Trial, starts
from oclust_stats._typing import Ints
from oclust_stats.errors import SmallClusterWarning
from oclust_stats.trimming._call import Call

_SCREENING_TOLERANCE = 1e-2
_BAD_INIT = Shortcoming(
    "bad_start",
    (
        "A cluster of the given start is too small or too flat for a covariance matrix, so ",
        {"init": "auto"},
        " was used instead.",
    ),
    SmallClusterWarning,
)
_SCREENED_ANYWAY = Shortcoming(
    "screened_anyway",
    "A few far rows left the first fit with a cluster too small to fit, so they were screened.",
    SmallClusterWarning,
)


class Beginning(NamedTuple):
    path: Path  # with its gross rows removed, and no step yet
    first: Fit
    notices: list[Shortcoming]


def _sparing_labelled_clusters(labels: Init, gross: Ints) -> Ints:
    """``gross`` without the rows of any cluster of the caller's that it would take most of."""
    if isinstance(labels, str):
        return gross
    lost, sizes = (np.bincount(z + 1, minlength=labels.max() + 2) for z in (labels[gross], labels))
    return gross[(labels[gross] < 0) | (2 * lost <= sizes)[labels[gross] + 1]]


def _screened(call: Call, start: Start, n_clusters: int, named: Ints) -> tuple[Start, Ints, int]:
    """The start without the gross rows, those rows, and how many more the bound had no room for."""
    data, suspects = start.data.without(named), np.setdiff1d(start.suspects, named)
    room = call.bound(start.model, n_clusters) - len(named)
    model, others = start.model.tuned(tolerance=_SCREENING_TOLERANCE), data.without(suspects)
    try:
        if isinstance(start.source, Fit):
            fit = model.restore(others, start.source.parameters)
        else:
            fit = start.fit(others, model)
    except Collapsed:
        return start, named, 0
    gross, fit, n_left = screen(data, fit, suspects, room, call.options.alpha)
    return start._replace(source=fit), np.concatenate([named, gross]), n_left


def _begin(call: Call, start: Start, n_clusters: int, removed: Ints, **facts: Any) -> Beginning:
    data, notices = start.data.without(removed), []
    first, p = start.fit(data), data.n_columns
    model = first.model.bearing(int(first.sizes.min()), p)
    if model.reference != first.model.reference:
        text = f"A cluster has fewer than the {p + 2} rows that the beta reference needs, so "
        parts = text, {"reference": "exact"}, " was used instead."
        notices = [Shortcoming("exact_reference", parts, SmallClusterWarning)]
        first = model.fit(data, first)
    first.law()  # which a cluster may be too small for
    settings = call.settings(model, n_clusters)
    path = Path(call.table, start.data, model, settings, removed.tolist(), len(removed), **facts)
    return Beginning(path, first, notices)


def _attempts(
    call: Call, chooser: Chooser, powers: Any, trial: Trial | None
) -> Iterator[tuple[Start, Ints, list[Shortcoming], dict[str, Any]]]:
    """The start that the call asks for, and then those to fall back on."""
    n_clusters = trial.n_clusters if trial else call.counts[0]
    model = trial.model if trial else chooser.usable(call.asked.models, n_clusters)[0]
    named = np.empty(0, np.int64) if call.gross is None else call.gross
    own, trials, notices = call.asked.own, chooser.trials, []

    def given(data: Data, removed: Ints) -> Start:
        kept = data.without(removed)
        start = Start.from_init(own or model, kept, n_clusters, call.init, call.seed)
        return start._replace(data=data)

    if call.gross is not None and not call.is_searched:
        yield given(trials.data(powers), named), named, [], {}
        trial = trial or trials.searched(powers, n_clusters, [model], chooser.n_spare)[0]
        notices = [_BAD_INIT]
    for place, start in enumerate(starts(trials, powers, n_clusters, model, trial, own)):
        facts: dict[str, Any] = {"starts_disagree": start.disputed}
        if call.gross is not None:
            yield start, named, notices, facts
        screened = start
        if place == 0:  # only the search's fit has suspects
            screened, removed, n_left = _screened(call, start, n_clusters, named)
        found = {"was_screened": True, "n_gross_left": n_left}
        if not (call.is_searched or notices):
            spared = _sparing_labelled_clusters(call.init, removed)
            for rows in [spared, removed] if len(spared) < len(removed) else [removed]:
                yield given(start.data, rows), rows, [], found
            notices = [_BAD_INIT]
        if call.gross is None:
            yield screened, removed, notices, facts | found
            if len(removed):  # a cluster may have no spread without them
                yield start, named, notices, facts
        elif len(removed) > len(named):
            yield screened, removed, [*notices, _SCREENED_ANYWAY], facts | found


def beginnings(
    call: Call, chooser: Chooser, powers: Any, chosen: Sequence[Trial]
) -> Iterator[Beginning]:
    """Paths that have a first fit, the best first. The chosen trial's fit, if any, starts it."""
    trial = chosen[0] if chosen else None
    n_clusters = trial.n_clusters if trial else call.counts[0]
    if not chooser.usable(call.asked.models, n_clusters) and trial is None:
        return
    with at_step(call.n_gross):
        for start, removed, notices, facts in _attempts(call, chooser, powers, trial):
            with suppress(Collapsed), at_step(len(removed)):
                begun = _begin(call, start, n_clusters, removed, **facts)
                yield begun._replace(notices=notices + begun.notices)
