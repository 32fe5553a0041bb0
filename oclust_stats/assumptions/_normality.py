"""The energy test of each cluster, against Gaussian samples that were trimmed as it was."""

from math import ceil

import numpy as np
import pandas as pd

from oclust_stats._data import Data
from oclust_stats._models import Fit, as_if_gaussian
from oclust_stats._typing import Floats, Ints
from oclust_stats.errors import InputError
from oclust_stats.gof import energy_statistic, monte_carlo_pvalue, simulate_null
from oclust_stats.trimming import OclustResult

_CHUNK_CELLS = 1 << 20
_BATCH = 25
# A simulation ends early once this many of its statistics reach the observed one.
_ENOUGH_REACHED = 10
_FIRST_RESAMPLES = 99
_LEAST_RESAMPLES = 999
_TRIMMING_ROUNDS = 8


def normality_table(
    result: OclustResult, alpha: float, max_rows: int, seed: int, n_jobs: int | None
) -> pd.DataFrame:
    """One row a cluster. The test's columns are NaN where its covariance is singular."""
    from statsmodels.stats.multitest import multipletests

    fit, data = result.mixture, result._path.data
    generator, step = np.random.default_rng([seed, fit.n_clusters]), result._fit
    rows = step.uncensored(data, generator).take(step.data.numbers)
    labels, trimmed = _drawn_labels(step, rows, generator), _trimmed_tails(result)
    sizes = np.bincount(labels, minlength=fit.n_clusters)
    kept = data.scaling.transformed(step.adjusted(rows, labels))
    complete, p = ~np.isnan(kept).any(axis=1), data.n_columns
    own_metric = int(fit.covariance.endswith("V"))
    # Holm's first threshold is alpha / G, so a p-value must be able to get below it.
    most_resamples = max(_LEAST_RESAMPLES, ceil(fit.n_clusters / alpha))

    records = []
    for g in range(fit.n_clusters):
        members = np.flatnonzero((labels == g) & complete)
        n = min(len(members), max(max_rows, 2 * (p + 1)))
        tested = members if n == len(members) else generator.choice(members, n, replace=False)
        try:
            residuals, eta = kept[tested] - fit.means[g], 1 / fit.degrees_of_freedom
            statistic = energy_statistic(as_if_gaussian(residuals, fit.scales[g], eta))
        except InputError:
            records.append((trimmed[g], 0, False, np.nan, np.nan))
            continue
        shape = (n, p, round(trimmed[g] * n / sizes[g]), own_metric)
        pvalue = _pvalue(statistic, shape, most_resamples, seed, n_jobs)
        records.append((trimmed[g], n, n < len(members), statistic, pvalue))

    columns = ["trimmed", "tested", "subsampled", "energy", "pvalue"]
    table = pd.DataFrame(records, columns=columns).rename_axis("cluster")
    table["holm_pvalue"] = np.nan
    if (done := table["pvalue"].notna()).any():
        table.loc[done, "holm_pvalue"] = multipletests(table["pvalue"][done], method="holm")[1]
    return table


def _drawn_labels(fit: Fit, rows: Data, generator: np.random.Generator) -> Ints:
    """Labels drawn from the posterior: the likeliest ones would slice overlapping clusters."""
    labels, stride = np.empty(len(rows), np.int64), _CHUNK_CELLS // max(fit.components.means.shape)
    for first in range(0, len(rows), stride):
        bounds = fit.probabilities(rows.take(slice(first, first + stride))).cumsum(axis=1)[:, :-1]
        labels[first : first + stride] = (generator.random((len(bounds), 1)) > bounds).sum(axis=1)
    return labels


def _trimmed_tails(result: OclustResult) -> Ints:
    """How many of its own rows each cluster lost: those removed after the last extreme one."""
    tails = result._path.to_frame()["tail_pvalue"]
    extreme = tails.index[(tails < result.alpha) & (tails.index < result.n_outliers)]
    ordinary = result.outliers[extreme[-1] + 1 if len(extreme) else tails.index[0] :]
    nearest = result._training_scores.nearest[np.searchsorted(result._table.positions, ordinary)]
    return np.bincount(nearest, minlength=result.n_clusters)


def _pvalue(
    statistic: float, shape: tuple[int, ...], most: int, seed: int, n_jobs: int | None
) -> float:
    """A Monte Carlo p-value, from a longer simulation only while it is small."""
    n_resamples = _FIRST_RESAMPLES
    while True:
        null = simulate_null(_draw_trimmed, shape, n_resamples, seed, _BATCH, n_jobs)
        reached = int((null >= statistic).sum())
        if n_resamples == most or reached >= _ENOUGH_REACHED:
            return monte_carlo_pvalue(statistic, null)
        n_resamples = min(4 * n_resamples + 3, most) if reached else most


def _draw_trimmed(
    generator: np.random.Generator, count: int, n: int, p: int, n_trimmed: int, own_metric: int
) -> Floats:
    """The statistics of Gaussian samples that have n rows left after their farthest are removed.

    Distances are from the sample's own covariance if the model fits one to each cluster, and
    otherwise from the true one, which a pooled or diagonal estimate is close to.
    """
    samples = generator.standard_normal((count, n + n_trimmed, p))
    stride = ceil(n_trimmed / _TRIMMING_ROUNDS)
    while samples.shape[1] > n:
        centred = samples - samples.mean(axis=1, keepdims=True)
        scaled = centred @ np.linalg.inv(centred.mT @ centred) if own_metric else centred
        n_kept = max(samples.shape[1] - stride, n)
        nearest = np.argpartition(np.einsum("sij,sij->si", scaled, centred), n_kept - 1, axis=1)
        samples = samples[np.arange(count)[:, None], nearest[:, :n_kept]]
    return np.array([energy_statistic(sample) for sample in samples])
