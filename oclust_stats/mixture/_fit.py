"""The public face of the fitter: ``fit_mixture``, its result, and ``subset_differences``."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from oclust_stats._em import (
    LOG_2PI,
    MAX_ITERATIONS,
    TOLERANCE,
    Collapsed,
    Components,
    Rows,
    Solution,
    arrange,
    components_from_labels,
    memberships,
    model_named,
    models_that_fit,
    run_em,
)
from oclust_stats._inputs import (
    Scaling,
    Table,
    as_seed,
    check_choice,
    check_cluster_count,
    check_columns,
    check_integer,
    check_n_jobs,
    check_positive,
    read_new_rows,
    read_table,
    scaling_for,
)
from oclust_stats._parallel import single_threaded_blas
from oclust_stats._starts import collapse_error, named_partition, read_init, robust_start
from oclust_stats._storage import FORMAT, check_format
from oclust_stats._subsets import METHODS, differences
from oclust_stats._typing import Floats, Ints, Seed
from oclust_stats.errors import ConvergenceWarning, InputError

_STORED = (
    "covariance", "columns", "weights", "means", "covariances", "labels", "loglik",
    "complete_loglik", "n_parameters", "converged", "n_iterations", "_named",
)  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False)
class MixtureFit:
    """A fitted Gaussian mixture, in the units of the data.

    Attributes
    ----------
    covariance : str
        The covariance model, such as ``"VVV"``.
    columns : tuple of str
        The names of the columns.
    weights, means, covariances : ndarray
        Of shapes (G,), (G, p) and (G, p, p).
    labels : ndarray
        The likeliest component of each fitted row.
    loglik : float
        The maximised log-likelihood.
    complete_loglik : float
        The log-likelihood with each row counted in its likeliest component alone.
    n_parameters : int
        The number of free parameters.
    converged : bool
        Whether EM met its tolerance.
    n_iterations : int
        The E-steps that it took.
    """

    covariance: str
    columns: tuple[str, ...]
    weights: Floats
    means: Floats
    covariances: Floats
    labels: Ints
    loglik: float
    complete_loglik: float
    n_parameters: int
    converged: bool
    n_iterations: int
    # The covariance model's constraints hold in the working units, not always in the data's.
    _components: Components = field(kw_only=True)
    _scaling: Scaling = field(kw_only=True)
    _named: bool = field(kw_only=True)

    @property
    def n_clusters(self) -> int:
        """The number of components."""
        return len(self.weights)

    @property
    def bic(self) -> float:
        """``n_parameters * log(n) - 2 * loglik``. Lower is better, as in statsmodels."""
        return float(self.n_parameters * np.log(len(self.labels)) - 2 * self.loglik)

    @property
    def icl(self) -> float:
        """The BIC of the complete-data log-likelihood. Lower is better."""
        return self.bic + 2 * (self.loglik - self.complete_loglik)

    def predict(self, X: Any) -> Ints:
        """The likeliest component of each row."""
        return self._log_terms(X).argmax(axis=1)

    def predict_proba(self, X: Any) -> Floats:
        """Each row's posterior probability of each component."""
        return softmax(self._log_terms(X), axis=1)

    def score_samples(self, X: Any) -> Floats:
        """The log-density of the mixture at each row."""
        return logsumexp(self._log_terms(X), axis=1)

    def _working_rows(self, X: Any) -> Floats:
        table = read_new_rows(X, self.columns, self._named, missing="raise")
        return self._scaling.apply(table.values)

    def _log_terms(self, X: Any) -> Floats:
        distances = self._components.squared_distances(self._working_rows(X))
        constant = self._components.log_determinants + len(self.columns) * LOG_2PI
        return np.log(self.weights) - (constant + distances) / 2 - self._scaling.log_volume

    def __getstate__(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            **{name: getattr(self, name) for name in _STORED},
            "_components": self._components.to_state(),
            "_scaling": self._scaling.to_state(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format(state)
        vars(self).update(
            {name: state[name] for name in _STORED},
            _components=Components.from_state(state["_components"]),
            _scaling=Scaling.from_state(state["_scaling"]),
        )

    def __repr__(self) -> str:
        return (
            f"MixtureFit({self.covariance}, n_clusters={self.n_clusters}, "
            f"n_rows={len(self.labels)}, loglik={self.loglik:.3f}, bic={self.bic:.3f}, "
            f"converged={self.converged})"
        )


def describe_fit(table: Table, scaling: Scaling, rows: Rows, fit: Solution) -> MixtureFit:
    components = fit.components
    members = memberships(rows, components)
    loglik = fit.loglik - len(members.rows) * scaling.log_volume
    arrays = (
        components.sizes / components.sizes.sum(),
        components.means * scaling.scale + scaling.centre,
        components.covariances * np.outer(scaling.scale, scaling.scale),
        members.in_row_order(members.labels),
    )
    for array in arrays:
        array.flags.writeable = False
    return MixtureFit(
        fit.model.name,
        table.columns,
        *arrays,
        loglik,
        loglik - members.classification_gap(),
        fit.model.n_parameters(*components.means.shape),
        fit.converged,
        fit.n_iterations,
        _components=components,
        _scaling=scaling,
        _named=table.named,
    )


def fit_mixture(
    X: Any,
    n_clusters: int,
    *,
    covariance: str = "VVV",
    init: Any = "auto",
    tol: float = TOLERANCE,
    max_iter: int = MAX_ITERATIONS,
    rng: Seed = 0,
    n_jobs: int | None = None,
) -> MixtureFit:
    """Fit a Gaussian mixture to every row by maximum likelihood.

    Parameters
    ----------
    X : array_like or DataFrame of shape (n, p)
        The rows. They are not standardised.
    n_clusters : int
        The number of components.
    covariance : str, default "VVV"
        One of the 14 models. The letters say whether volume, shape and orientation are Equal,
        Variable or the Identity.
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

    Examples
    --------
    >>> import oclust_stats as ocs
    >>> fit = ocs.fit_mixture(ocs.datasets.load_wine().data, 3, covariance="VVI")
    >>> fit.n_parameters, fit.converged
    (80, True)
    """
    n_clusters = check_cluster_count(n_clusters)
    model = model_named(covariance)
    tol, max_iter = check_positive("tol", tol), check_integer("max_iter", max_iter, minimum=1)
    seed, n_jobs = as_seed(rng), check_n_jobs(n_jobs)
    table = read_table(X)
    init = read_init(init, table, n_clusters)
    check_columns(table)
    models_that_fit(table.values, n_clusters, [model])

    scaling = scaling_for(table.values, standardize=False)
    values = scaling.apply(table.values)
    try:
        with single_threaded_blas():
            if isinstance(init, str) and init == "auto":
                start = robust_start(
                    values, n_clusters, model, spare_rows=0.25, seed=seed, n_jobs=n_jobs
                ).without_noise()
                rows = arrange(values)
            else:
                labels = (
                    named_partition(values, n_clusters, init, seed)
                    if isinstance(init, str)
                    else init
                )
                rows = arrange(values)
                start = components_from_labels(rows, model, labels, n_clusters)
            fit = run_em(rows, model, start, tolerance=tol, max_iterations=max_iter, n_jobs=n_jobs)
    except Collapsed:
        raise collapse_error(model, n_clusters) from None
    if not fit.converged:
        warnings.warn(
            f"EM had not converged after {max_iter} iterations, so the log-likelihood is too low. "
            "Raise max_iter, or use fewer clusters.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return describe_fit(table, scaling, rows, fit)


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
        The paper's y. It is infinite for a row without which a covariance is singular.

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
    values, model = fit._working_rows(X), model_named(fit.covariance)
    rows = arrange(values)
    shift = fit._scaling.log_volume
    with single_threaded_blas():
        loglik = run_em(rows, model, fit._components, max_iterations=0).loglik - len(values) * shift
        if len(values) != len(fit.labels) or abs(loglik - fit.loglik) > 1e-6 * len(values):
            raise InputError(
                f"X is not the table that fit was made from: it has {len(values)} rows with "
                f"log-likelihood {loglik:.6g}, and the fit has {len(fit.labels)} with "
                f"{fit.loglik:.6g}. Pass the same rows, or call fit_mixture on these."
            )
        try:  # y needs a tighter fit than the caller may have asked for
            tight = run_em(rows, model, fit._components, n_jobs=n_jobs)
        except Collapsed:
            raise collapse_error(model, fit.n_clusters) from None
        members = memberships(rows, tight.components)
        y = differences(rows, tight, members, method, n_jobs=n_jobs)
    return members.in_row_order(y) + shift
