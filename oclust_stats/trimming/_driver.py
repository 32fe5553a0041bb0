"""``oclust``: from a table to a result."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from oclust_stats._inputs import (
    as_seed,
    check_choice,
    check_columns,
    check_flag,
    check_integer,
    check_n_jobs,
    check_probability,
    count_distinct_rows,
    describe_point_mass,
    read_table,
)
from oclust_stats._parallel import single_threaded_blas
from oclust_stats._typing import Floats, Ints, Seed
from oclust_stats.errors import InputError, OclustWarning, SmallClusterWarning
from oclust_stats.mixture._components import Components
from oclust_stats.mixture._em import Collapsed, components_from_labels
from oclust_stats.mixture._estep import memberships
from oclust_stats.mixture._models import models_that_fit, read_models
from oclust_stats.mixture._rows import arrange
from oclust_stats.mixture._scaling import scaling_for
from oclust_stats.mixture._selection import choose_model
from oclust_stats.mixture._starts import (
    Init,
    collapse_error,
    named_partition,
    read_init,
    robust_start,
)
from oclust_stats.mixture._subsets import METHODS
from oclust_stats.trimming._options import (
    LONGEST_UNBATCHED,
    RULES,
    Settings,
    read_batch,
    read_cluster_counts,
    read_gross,
    resolve_bound,
)
from oclust_stats.trimming._path import Path
from oclust_stats.trimming._progress import progress_bar, safe_interrupts
from oclust_stats.trimming._result import OclustResult
from oclust_stats.trimming._run import Run
from oclust_stats.trimming._screen import screen


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run.

    Attributes
    ----------
    result : OclustResult or None
        The result of the steps that were done, or None if there were none. At a prompt it is
        ``sys.last_value.result``.
    """

    def __init__(self, result: OclustResult | None = None) -> None:
        super().__init__(
            "Stopped before the first step."
            if result is None
            else "The steps done so far are in this exception's .result (sys.last_value.result)."
        )
        self.result = result


def oclust(
    X: Any,
    n_clusters: Any,
    *,
    max_outliers: int | None = None,
    covariance: Any = "VVV",
    gross: Any = "auto",
    rule: str = "kl",
    reference: str = "beta",
    alpha: float = 0.05,
    subsets: str = "auto",
    batch: int | str = "auto",
    init: Any = "auto",
    standardize: bool = True,
    missing: str = "raise",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> OclustResult:
    """Cluster the rows of a table, and find its outliers and their number.

    A Gaussian mixture is fitted, the row whose absence raises the likelihood most is removed, and
    this is repeated. A rule then chooses the step at which the rest look like clean data. The
    defaults are the method of Clark and McNicholas (2024).

    Parameters
    ----------
    X : array_like or DataFrame of shape (n, p)
        Numeric measurements, one observation a row.
    n_clusters : int or sequence of int
        The number of clusters, or several numbers to choose among.
    max_outliers : int, optional
        The most rows to remove, gross ones included (the paper's F). The default is ``n // 4``,
        or less if the clusters would not fit. With 0 the mixture is only fitted and checked.
    covariance : str or sequence of str, default "VVV"
        One of the 14 covariance models, several to choose among, or "auto" for all.
    gross : "auto", None or sequence of int, default "auto"
        The rows to remove before the first fit: those far from every cluster, none, or these
        zero-based positions.
    rule : {"kl", "kuiper", "sequential"}, default "kl"
        "kl" takes the step with the least Kullback-Leibler divergence. "kuiper" stops at the first
        step that Kuiper's test accepts. "sequential" tests the largest y at each step; on clean
        data it finds no outlier with a probability near ``1 - alpha``.
    reference : {"beta", "exact"}, default "beta"
        The distribution that the KL and Kuiper rules compare y with: the paper's theorem, or the
        law that also holds for small clusters.
    alpha : float, default 0.05
        The level of the Kuiper and sequential rules. Below 0.001, which 999 simulations cannot
        reach, Kuiper's p-values are asymptotic.
    subsets : {"auto", "refit", "fast"}, default "auto"
        How y is computed; see :func:`subset_differences`.
    batch : int or "auto", default "auto"
        The rows removed between refits. "auto" is 1 unless ``max_outliers`` is above 1,000.
        A batched path is refined to single rows around each rule's count.
    init : {"auto", "ward", "kmeans"} or array_like, default "auto"
        How the first fit starts, or a starting label for each row (negative for none). Later
        steps start from the step before. The exception is "ward" on up to 1,000 rows, which starts
        every step from a new tree, as R's oclust does; it reproduces the published tables.
    standardize : bool, default True
        Whether to divide each column by its standard deviation, once, before any removal.
    missing : {"raise", "drop"}, default "raise"
        With "drop", a row with a missing value is left out and labelled -2.
    rng : int or numpy.random.Generator, default 0
        The seed of the starts and of Kuiper's test.
    n_jobs : int, optional
        The number of workers, as in scikit-learn. It never changes the answer.
    progress : bool or "auto", default "auto"
        "auto" shows a bar for a long run in a terminal or a notebook.

    Returns
    -------
    OclustResult

    Raises
    ------
    InputError
        If the table or an option cannot be used.
    CollapseError
        If no start gives a first fit.
    Interrupted
        On Ctrl-C. It holds the steps that were done.

    Warns
    -----
    BoundWarning
        If the count is ``max_outliers``.
    KuiperWarning
        If the rule is "kuiper" and no step passes; the closest step is then chosen.
    SmallClusterWarning
        If a cluster is or becomes too small.
    OclustWarning
        If a continuous column has one value in a quarter of the rows.

    Examples
    --------
    >>> import oclust_stats as ocs
    >>> X = ocs.datasets.blue_crabs(carapace_length=10).data
    >>> result = ocs.oclust(X, 2, covariance="EEV", max_outliers=10, gross=[24], init="ward")
    >>> result.outliers.tolist()
    [24, 97, 43, 99]
    """
    counts, models = read_cluster_counts(n_clusters), read_models(covariance)
    if max_outliers is not None:
        max_outliers = check_integer("max_outliers", max_outliers, minimum=0)
    rule = check_choice("rule", rule, RULES)
    standardize = check_flag("standardize", standardize)
    check_choice("progress", progress, ("auto", True, False))
    settings = Settings(
        model=models[0],
        max_outliers=0,
        bound_was_given=max_outliers is not None,
        reference=check_choice("reference", reference, ("beta", "exact")),
        alpha=check_probability("alpha", alpha),
        subsets=check_choice("subsets", subsets, METHODS),
        batch=read_batch(batch),
        init=init if isinstance(init, str) else "labels",
        seed=as_seed(rng),
        n_jobs=check_n_jobs(n_jobs),
    )
    if len(counts) > 1 and not isinstance(init, str):
        raise InputError("Starting labels fix the number of clusters. Give n_clusters one value.")
    table = read_table(X, missing=missing)
    init, gross = read_init(init, table, counts[0]), read_gross(gross, table)
    check_columns(table)
    n, p = table.values.shape
    fitting = models_that_fit(table.values, counts[0], models, n_dropped=table.n_rows - n)
    needed = min(model.min_rows(counts[0], p) for model in fitting)
    n_gross = 0 if gross is None else len(gross)
    bound = resolve_bound(max_outliers, n, needed, n_gross)

    if point_mass := describe_point_mass(table):
        warnings.warn(point_mass, OclustWarning, stacklevel=2)

    run = None
    try:
        with safe_interrupts(), single_threaded_blas():
            scaling = scaling_for(table.values, standardize=standardize)
            values = scaling.apply(table.values)
            others = np.delete(values, gross, axis=0) if n_gross else values
            how = {"spare_rows": (bound - n_gross) / n, "seed": settings.seed, "n_jobs": n_jobs}
            candidates: pd.DataFrame | None = None
            model, start = models[0], None
            if len(counts) * len(models) > 1:
                n_distinct = count_distinct_rows(table.values, counts[-1] * (p + 3))
                usable = min(n_distinct, n - (max_outliers or n_gross))
                model, start, candidates = choose_model(
                    others, counts, models, n_distinct=usable, **how
                )
            elif gross is None or settings.init == "auto":
                start = robust_start(others, counts[0], model, **how)
            size = counts[0] if start is None else len(start.sizes)
            bound = resolve_bound(max_outliers, n, model.min_rows(size, p), n_gross)
            settings = replace(settings, model=model, max_outliers=bound)
            path = _begin_path(values, size, start, gross, init, settings)
            del values, others
            run = Run(table, scaling, path, candidates)
            with progress_bar(progress, bound) as report:
                path.extend(stop_when_passing=rule == "kuiper", report=report)
    except KeyboardInterrupt:
        done = OclustResult(run, rule) if run and run.path.steps else None
        raise Interrupted(done) from None
    if not path.steps:
        raise collapse_error(model, size)
    result = OclustResult(run, rule)
    result._warn(stacklevel=3)
    return result


def _begin_path(
    values: Floats,
    n_clusters: int,
    start: Components | None,
    gross: Ints | None,
    init: Init,
    settings: Settings,
) -> Path:
    """Remove the gross rows, and settle what the options left to the data."""
    model, (n, p) = settings.model, values.shape
    rows = arrange(values)
    if start is not None:  # blocks that hold one cluster each have few components within reach
        rows = rows.grouped(memberships(rows, start).labels)
    if gross is None and start is not None:
        removed, start = screen(rows, model, start, settings.alpha, settings.n_jobs)
        removed = removed[: settings.max_outliers]
    else:
        removed = np.argsort(rows.origins)[gross]

    if start is None or settings.init != "auto":
        labels = np.full(n, -1)
        others = np.setdiff1d(np.arange(n), rows.origins[removed])
        if isinstance(init, str):
            labels[others] = named_partition(values[others], n_clusters, init, settings.seed)
        else:
            labels[others] = init[others]
        try:
            start = components_from_labels(rows, model, labels[rows.origins], n_clusters)
        except Collapsed:
            warnings.warn(
                "A cluster of the start that init gave is too small or too flat for a covariance "
                'matrix, so init="auto" was used instead.',
                SmallClusterWarning,
                stacklevel=3,
            )
            start = start or robust_start(
                values[others], n_clusters, model, spare_rows=0.25, seed=settings.seed
            )

    too_small_for_beta = start.sizes.min() / start.sizes.sum() * (n - len(removed)) < p + 1.5
    if settings.reference == "beta" and too_small_for_beta and model.min_cluster_rows(p) < p + 2:
        warnings.warn(
            f"A cluster has fewer than the {p + 2} rows that the beta reference needs in {p} "
            'columns, so reference="exact" was used instead.',
            SmallClusterWarning,
            stacklevel=3,
        )
        settings = replace(settings, reference="exact")
    settings = replace(
        settings,
        batch=settings.batch or (1 if settings.max_outliers <= LONGEST_UNBATCHED else None),
    )
    return Path(rows, settings, start.without_noise(), removed.tolist(), len(removed))
