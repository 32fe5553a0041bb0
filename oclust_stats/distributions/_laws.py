"""The parameters of y's law in each cluster, from the clusters' sizes and covariances."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlog1py

from oclust_stats._typing import Floats
from oclust_stats.errors import InputError, TooFewRowsError

_LOG_2PI = float(np.log(2 * np.pi))


class Law(NamedTuple):
    """Shapes, location and scale, each with one entry a cluster."""

    a: Floats
    b: Floats
    loc: Floats
    scale: Floats


def beta_law(sizes: ArrayLike, log_determinants: ArrayLike, p: int) -> Law:
    """Clark and McNicholas's theorem: Y = loc + scale W, with the estimates held fixed."""
    rows = np.asarray(sizes, dtype=float)
    log_volume = (np.asarray(log_determinants, dtype=float) + p * _LOG_2PI) / 2
    return Law(
        a=np.full(rows.shape, p / 2),
        b=(rows - (p + 1)) / 2,
        loc=log_volume + np.log(rows.sum() / rows),
        scale=(rows - 1) ** 2 / (2 * rows),
    )


def exact_law(
    sizes: ArrayLike,
    log_determinants: ArrayLike,
    p: int,
    *,
    volume_rows: ArrayLike | None = None,
    effective_rows: ArrayLike | None = None,
    residual_rows: ArrayLike | None = None,
) -> Law:
    """The law Y = loc - scale log(1 - W) of separated clusters, with the estimates refitted.

    ``log_determinants`` are those of the maximum-likelihood covariances. ``volume_rows`` counts
    the rows that estimate a cluster's volume, ``effective_rows`` is twice the scale, and
    ``residual_rows`` is twice a + b. The defaults, n_h, n_h - 1 and n_h - 1, are those of VVV.
    """
    rows = np.asarray(sizes, dtype=float)
    n, own = float(rows.sum()), rows - 1
    log_volume = (np.asarray(log_determinants, dtype=float) + p * (1 + _LOG_2PI)) / 2
    weight_term = np.log(n / rows) + _shrinkage(rows) - _shrinkage(n)
    return Law(
        a=np.full(rows.shape, p / 2),
        b=(_per_cluster(residual_rows, own) - p) / 2,
        loc=log_volume + p / 2 * _shrinkage(_per_cluster(volume_rows, rows)) + weight_term,
        scale=_per_cluster(effective_rows, own) / 2,
    )


def _per_cluster(given: ArrayLike | None, default: Floats) -> Floats:
    values = np.asarray(default if given is None else given, dtype=float)
    return values if values.shape == default.shape else np.full(default.shape, values)


def _shrinkage(m: Floats | float) -> Floats:
    """(m - 1) log((m - 1) / m), without cancellation."""
    return xlog1py(m - 1, -1 / m)


def cluster_scatters(
    X: ArrayLike, labels: ArrayLike, covariates: ArrayLike | None = None
) -> tuple[Floats, Floats, int]:
    """Each cluster's size and the log-determinant of its scatter matrix, and the dimension."""
    values, groups = labelled_rows(X, labels)
    terms = (
        values[:, :0] if covariates is None else labelled_rows(covariates, labels, "covariates")[0]
    )
    p, k = values.shape[1], terms.shape[1]
    names, sizes = np.unique(groups, return_counts=True)
    log_determinants = np.empty(len(names))
    for g, name in enumerate(names.tolist()):
        if sizes[g] <= p + k + 1:
            raise TooFewRowsError(
                f"Cluster {name!r} has {sizes[g]} rows, and with {p} columns its reference needs "
                f"at least {p + k + 2}. Label its rows -1 to leave it out, or drop columns."
            )
        rows = values[groups == name]
        rows = rows - rows[0]  # makes a constant column exactly zero
        rows -= rows.mean(axis=0)
        spread = np.abs(rows).max(axis=0)
        if k:
            rows = _residuals(rows, terms[groups == name], name)
        singular_values = np.linalg.svd(rows / np.where(spread > 0, spread, 1), compute_uv=False)
        if singular_values[-1] <= 1e-12 * max(singular_values[0], 1):
            raise InputError(
                f"Cluster {name!r} has a singular covariance: within it, a column is constant or "
                "a combination of the others. Drop that column, or leave the cluster out."
            )
        log_determinants[g] = 2 * (np.log(singular_values).sum() + np.log(spread).sum())
    return sizes.astype(float), log_determinants, p


def _residuals(centred: Floats, terms: Floats, cluster: object) -> Floats:
    terms = terms - terms[0]
    terms = (terms - terms.mean(axis=0)) / np.maximum(np.ptp(terms, axis=0), 1e-300)
    slopes, _, rank, _ = np.linalg.lstsq(terms, centred, rcond=1e-10)
    if rank < terms.shape[1]:
        raise InputError(
            f"Within cluster {cluster!r} a covariate is constant, or a combination of the others. "
            "Drop that covariate, or leave the cluster out."
        )
    return np.asarray(centred - terms @ slopes)


def labelled_rows(X: ArrayLike, labels: ArrayLike, name: str = "X") -> tuple[Floats, np.ndarray]:
    """The rows whose label is not negative, and their labels."""
    try:
        if np.iscomplexobj(X):
            raise TypeError("it is complex")
        values = np.asarray(X, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a table of real numbers ({error}).") from None
    if values.ndim == 1:
        values = values[:, None]
    if values.ndim != 2 or values.shape[1] == 0:
        raise InputError(f"{name} must have rows and columns, but its shape is {values.shape}.")

    groups = np.asarray(labels)
    if groups.shape != (len(values),):
        raise InputError(
            f"labels has shape {groups.shape}, but {name} has {len(values)} rows. Give one "
            "label a row."
        )
    if groups.dtype == object and not all(isinstance(label, str) for label in groups):
        try:
            groups = groups.astype(float)
        except (TypeError, ValueError):
            raise InputError("labels must be all numbers or all text, with none missing.") from None
    if groups.dtype.kind in "if":
        if np.isnan(groups).any():
            raise InputError("labels has missing values. Use -1 for the rows to leave out.")
        values, groups = values[groups >= 0], groups[groups >= 0]
    if len(values) == 0:
        raise InputError("No row is in a cluster: negative labels mark rows to leave out.")
    if not np.isfinite(values).all():
        raise InputError(
            f"{name} has missing or infinite values. Drop those rows, or label them -1."
        )
    return values, groups
