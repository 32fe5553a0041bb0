"""``bootstrap``: draw tables, trim each, and match its clusters to the result's."""

import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from oclust_stats._bootstrap._result import Bootstrap, Parameters
from oclust_stats._data import Data
from oclust_stats._inputs import Table, as_seed, brief, check_choice, check_integer, check_n_jobs
from oclust_stats._models import Collapsed
from oclust_stats._runtime import map_tasks, progress_bar, single_threaded_blas
from oclust_stats._typing import Bools, Floats, Ints, Seed
from oclust_stats.errors import CollapseError, InputError, OclustWarning
from oclust_stats.mixture import MixtureFit
from oclust_stats.trimming import OclustResult, check_result, repeat_on

_AT_ONCE = 16  # resamples between updates of the progress bar
_WORRYING_SHARE = 0.05


class _Outcome(NamedTuple):
    weights: Floats
    means: Floats
    covariances: Floats
    coefficients: Floats
    flagged: Bools


def _resampled(result: OclustResult, generator: np.random.Generator) -> tuple[Data, Ints]:
    data = result._path.data
    copies = np.sort(generator.integers(len(data), size=len(data)))
    return data.take(copies), copies


def _simulated(result: OclustResult, generator: np.random.Generator) -> tuple[Data, Ints]:
    """A resample whose clean rows are drawn afresh from the corrected fit.

    They have the same gaps and facts, and are censored at their columns' limits.
    """
    rows, copies = _resampled(result, generator)
    table, scaling, values, sides = result._table, rows.scaling, rows.source, rows.sides
    # The corrected clusters have their tails back, so only the extreme rows stay as they are.
    n_extreme = min(
        result._path.counts()["sequential"] or result._path.n_screened, result.n_outliers
    )
    clean = np.flatnonzero(~np.isin(table.positions[copies], result.outliers[:n_extreme]))
    drawn = scaling.invert(result._corrected_fit.redrawn(rows.take(clean), generator))
    usable = np.isfinite(drawn).all(axis=1) & ~scaling.impossible(drawn).any(axis=1)
    clean = clean[usable]
    values[clean], copies[clean] = np.where(np.isnan(values[clean]), np.nan, drawn[usable]), -1
    if sides is not None and table.limits:
        low, high, _ = table.limits
        sides[clean] = 1 * (values[clean] >= high) - (values[clean] <= low)
        values[clean] = values[clean].clip(low, high)
    return Data.of(values, scaling, sides, rows.facts), copies


def _check_limits(table: Table) -> None:
    if table.sides is not None and table.limits:
        is_single = (table.values == table.limits.low) | (table.values == table.limits.high)
        if len(several := np.flatnonzero(((table.sides != 0) & ~is_single).any(axis=0))):
            raise InputError(
                f"Column {brief(table.columns[several[0]])} has several limits, so that of a drawn "
                'row is not known. Use method="resample".'
            )


def _matching_order(fit: Any, other: Any) -> Ints:
    """The clusters of ``other`` in the order of those of ``fit``, by the least KL divergence."""
    precisions, gaps = np.linalg.inv(fit.covariances), other.means - fit.means[:, None]
    costs = np.einsum("gha,gha->gh", gaps @ precisions, gaps)
    costs += np.einsum("gab,hab->gh", precisions, other.covariances)
    return linear_sum_assignment(costs)[1].astype(np.int64)


def _one_resample(result: OclustResult, method: str, seed: int, number: int) -> _Outcome | None:
    draw = _resampled if method == "resample" else _simulated
    try:
        repeat, flagged = repeat_on(result, *draw(result, np.random.default_rng([seed, number])))
        fit = repeat.corrected_mixture
    except Collapsed:
        return None
    order = _matching_order(result.corrected_mixture._components, fit._components)
    if (data := result._path.data).is_placed_by_facts:  # the clusters may differ only in those
        shared = result._fit.probabilities(data).T @ repeat._fit.probabilities(data)
        order = linear_sum_assignment(shared, maximize=True)[1]
    parts = fit.weights, fit.means, fit.covariances, fit.coefficients
    return _Outcome._make([*(part[order] for part in parts), flagged])


def _advice(fit: MixtureFit, method: str) -> str:
    changes = ['prior="auto"'] if not fit._model.has_floor and fit.n_clusters > 1 else []
    changes.append("fewer clusters" if fit.n_clusters > 1 else "fewer columns")
    other = 'method="simulate", or ' if method == "resample" else ""
    return f"Try {other}a run with {' or '.join(changes)}."


def bootstrap(
    result: OclustResult,
    n_resamples: int = 200,
    *,
    method: str = "resample",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Bootstrap:
    """Standard errors and intervals for ``result.corrected_mixture``, and for the outliers.

    Each resample is trimmed again by the result's rule, starting from the result's fit. The
    number of clusters, the model, any powers, the gross rows and any removed cells are taken as
    given, so the intervals do not allow for choosing them.

    Parameters
    ----------
    result : OclustResult
    n_resamples : int, default 200
    method : {"resample", "simulate"}, default "resample"
        "resample" draws the table's rows with replacement. "simulate" draws the clean rows from
        the corrected fit, which suits clusters too small to bear repeated rows.
    rng : int or numpy.random.Generator, default 0
    n_jobs : int, optional
        The number of workers, as in scikit-learn. It never changes the answer.
    progress : bool or "auto", default "auto"

    Returns
    -------
    Bootstrap

    Raises
    ------
    CollapseError
        If fewer than two resamples have a fit.

    Warns
    -----
    OclustWarning
        If over 5% of the resamples have none.

    Examples
    --------
    >>> import oclust_stats as ocs
    >>> result = ocs.oclust(ocs.datasets.blue_crabs(-5).data, 2, rule="sequential")
    >>> boot = ocs.bootstrap(result, 20)
    >>> boot.standard_errors.means.shape, float(boot.outlier_frequency.iloc[24])
    ((2, 2), 1.0)
    """
    check_result(result)
    result._path.model.check_supports("bootstrap")
    n_resamples = check_integer("n_resamples", n_resamples, minimum=2)
    method = check_choice("method", method, ("resample", "simulate"))
    seed, n_jobs = as_seed(rng), check_n_jobs(n_jobs)
    check_choice("progress", progress, ("auto", True, False))
    if method == "simulate":
        _check_limits(result._table)

    fit, table = result.corrected_mixture, result._table
    one, n_flagged = partial(_one_resample, result, method, seed), np.zeros(len(table.values))
    draws, counts = [], []
    with (
        single_threaded_blas(),
        progress_bar(progress, n_resamples, "Bootstrap", "resample") as show,
    ):
        for first in range(0, n_resamples, _AT_ONCE):
            numbers = range(first, min(first + _AT_ONCE, n_resamples))
            for outcome in filter(None, map_tasks(one, numbers, n_jobs)):
                draws.append(outcome[:4])
                counts.append(int(outcome.flagged.sum()))
                n_flagged += outcome.flagged
            show(numbers.stop)

    n_failed = n_resamples - len(draws)
    advice = _advice(fit, method)
    failures = f"In {n_failed} of {n_resamples} resamples a cluster was too small or flat to fit"
    if len(draws) < 2:
        raise CollapseError(f"{failures}, which leaves no standard error. {advice}")
    if n_failed > _WORRYING_SHARE * n_resamples:
        text = f"{failures}. They are left out, so the intervals may be too narrow. {advice}"
        warnings.warn(text, OclustWarning, stacklevel=2)
    frequency = table.for_every_row(n_flagged / len(draws), np.nan)
    return Bootstrap(
        estimates=Parameters(fit.weights, fit.means, fit.covariances, fit.coefficients),
        draws=Parameters(*map(np.array, zip(*draws, strict=True))),
        n_outliers=result.n_outliers,
        counts=np.array(counts),
        outlier_frequency=pd.Series(frequency, index=table.index, name="outlier_frequency"),
        n_failed=n_failed,
        method=method,
        columns=fit.columns,
        powers={name: power for name, power in fit.powers.items() if power != 1},
        terms=fit.terms,
        count_was_set=result.rule is None,
    )
