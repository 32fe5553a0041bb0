"""The trimming again, on other rows, from a result's own fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oclust_stats._em import Collapsed, arrange
from oclust_stats._typing import Bools, Floats, Ints
from oclust_stats.trimming._algorithm import extend
from oclust_stats.trimming._path import Path
from oclust_stats.trimming._result import OclustResult
from oclust_stats.trimming._run import Run
from oclust_stats.trimming._scores import score_rows

_STEPS_TO_SPARE = 10


class Repeat(NamedTuple):
    result: OclustResult
    flagged: Bools  # which of the first result's fitted rows this one calls outliers


def repeat_on(result: OclustResult, values: Floats, copies: Ints) -> Repeat:
    """Trim ``values``, in the user's units, with the model, scaling and rule of ``result``.

    ``copies`` says which fitted row each is a copy of, or -1. Copies of gross rows are gross.
    Raises ``Collapsed``.
    """
    run, n = result._run, len(values)
    path, settings = run.path, run.path.settings
    gross = np.flatnonzero(np.isin(copies, path.removed[: path.n_screened])).tolist()
    bound = settings.max_outliers
    if result.rule == "sequential":  # far past the count, only a false alarm can move this rule
        later = result.n_outliers - path.n_screened
        bound = min(bound, len(gross) + 2 * later + _STEPS_TO_SPARE)
    elif result.rule is None:
        bound = result.n_outliers
    settings = replace(settings, max_outliers=max(bound, len(gross)), init="auto", n_jobs=1)
    rows, start = arrange(run.scaling.apply(values)), result._state.fit.components
    again = Path(rows, settings, start, gross, len(gross))
    extend(again, result.rule)
    if again.n_restarts or not again.steps:  # a new start would find other clusters
        raise Collapsed
    table = replace(run.table, values=values, positions=np.arange(n), n_rows=n)
    choice = result.rule or again.steps[-1].n_removed
    repeat = OclustResult(Run(table, run.scaling, again, None, None), choice)

    flagged = score_rows(repeat._state, path.rows.values).difference > repeat.threshold
    copied = copies >= 0
    flagged[copies[copied]] = False
    flagged[copies[copied & (repeat.labels < 0)]] = True
    return Repeat(repeat, flagged)
