"""Before the first step, wrong cells leave: alone (``trim``), or with their rows (``gross``)."""

from dataclasses import replace

import numpy as np

from oclust_stats._cells import MOST_STEPS, Judge, better_start, confirmed, trim_cells
from oclust_stats._models import Fit
from oclust_stats._path import Path
from oclust_stats._runtime import progress_bar
from oclust_stats.trimming._call import Call
from oclust_stats.trimming._run import RemovedCells


def without_wrong_cells(call: Call, path: Path, first: Fit) -> tuple[Path, Fit, RemovedCells]:
    """A path with no step yet, and its first fit, once those are gaps. Raises ``Collapsed``."""
    alpha, bound, named = (
        path.settings.alpha,
        path.settings.max_outliers,
        path.removed[: call.n_gross],
    )
    suspects = np.array(path.removed[call.n_gross :], np.int64)
    with progress_bar(call.options.progress, MOST_STEPS, "Trimming cells", "step") as show:
        first = better_start(first, alpha, call.seed) if call.is_searched else first
        trimmed = trim_cells(first, suspects, alpha, show)
        show(MOST_STEPS)
    outliers = list(dict.fromkeys([*named, *trimmed.outliers.tolist()]))
    data, table = path.data, path.table
    if trimmed.removed.any():
        data, table = data.without_cells(trimmed.removed), replace(table, fits_gaps=True)
    model, gross = path.model.on(data), outliers[:bound]
    path = replace(
        path,
        table=table,
        data=data,
        model=model,
        removed=gross,
        n_screened=len(gross),
        n_gross_left=len(outliers[bound:]),
        was_screened=False,
        starts_disagree=path.starts_disagree and not trimmed.removed.any(),
    )
    kept = data.without(gross)
    first = model.fit(kept, model.restore(kept, trimmed.parameters))
    return path, first, RemovedCells(trimmed.removed, trimmed.steps)


def without_spoiled_rows(path: Path, first: Fit) -> tuple[Path, Fit]:
    """The same, once the rows that have a wrong cell are gross. Raises ``Collapsed``."""
    verdict = confirmed(Judge.of_own(first, path.data), path.settings.alpha / 2)
    spoiled = np.flatnonzero(verdict.wrong.any(axis=1) & first.data.kept)
    least = np.fmin.reduce(verdict.pvalues[spoiled], axis=1)
    found = [*path.removed, *spoiled[np.argsort(least, kind="stable")].tolist()]
    gross, left = found[: path.settings.max_outliers], found[path.settings.max_outliers :]
    if len(gross) > path.n_screened:
        first = path.model.fit(path.data.without(gross), first)
        first.law()  # which a cluster may be too small for
    path = replace(
        path,
        removed=gross,
        n_screened=len(gross),
        n_gross_left=path.n_gross_left + len(left),
        wrong_cells=np.argwhere(verdict.wrong),
    )
    return path, first
