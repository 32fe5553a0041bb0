"""``auto_oclust``: choose every option from the table, and then run ``oclust``."""

from inspect import signature
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from oclust_stats._inputs import (
    Table,
    as_seed,
    check_choice,
    check_integer,
    check_n_jobs,
    check_probability,
    check_table,
    read_cluster_counts,
    read_table,
)
from oclust_stats._runtime import progress_bar, single_threaded_blas
from oclust_stats._starts import N_LATER_STAGES, Trial, choose_everything
from oclust_stats._typing import Seed
from oclust_stats.errors import CollapseError, TooFewRowsError
from oclust_stats.trimming import OclustResult, oclust, trim

_BOUND_SHARE = 0.45
_MOST_CLUSTERS = 30
_FEWEST_ROWS = 4  # for each cluster
_RUNS_TRIED = 4


def _describe(trial: Trial, note: str, columns: tuple[str, ...]) -> dict[str, Any]:
    n = len(trial.labels)
    return {
        "n_clusters": len(trial.sizes),
        **trial.model.options,
        "powers": ", ".join(trial.powers.in_words(columns)) if trial.powers else "",
        "n_parameters": trial.n_parameters,
        "loglik": trial.loglik,
        "bic": trial.bic,
        "icl": trial.icl,
        "background": float(np.mean(trial.labels < 0)),
        "smallest_cluster": trial.sizes.min() / n,
        "note": note,
    }


def _candidates(found: list[tuple[Trial, str]], columns: tuple[str, ...]) -> pd.DataFrame:
    frame = pd.DataFrame([_describe(trial, note, columns) for trial, note in found])
    return frame.assign(
        prior=frame["prior"].notna(),
        n_factors=frame["n_factors"].astype(float).fillna(0).astype(int),
        chosen=frame.index == 0,
    )


def _arguments(trial: Trial, table: Table, max_outliers: int | None) -> dict[str, Any]:
    (n, p), n_clusters = table.values.shape, len(trial.sizes)
    if max_outliers is None:
        max_outliers = min(int(_BOUND_SHARE * n), n - trial.model.min_rows(n_clusters, p))
    has_gaps = n < table.n_rows or trial.model.observed_share < 1
    return {
        "n_clusters": n_clusters,
        **trial.model.options,
        "powers": trial.powers and trial.powers.by_column(table.columns),
        "max_outliers": max_outliers,
        "rule": "sequential",
        "missing": "fit" if has_gaps else "raise",
    }


def auto_oclust(
    X: Any,
    n_clusters: Any = None,
    *,
    max_outliers: int | None = None,
    alpha: float = 0.05,
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> OclustResult:
    """Cluster a table and count its outliers, with every option chosen from the data.

    It chooses the number of clusters, the covariance model, Gaussian or t clusters, a power for
    each column, the prior and any factors. Missing cells are fitted. Outliers are counted by the
    sequential rule, which takes only rows too extreme for the chosen model.

    The result's summary says what was chosen and how close the next choice was, and prints the
    :func:`oclust` call that repeats it. ``candidates`` lists every model that was fitted.

    Parameters
    ----------
    X : array_like or DataFrame of shape (n, p)
        Numeric measurements, one observation a row.
    n_clusters : int or sequence of int, optional
        The number of clusters, or several to choose among. The default tries 1, 2, 3, ... until
        two in a row do no better, and at most 30.
    max_outliers : int, optional
        The most rows to remove. The default is 45% of them.
    alpha : float, default 0.05
        The chance of a false outlier in a table that obeys the chosen model.
    rng : int or numpy.random.Generator, default 0
        The seed of the starts.
    n_jobs : int, optional
        The number of workers, as in scikit-learn. It never changes the answer.
    progress : bool or "auto", default "auto"
        "auto" shows a bar for a long run in a terminal or a notebook.

    Returns
    -------
    OclustResult

    Examples
    --------
    >>> import oclust_stats as ocs
    >>> result = ocs.auto_oclust(ocs.datasets.blue_crabs(carapace_length=-5).data)
    >>> result.outliers.tolist()
    [24]
    """
    counts = None if n_clusters is None else read_cluster_counts(n_clusters)
    if max_outliers is not None:
        max_outliers = check_integer("max_outliers", max_outliers, minimum=0)
    common = {
        "alpha": check_probability("alpha", alpha),
        "rng": (seed := as_seed(rng)),
        "n_jobs": check_n_jobs(n_jobs),
        "progress": check_choice("progress", progress, ("auto", True, False)),
    }
    table = read_table(X, missing="fit", may_fit_gaps=True)
    check_table(table, correlated=False, floored=True)
    n = len(table.values)
    counts = counts or list(range(1, max(min(_MOST_CLUSTERS, n // (2 * _FEWEST_ROWS)), 1) + 1))
    if n < _FEWEST_ROWS * counts[0]:
        raise TooFewRowsError(
            f"X has {n} rows with a value, and auto_oclust needs {_FEWEST_ROWS} for each of "
            f"{counts[0]} cluster(s). Use more rows or fewer clusters."
        )

    spare = _BOUND_SHARE if max_outliers is None else min(max_outliers / n, _BOUND_SHARE)
    total, stages = len(counts) + N_LATER_STAGES, count(1)
    with single_threaded_blas(), progress_bar(progress, total, "Choosing", "stage") as show:
        found = choose_everything(
            table.values,
            counts,
            spare_rows=spare,
            seed=seed,
            n_jobs=n_jobs,
            done=lambda: show(next(stages)),
        )
        show(total)

    defaults = {name: given.default for name, given in signature(oclust).parameters.items()}
    refusal = CollapseError(
        f"No model has a fit with {counts[0]} cluster(s): the table has too few distinct rows for "
        "them, apart from any far ones. Use fewer clusters, or columns that take more values"
        + ("." if max_outliers is None else ", or a larger max_outliers.")
    )
    for place, (trial, _) in enumerate(found[:_RUNS_TRIED]):
        failed = [(other, "collapsed without the background") for other, _ in found[:place]]
        candidates = _candidates(found[place:] + failed, table.columns)
        try:
            return trim(X, defaults | common | _arguments(trial, table, max_outliers), candidates)
        except CollapseError as error:
            refusal = error
    raise refusal
