"""CNMix: a mixture of contaminated normals."""

from functools import partial
from typing import Any

import numpy as np

from oclust_stats._inputs import check_choice, check_columns, check_probability
from oclust_stats._models import Elliptical, FullComponents, Rows, memberships, read_models
from oclust_stats._typing import Seed
from oclust_stats.comparators._ecm import Contaminated, Ecm
from oclust_stats.comparators._mixtures import Fit, Fitter, best_fit, fit_by_em, mixture_estimates
from oclust_stats.comparators._problem import read_problem
from oclust_stats.comparators._result import ComparatorResult


def _first_contamination(rows: Rows, start: FullComponents, min_good_share: float) -> Contaminated:
    """Give each cluster a bad part as wide as the background rows nearest to it."""
    n_clusters, p = start.means.shape
    clusters = start.without_noise()
    assert isinstance(clusters, FullComponents)
    counts, distances = np.zeros(n_clusters), np.zeros(n_clusters)
    if start.noise[0] > 0:
        members = memberships(rows, start)
        squared = start.squared_distances(rows.values[members.rows[members.labels < 0]])
        nearest = squared.argmin(axis=1)
        counts += np.bincount(nearest, minlength=n_clusters)
        distances += np.bincount(nearest, squared.min(axis=1), n_clusters)
    sizes = start.sizes * len(rows.values) / (start.sizes.sum() + start.noise[0])
    # A cluster with no such row starts next to a Gaussian one.
    good_shares = np.clip(sizes / (sizes + counts), None, 0.99).clip(min_good_share)
    inflations = np.maximum(distances / (p * np.maximum(counts, 1)), 1.01)
    return Contaminated(clusters, good_shares, inflations)


def _fit_contaminated(
    min_good_share: float, rows: Rows, model: Elliptical, start: FullComponents
) -> Fit:
    ecm = Ecm(rows, model, min_good_share)
    found, loglik, converged = ecm.run(_first_contamination(rows, start, min_good_share))
    return Fit(
        model,
        found.clusters,
        found.classify(rows.values),
        loglik,
        model.n_parameters(*start.means.shape) + 2 * len(start.sizes),
        converged,
        {"contaminated": True, "good_shares": found.good_shares, "inflations": found.inflations},
    )


def _fit_clean(rows: Rows, model: Elliptical, start: FullComponents) -> Fit:
    ones = np.ones(len(start.sizes))
    own = {"contaminated": False, "good_shares": ones, "inflations": ones}
    return fit_by_em(rows, model, start.without_noise())._replace(own=own)


def contaminated_mixture(
    X: Any,
    n_clusters: int,
    *,
    covariance: Any = "VVV",
    contamination: bool | str = "auto",
    min_good_share: float = 0.5,
    init: Any = "auto",
    standardize: bool = False,
    missing: str = "raise",
    rng: Seed = 0,
    n_jobs: int | None = None,
) -> ComparatorResult:
    """Fit a mixture of contaminated normals by ECM (CNMix; Punzo and McNicholas, 2016).

    Each cluster is α N(μ, Σ) + (1 - α) N(μ, η Σ) with η ≥ 1. A row goes to its likeliest
    cluster, and is an outlier if the inflated part of that cluster is the likelier.

    Parameters
    ----------
    X : array_like or DataFrame of shape (n, p)
        Numeric measurements, one observation a row.
    n_clusters : int
        The number of clusters.
    covariance : str or sequence of str, default "VVV"
        One of the 14 covariance models, several to choose among by BIC, or "auto" for all.
    contamination : "auto" or True, default "auto"
        With "auto", as in the paper, a plain Gaussian mixture (which has no outliers) is returned
        if its BIC is better. True always returns the contaminated one.
    min_good_share : float, default 0.5
        The least α. A cluster whose α ends at 0.5 can have many ordinary rows flagged, even with
        η near 1; raise the bound if outliers are known to be few.
    init : {"auto", "ward", "kmeans"} or array_like, default "auto"
        How to start, or a starting label for each row (negative for none).
    standardize : bool, default False
        Whether to divide each column by its standard deviation first, as :func:`oclust` does.
    missing : {"raise", "drop"}, default "raise"
        With "drop", a row with a missing value is left out and labelled -2.
    rng : int or numpy.random.Generator, default 0
        The seed of the starts.
    n_jobs : int, optional
        The number of workers, as in scikit-learn. It never changes the answer.

    Returns
    -------
    ComparatorResult
        Its estimates are ``covariance``, ``weights``, ``means``, ``covariances`` (of the good
        parts), ``contaminated``, ``good_shares`` (α), ``inflations`` (η), ``loglik``,
        ``n_parameters``, ``bic`` (lower is better) and ``converged``. Where η is 1, α means
        nothing.

    Examples
    --------
    >>> import oclust_stats as ocs
    >>> X = ocs.datasets.blue_crabs(carapace_length=-5).data
    >>> ocs.comparators.contaminated_mixture(X, 2).outliers.tolist()
    [24]
    """
    models = read_models(covariance)
    check_choice("contamination", contamination, ("auto", True))
    min_good_share = check_probability("min_good_share", min_good_share)
    problem = read_problem(X, n_clusters, init, standardize, missing, rng, n_jobs)
    check_columns(problem.table)
    fitters: list[Fitter] = [partial(_fit_contaminated, min_good_share)]
    if contamination == "auto":
        fitters.append(_fit_clean)
    fit = best_fit(problem, models, fitters)
    return problem.result("contaminated_mixture", fit.labels, **mixture_estimates(problem, fit))
