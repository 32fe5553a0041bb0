"""The trimming again, on other rows, from a result's own fit."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from oclust_stats._data import Data
from oclust_stats._models import Collapsed
from oclust_stats._path import Path, extend
from oclust_stats._typing import Bools, Ints
from oclust_stats.trimming._result import OclustResult, result_at
from oclust_stats.trimming._run import Run

_STEPS_TO_SPARE = 10


class Repeat(NamedTuple):
    result: OclustResult
    flagged: Bools  # which of the first result's fitted rows this one calls outliers


def repeat_on(result: OclustResult, data: Data, copies: Ints) -> Repeat:
    """Trim the rows of ``data`` with the model and the rule of ``result``.

    ``copies`` says which fitted row each is a copy of, or -1. Copies of gross rows are gross.
    Raises ``Collapsed``.
    """
    run, n = result._run, len(data)
    path, settings = run.path, run.path.settings
    gross = np.flatnonzero(np.isin(copies, path.removed[: path.n_screened])).tolist()
    bound = settings.max_outliers
    if result.rule == "sequential":  # far past the count, only a false alarm can move this rule
        later = result.n_outliers - path.n_screened
        bound = min(bound, len(gross) + 2 * later + _STEPS_TO_SPARE)
    elif result.rule is None:
        bound = result.n_outliers
    # Only a rule of the user's own can read the measures.
    measures = settings.measures if callable(result.rule) else {}
    bound = max(bound, len(gross))
    settings = replace(settings, max_outliers=bound, init="auto", n_jobs=1, measures=measures)
    rows: dict[str, Any] = {
        "values": data.source,
        "sides": data.sides,
        "recorded": None,
        "facts": data.facts,
        "n_rows": n,
    }
    table = replace(path.table, positions=np.arange(n), index=pd.RangeIndex(n), **rows)
    again = Path(table, data, path.model, settings, gross, len(gross))
    again.wrong_cells = None if path.wrong_cells is None else path.wrong_cells[:0]  # to share alpha
    extend(again, result.rule, path.model.fit(data.without(gross), result._fit))
    if not again.steps:
        raise Collapsed
    repeat = result_at(
        Run(again, None, None, run.caller, progress=False), result.rule or again.steps[-1].n_removed
    )

    flagged = repeat._fit.scores(path.data).difference > repeat.threshold
    copied = copies >= 0
    flagged[copies[copied]] = False
    flagged[copies[copied & (repeat.labels < 0)]] = True
    return Repeat(repeat, flagged)
