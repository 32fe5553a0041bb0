"""outlierMBC, as a user would build it: a model, a measure and a rule, through public names."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betainc, betaincinv, softmax
from scipy.stats import multivariate_normal

from oclust_stats._typing import Floats, Seed
from oclust_stats.comparators._result import ComparatorResult
from oclust_stats.distributions import BetaMixture
from oclust_stats.errors import BoundWarning, CollapseError, InputError, OclustWarning
from oclust_stats.mixture import MixtureFit, fit_mixture
from oclust_stats.trimming import oclust

_GRID = np.arange(1, 10_001) / 10_000


@dataclass(frozen=True)
class _Fit:
    mixture: MixtureFit
    rows: Floats
    scale: Floats  # of each column, in the user's units

    @property
    def n_parameters(self) -> float:
        return self.mixture.n_parameters

    def squared_distances(self, rows: Floats) -> Floats:
        whiteners = np.linalg.inv(np.linalg.cholesky(self.mixture.covariances))
        whitened = (rows - self.mixture.means[:, None]) @ whiteners.mT
        return np.einsum("gij,gij->ig", whitened, whitened)

    @property
    def peaks(self) -> Floats:
        volumes = np.linalg.slogdet(2 * np.pi * self.mixture.covariances)[1]
        return np.log(self.mixture.weights) - volumes / 2

    def log_joint(self, data: Any) -> Floats:
        return self.peaks - self.squared_distances(data.values) / 2

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        fit = self.mixture
        clusters = zip(fit.means, fit.covariances, rng.multinomial(n, fit.weights), strict=True)
        drawn = [multivariate_normal.rvs(*cluster, random_state=rng) for cluster in clusters]
        return np.concatenate([np.reshape(rows, (-1, len(self.scale))) for rows in drawn])

    def differences(self) -> Floats:
        """So that the row of least density leaves."""
        return -self.mixture.score_samples(self.rows)

    def law(self) -> BetaMixture:
        weights, (n, p) = self.mixture.weights, self.rows.shape
        sizes = n * weights
        shapes = np.full(len(sizes), p / 2), (sizes - p - 1) / 2
        return BetaMixture.from_parameters(*shapes, -self.peaks, (sizes - 1) / 2, weights)


@dataclass(frozen=True)
class _Gaussians:
    covariance: str

    def fit(self, data: Any, start: Any) -> _Fit:
        rows, shares = data.values, start.log_joint(data) if isinstance(start, _Fit) else start
        labels = np.where(shares.any(axis=1), shares.argmax(axis=1), -1)
        try:
            fit = fit_mixture(rows, shares.shape[1], covariance=self.covariance, init=labels)
        except InputError as error:  # a cluster has lost its rows, or a column its spread
            raise CollapseError from error
        if len(rows) * fit.weights.min() <= rows.shape[1] + 1:
            raise CollapseError
        return _Fit(fit, rows, data.scaling.scale)


def _dissimilarity(step: Any) -> float:
    fit = step.mixture.own
    distances, p = fit.squared_distances(fit.rows), fit.rows.shape[1]
    squares = []
    for squared, shares in zip(distances.T, softmax(fit.peaks - distances / 2, 1).T, strict=True):
        size = shares.sum()
        # This is n d² / (n - 1)², for the distance under the unbiased covariance.
        cells = np.searchsorted(_GRID, squared / (size - 1))
        found = np.bincount(cells, shares / size, len(_GRID) + 1)[:-1].cumsum()
        shapes, expected = (p / 2, (size - p - 1) / 2), np.ones(len(_GRID))
        rising = np.searchsorted(_GRID, betaincinv(*shapes, 1 - 1e-12))
        expected[:rising] = betainc(*shapes, _GRID[:rising])
        squares.append(np.abs(found - expected).mean() ** 2)
    return float(np.sqrt(fit.mixture.weights @ squares))


def outlier_mbc(
    X: Any,
    n_clusters: int,
    *,
    max_outliers: int | None = None,
    covariance: str = "VVV",
    gross: Any = "auto",
    init: Any = "auto",
    standardize: bool = False,
    missing: str = "raise",
    rng: Seed = 0,
    n_jobs: int | None = None,
) -> ComparatorResult:
    """Remove rows of least density until the distances look Gaussian (Doherty et al., 2025).

    In each cluster, the scaled squared Mahalanobis distances should follow a beta distribution.
    The *dissimilarity* is the root mean square, over the clusters, of the area between that and
    their weighted empirical distribution. The count is the step at which it is least.

    Parameters
    ----------
    X : array_like or DataFrame of shape (n, p)
        Numeric measurements, one observation a row.
    n_clusters : int
        The number of clusters.
    covariance : str, default "VVV"
        One of the 14 covariance models.
    standardize : bool, default False
        Whether to divide each column by its standard deviation first, as :func:`oclust` does.
    missing : {"raise", "drop"}, default "raise"
        With "drop", a row with a missing value is left out and labelled -2.
    max_outliers, gross, init, rng, n_jobs
        As in :func:`oclust`, whose start and screen take the place of the R package's own.

    Returns
    -------
    ComparatorResult
        Its estimates are the ``removal_order``, and each step's ``n_removed`` and
        ``dissimilarity``. For the kept rows they are ``covariance``, ``weights``, ``means``,
        ``covariances``, ``loglik``, ``n_parameters`` and ``bic`` (lower is better).

    Warns
    -----
    BoundWarning
        If the count is at or near ``max_outliers``.

    Examples
    --------
    >>> import oclust_stats as ocs
    >>> X = ocs.datasets.blue_crabs(carapace_length=-5).data
    >>> 24 in ocs.comparators.outlier_mbc(X, 2, max_outliers=10).outliers
    True
    """
    with warnings.catch_warnings(action="ignore", category=OclustWarning):
        # A mistake in these two is the caller's, and must not come as an error of the model.
        covariance = fit_mixture(np.arange(9.0), 1, covariance=covariance).covariance
        if missing not in ("raise", "drop"):
            raise InputError(f'missing must be "raise" or "drop", not {missing!r}.')
        result = oclust(
            X,
            n_clusters,
            family=_Gaussians(covariance),
            measures={"dissimilarity": _dissimilarity},
            rule=lambda path: path["dissimilarity"].idxmin(),
            max_outliers=max_outliers,
            gross=gross,
            batch=1,
            init=init,
            standardize=standardize,
            missing=missing,
            rng=rng,
            n_jobs=n_jobs,
        )
    for found in result.diagnostics:
        if found.category is BoundWarning:
            warnings.warn(found.message, BoundWarning, stacklevel=2)
    mixture, own = result.mixture, result.mixture.own
    estimates = {
        "removal_order": result.removal_order,
        "n_removed": result.path.index.to_numpy(),
        "dissimilarity": result.path["dissimilarity"].to_numpy(),
        "covariance": covariance,
        "weights": own.mixture.weights,
        "means": mixture.means,
        "covariances": own.mixture.covariances * np.outer(own.scale, own.scale),
        **{name: getattr(mixture, name) for name in ("loglik", "n_parameters", "bic")},
    }
    return ComparatorResult("outlier_mbc", result.labels, estimates)
