"""``fit_mixture`` and ``subset_differences``."""

import warnings
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np

from oclust_stats._em import (
    MAX_ITERATIONS,
    TOLERANCE,
    Collapsed,
    Components,
    Model,
    Rows,
    Solution,
    arrange,
    components_from_labels,
    memberships,
    model_named,
    models_for_table,
    models_that_fit,
    read_models,
    run_em,
    settle,
)
from oclust_stats._inputs import (
    Scaling,
    Table,
    as_seed,
    check_choice,
    check_cluster_count,
    check_integer,
    check_n_jobs,
    check_positive,
    check_powers,
    counted,
    read_table,
    scaling_for,
)
from oclust_stats._runtime import single_threaded_blas
from oclust_stats._starts import (
    Init,
    choose_model,
    collapse_error,
    diagnose_collapse,
    has_heavy_tails,
    named_partition,
    plain_starts,
    powers_for,
    read_init,
    robust_start,
    student_start,
)
from oclust_stats._subsets import METHODS, differences
from oclust_stats._typing import Floats, Seed
from oclust_stats.errors import CollapseError, ConvergenceWarning, InputError, SmallClusterWarning
from oclust_stats.mixture._fit import MixtureFit, describe_fit
from oclust_stats.mixture._gaps import gap_warnings


def _start(
    rows: Rows, n_clusters: int, models: list[Model], init: Init, seed: int, n_jobs: int | None
) -> tuple[Model, Components]:
    """Several models differ only in their number of factors."""
    values, model, start = rows.values, models[0], None
    if len(models) > 1:
        (model, start, _), _ = choose_model(
            values,
            [n_clusters],
            models,
            n_distinct=len(values),
            spare_rows=0.25,
            seed=seed,
            n_jobs=n_jobs,
        )
    if isinstance(init, str) and init == "auto":
        start = start or robust_start(
            values, n_clusters, model, spare_rows=0.25, seed=seed, n_jobs=n_jobs
        )
        return model, start.without_noise()
    labels = named_partition(values, n_clusters, init, seed) if isinstance(init, str) else init
    return model, components_from_labels(rows, model, labels, n_clusters)


def fit_mixture(
    X: Any,
    n_clusters: int,
    *,
    covariance: str = "VVV",
    family: str = "gaussian",
    powers: Any = None,
    prior: float | str | None = None,
    n_factors: Any = None,
    missing: str = "raise",
    init: Any = "auto",
    tol: float = TOLERANCE,
    max_iter: int = MAX_ITERATIONS,
    rng: Seed = 0,
    n_jobs: int | None = None,
) -> MixtureFit:
    """Fit a mixture to every row by maximum likelihood.

    Parameters
    ----------
    X : array_like or DataFrame of shape (n, p)
        The rows. They are not standardised.
    n_clusters : int
        The number of components.
    covariance : str, default "VVV"
        One of the 14 models. The letters say whether volume, shape and orientation are Equal,
        Variable or the Identity.
    family, powers, prior, n_factors, missing
        As in :func:`oclust`. With a prior, the fit maximises a penalised likelihood.
    init : {"auto", "ward", "kmeans"} or array_like, default "auto"
        How to start, or a starting label for each row (negative for none).
    tol : float, default 1e-12
        EM stops when a step would raise the log-likelihood by less than this.
    max_iter : int, default 5000
        The most iterations.
    rng : int or numpy.random.Generator, default 0
        The seed of the starts.
    n_jobs : int, optional
        The number of workers, as in scikit-learn. It never changes the answer.

    Returns
    -------
    MixtureFit

    Raises
    ------
    CollapseError
        If a component loses its rows or its covariance becomes singular.

    Warns
    -----
    ConvergenceWarning
        If ``max_iter`` is reached.
    SmallClusterWarning
        If missing cells leave a cluster too few values.

    Examples
    --------
    >>> import oclust_stats as ocs
    >>> fit = ocs.fit_mixture(ocs.datasets.load_wine().data, 3, covariance="VVI")
    >>> fit.n_parameters, fit.converged
    (80, True)
    """
    n_clusters = check_cluster_count(n_clusters)
    models = read_models(model_named(covariance).name, family, prior, n_factors)
    check_powers(powers)
    tol, max_iter = check_positive("tol", tol), check_integer("max_iter", max_iter, minimum=1)
    seed, n_jobs = as_seed(rng), check_n_jobs(n_jobs)
    table = read_table(X, missing=missing, may_fit_gaps=True)
    init, n_dropped = read_init(init, table, n_clusters), table.n_rows - len(table.values)
    models = models_that_fit(table.values, n_clusters, models_for_table(models, table), n_dropped)

    def fitted(
        table: Table, models: list[Model], n_clusters: int
    ) -> tuple[Scaling, Rows, Solution]:
        chosen = powers_for(
            powers, table, [n_clusters], models, init=init, seed=seed, n_jobs=n_jobs
        )
        scaling = scaling_for(table.values, standardize=False, powers=chosen)
        rows = arrange(scaling.apply(table.values))
        model, first = _start(rows, n_clusters, models, init, seed, n_jobs)
        if family == "auto" and has_heavy_tails(rows, model, first, n_jobs, trimming=False):
            model, first = student_start(model, first)
        is_auto = isinstance(init, str) and init == "auto"
        others = plain_starts(rows.values, model, first, seed) if is_auto else []
        for start in chain([first], others):
            with suppress(Collapsed):
                fit = settle(
                    rows, model, start, tolerance=tol, max_iterations=max_iter, n_jobs=n_jobs
                )
                return scaling, rows, fit
        raise Collapsed

    def has_fit(table: Table, model: Model, size: int) -> bool:
        with suppress(Collapsed, CollapseError, InputError):
            same_labels = isinstance(init, str) or size == n_clusters
            return same_labels and bool(fitted(table, models_for_table([model], table), size))
        return False

    with single_threaded_blas():
        try:
            scaling, rows, fit = fitted(table, models, n_clusters)
        except (Collapsed, CollapseError):
            raise diagnose_collapse(table, models[0], n_clusters, has_fit) from None
    doubts = list(gap_warnings(table.columns, rows, fit))
    for text in doubts:
        warnings.warn(text, SmallClusterWarning, stacklevel=2)
    if not (fit.converged or doubts):
        warnings.warn(
            f"EM had not converged after {max_iter} iterations, so the log-likelihood is too low. "
            "Raise max_iter, or use fewer clusters.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return describe_fit(table, scaling, rows, fit, label_dropped=True)


def subset_differences(
    X: Any, fit: MixtureFit, *, method: str = "auto", n_jobs: int | None = None
) -> Floats:
    """For each row, the maximised log-likelihood without it minus the one with it.

    Parameters
    ----------
    X : array_like or DataFrame of shape (n, p)
        The rows that ``fit`` was fitted to.
    fit : MixtureFit
        The fit from which each subset's fit starts.
    method : {"auto", "refit", "fast"}, default "auto"
        "refit" runs EM once for each row. "fast" works from the one fit, and refits only the rows
        whose value is in doubt. "auto" refits every row while that is cheap.
    n_jobs : int, optional
        The number of workers, as in scikit-learn. It never changes the answer.

    Returns
    -------
    ndarray of shape (n,)
        The paper's y. It is infinite for a row without which a covariance is singular, and NaN
        for a dropped row. Under a prior the log-likelihoods are penalised. With factors or missing
        cells, it is the y of a complete row that has the same tail probability.

    Examples
    --------
    >>> import oclust_stats as ocs
    >>> X = ocs.datasets.blue_crabs(-5).data
    >>> y = ocs.subset_differences(X, ocs.fit_mixture(X, 1))
    >>> int(y.argmax())
    24
    """
    if not isinstance(fit, MixtureFit):
        raise TypeError(f"fit must come from fit_mixture, but it is a {type(fit).__name__}.")
    method, n_jobs = check_choice("method", method, METHODS), check_n_jobs(n_jobs)
    table, values, _ = fit._read_rows(X, "fit" if fit._fits_gaps else "drop")
    model, rows = fit._model, arrange(values)
    gains = fit._scaling.log_jacobians(table.values)
    with single_threaded_blas():
        loglik = run_em(rows, model, fit._components, max_iterations=0).plain_loglik + gains.sum()
        if len(values) != fit._n_rows or abs(loglik - fit.loglik) > 1e-6 * len(values):
            raise InputError(
                f"X is not the table that fit was made from: it has {len(values)} rows with "
                f"log-likelihood {loglik:.6g}, and the fit has {fit._n_rows} with "
                f"{fit.loglik:.6g}. Pass the same rows, or call fit_mixture on these."
            )
        try:  # y needs a tighter fit than the caller may have asked for
            tight = run_em(rows, model, fit._components, n_jobs=n_jobs)
        except Collapsed:
            raise collapse_error(model, fit.n_clusters) from None
        members = memberships(rows, tight.components)
        sizes = np.bincount(members.labels, minlength=fit.n_clusters)
        if sizes.min() < 2 and not model.is_published:
            raise InputError(
                f"Cluster {sizes.argmin()} of fit has {counted(int(sizes.min()), 'row')}, too few "
                "to leave one out. Use fewer clusters, or oclust, which sets far rows aside first."
            )
        y = differences(rows, tight, members, method, n_jobs=n_jobs)
    shifts = fit._scaling.log_volume if model.ranks_by_tails else -gains
    return table.for_every_row(members.in_row_order(y) + shifts, np.nan)
