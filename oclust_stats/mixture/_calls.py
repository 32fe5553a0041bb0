"""``fit_mixture`` and ``subset_differences``."""

from contextlib import suppress
from typing import Any

import numpy as np

from oclust_stats._data import Data
from oclust_stats._inputs import (
    Table,
    as_seed,
    check_choice,
    check_cluster_count,
    check_integer,
    check_n_jobs,
    check_positive,
    check_powers,
    counted,
    mark_table,
    read_informed,
    read_powers,
)
from oclust_stats._models import MAX_ITERATIONS, TOLERANCE, Asked, Collapsed, Fit, model_named
from oclust_stats._runtime import warn_caller, workers
from oclust_stats._search import Chooser, Start, Trials, diagnose_collapse, read_init, starts
from oclust_stats._typing import Floats, Seed
from oclust_stats.errors import CollapseError, ConvergenceWarning, InputError, SmallClusterWarning
from oclust_stats.mixture._fit import MixtureFit, describe_fit

SUBSET_METHODS = ("auto", "refit", "fast")


def _fit(table: Table, given: dict[str, Any], seed: int, how: dict[str, Any]) -> Fit:
    """Raises ``Collapsed`` if no start gives a fit."""
    table = mark_table(table, given["censored"], given["missing_codes"], given["missing"]).table
    n, n_clusters = len(table.values), given["n_clusters"]
    asked = Asked.read(given, [n_clusters], seed).on(table, n_clusters)
    init, powers = read_init(given["init"], table, [n_clusters]), given["powers"]
    labels, is_searched = (None, init == "auto") if isinstance(init, str) else (init, False)
    trials = Trials(Data.of_table(table), n_clusters, standardize=False, seed=seed, labels=labels)
    powers = powers if isinstance(powers, str) and powers == "auto" else read_powers(powers, table)
    chooser = Chooser(
        trials, [n_clusters], asked.models, powers, asked.chooses_tails, n // 4, n, trimming=False
    )
    powers, found = chooser.choose(needs_start=is_searched)
    model = found[0].model if found else asked.models[0]
    options = starts(trials, powers, n_clusters, model, found[0] if found else None, asked.own)
    if not is_searched:
        data = trials.data(powers)
        options = iter([Start.from_init(asked.own or model, data, n_clusters, init, seed)])
    for start in options:
        with suppress(Collapsed):
            return start.fit(start.data, start.model.tuned(**how))
    raise Collapsed


def fit_mixture(
    X: Any,
    n_clusters: int,
    *,
    covariance: str = "VVV",
    family: Any = "gaussian",
    powers: Any = None,
    prior: float | str | None = None,
    n_factors: Any = None,
    missing: str = "raise",
    censored: Any = None,
    missing_codes: Any = None,
    covariates: Any = None,
    slopes: str = "own",
    weights: Any = None,
    known: Any = None,
    categorical: Any = None,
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
    family, powers, prior, n_factors, missing, censored, missing_codes
        As in :func:`oclust`. With a prior, the fit maximises a penalised likelihood.
    covariates, slopes, weights, known, categorical
        As in :func:`oclust`.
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
    given = {"n_clusters": (n_clusters := check_cluster_count(n_clusters)), "init": init}
    given |= {"covariance": model_named(covariance).name, "family": family, "powers": powers}
    given |= {"prior": prior, "n_factors": n_factors}
    seed, n_jobs = as_seed(rng), check_n_jobs(n_jobs)
    asked = Asked.read(given, [n_clusters], seed)
    check_powers(powers)
    tol, max_iter = check_positive("tol", tol), check_integer("max_iter", max_iter, minimum=1)
    if asked.own and (tol, max_iter) != (TOLERANCE, MAX_ITERATIONS):
        raise asked.own.refusal("tol or max_iter", "They govern the built-in EM. Leave them out.")
    facts = {
        "covariates": covariates,
        "weights": weights,
        "known": known,
        "categorical": categorical,
    }
    table = read_informed(X, facts | {"slopes": slopes}, n_clusters, missing=missing)
    table, marks, _ = mark_table(table, censored, missing_codes, missing)
    given, how = (
        given | marks | {"missing": missing},
        {"tolerance": tol, "max_iterations": max_iter},
    )

    def has_fit(table: Table, changes: dict[str, Any]) -> bool:
        with suppress(Collapsed, InputError):
            return bool(_fit(table, given | changes, seed, how))
        return False

    with workers(n_jobs):
        try:
            fit = _fit(table, given, seed, how)
        except Collapsed:
            model = asked.lightest(n_clusters, len(table.columns))
            raise diagnose_collapse(table, model, n_clusters, has_fit) from None
        thin = [
            one for one in fit.shortcomings(table.columns) if one.category is SmallClusterWarning
        ]
        mixture = describe_fit(table, fit, label_dropped=True)
    for found in thin:
        ways = [f'{name}="{value}"' for one in found.remedies for name, value in one.items()]
        advice = f" Try {' or '.join(ways)}." if ways else ""
        warn_caller(f"{found.finding}{advice}", SmallClusterWarning)
    if not (fit.converged or thin):
        after = "" if asked.own else f" after {max_iter} iterations"
        way_out = "Use" if asked.own else "Raise max_iter, or use"
        warn_caller(
            f"EM had not converged{after}, so the log-likelihood is too low. "
            f"{way_out} fewer clusters.",
            ConvergenceWarning,
        )
    return mixture


def subset_differences(
    X: Any,
    fit: MixtureFit,
    *,
    method: str = "auto",
    censored: Any = None,
    covariates: Any = None,
    weights: Any = None,
    known: Any = None,
    n_jobs: int | None = None,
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
    censored : array_like, optional
        The table of sides that ``fit`` was given, if a column had several limits.
    covariates, weights, known : optional
        Those that ``fit`` was given.
    n_jobs : int, optional
        The number of workers, as in scikit-learn. It never changes the answer.

    Returns
    -------
    ndarray of shape (n,)
        The paper's y. It is infinite for a row without which a covariance is singular, and NaN
        for a dropped row. Under a prior the log-likelihoods are penalised. With factors, missing
        cells, weights or categories, it is the y of a plain row that has the same tail probability.
        So it is for t clusters or a prior, beside covariates or known groups.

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
    method, n_jobs = check_choice("method", method, SUBSET_METHODS), check_n_jobs(n_jobs)
    facts = {"covariates": covariates, "weights": weights, "known": known}
    table, rows, _ = fit._read_rows(X, "fit" if fit._fits_gaps else "drop", censored, **facts)
    model = fit._model.tuned(subsets=method, tolerance=TOLERANCE, max_iterations=MAX_ITERATIONS)
    gains = rows.log_jacobians
    with workers(n_jobs):
        given = model.restore(rows, fit._parameters)
        loglik = given.loglik + rows.log_jacobian
        if len(rows) != fit._n_rows or abs(loglik - fit.loglik) > 1e-6 * len(rows):
            raise InputError(
                f"X is not the table that fit was made from: it has {len(rows)} rows with "
                f"log-likelihood {loglik:.6g}, and the fit has {fit._n_rows} with "
                f"{fit.loglik:.6g}. Pass the same rows, with any weights and known groups, or "
                "call fit_mixture on these."
            )
        try:  # y needs a tighter fit than the caller may have asked for
            tight = given.tightened()
        except Collapsed:
            raise CollapseError(
                "A component collapsed when the fit was taken further, so it is no maximum. Fit "
                "again with a smaller tol, fewer clusters or a simpler covariance model."
            ) from None
        if tight.sizes.min() < 2 and model.reference == "exact":
            raise InputError(
                f"Cluster {tight.sizes.argmin()} of fit has "
                f"{counted(int(tight.sizes.min()), 'row')}, too few to leave one out. Use fewer "
                "clusters, or oclust, which sets far rows aside first."
            )
        y = tight.differences()
    return table.for_every_row(
        y + (fit._scaling.log_volume if model.matches_tails else -gains), np.nan
    )
