"""Simulate clusters with known parameters, and add outliers to any table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from oclust_stats._inputs import (
    MAX_CLUSTERS,
    MODEL_NAMES,
    OUTLIER,
    Table,
    as_seed,
    check_choice,
    check_flag,
    check_integer,
    check_positive,
    check_shape,
    read_labels,
    read_table,
)
from oclust_stats._storage import Record
from oclust_stats._typing import Floats, Ints, Seed
from oclust_stats.errors import InputError, TooFewRowsError

__all__ = ["Sample", "add_far_outliers", "add_uniform_noise", "gaussian_clusters"]

_VOLUME_RATIO = 3.0
_EIGENVALUE_RATIOS = (3.0, 9.0)


@dataclass(frozen=True, eq=False, repr=False)
class Sample(Record):
    """Simulated rows, with the parameters that they were drawn from.

    Attributes
    ----------
    data : ndarray of shape (n, p)
        The rows, cluster after cluster.
    labels : ndarray of shape (n,)
        The cluster of each row, counted from 0.
    means : ndarray of shape (G, p)
    covariances : ndarray of shape (G, p, p)
        For t clusters these are the scale matrices; the covariance is df / (df - 2) times that.
    """

    data: Floats
    labels: Ints
    means: Floats
    covariances: Floats

    def __repr__(self) -> str:
        n, p = self.data.shape
        return f"Sample({n} rows, {p} columns, {len(self.means)} clusters)"


def gaussian_clusters(
    sizes: int | Sequence[int] | Ints,
    n_features: int,
    *,
    covariance: str = "VVV",
    separation: float = 10.0,
    df: float | None = None,
    rng: Seed = 0,
) -> Sample:
    """Draw clusters with random centres, and random covariances that obey a model.

    Parameters
    ----------
    sizes : int or sequence of int
        The number of rows in each cluster.
    n_features : int
        The number of columns.
    covariance : str, default "VVV"
        One of the 14 models. What it lets vary does vary: volumes ``|Σ|^(1/p)`` span a ratio
        of 3, and a cluster's largest eigenvalue is 3 to 9 times its smallest.
    separation : float, default 10
        The smallest distance between two centres, in standard deviations along the line that
        joins them (the mean of the two clusters' standard deviations).
    df : float, optional
        Draw multivariate t clusters with these degrees of freedom.
    rng : int, numpy.random.Generator or None, default 0
        The source of randomness.

    Returns
    -------
    Sample

    Examples
    --------
    >>> gaussian_clusters([100, 50, 50], 4, covariance="EEV")
    Sample(200 rows, 4 columns, 3 clusters)
    """
    counts = [check_integer("sizes", size, minimum=1) for size in np.atleast_1d(sizes).tolist()]
    n_clusters = check_integer("The number of sizes", len(counts), minimum=1, maximum=MAX_CLUSTERS)
    p = check_integer("n_features", n_features, minimum=1)
    check_shape(sum(counts), p, "The sample")
    model = check_choice("covariance", covariance, MODEL_NAMES)
    separation = check_positive("separation", separation)
    df = None if df is None else check_positive("df", df)
    generator = _generator(rng, stream=0)

    roots = _covariance_roots(model, n_clusters, p, generator)
    covariances = roots @ roots.transpose(0, 2, 1)
    means = _centres(covariances, separation, generator)
    blocks = []
    for size, mean, root in zip(counts, means, roots, strict=True):
        draws = generator.standard_normal((size, p))
        if df is not None:
            draws /= np.sqrt(generator.chisquare(df, (size, 1)) / df)
        blocks.append(mean + draws @ root.T)
    labels = np.repeat(np.arange(n_clusters, dtype=np.int64), counts)
    return Sample(np.vstack(blocks), labels, means, covariances)


def add_uniform_noise(
    X: Any, labels: ArrayLike, n_noise: float, *, rng: Seed = 0
) -> tuple[Any, Ints]:
    """Append rows of uniform noise, as in the paper's studies.

    In each column the noise covers the mean plus or minus twice the distance from the mean to the
    farthest value. Some of it can fall inside a cluster.

    Parameters
    ----------
    X : array_like or data frame
        The rows.
    labels : array_like of int
        Their clusters.
    n_noise : int or float
        A number of rows, or a share (below 1) of the rows of `X`. The paper uses 0.07.
    rng : int, numpy.random.Generator or None, default 0
        The source of randomness.

    Returns
    -------
    X : ndarray or pandas.DataFrame
        The rows and then the noise; a DataFrame with a new index if `X` had column names.
    labels : ndarray of int
        With -1 for the noise.

    Examples
    --------
    >>> sample = gaussian_clusters([100, 100], 2)
    >>> X, labels = add_uniform_noise(sample.data, sample.labels, 0.07)
    >>> X.shape, int((labels == -1).sum())
    ((214, 2), 14)
    """
    table = read_table(X)
    known = read_labels(labels, "labels", table.n_rows)
    count = _count("n_noise", n_noise, table)
    mean = table.values.mean(axis=0)
    reach = 2 * np.abs(table.values - mean).max(axis=0)
    noise = _generator(rng, stream=1).uniform(mean - reach, mean + reach, (count, len(mean)))
    return _append(X, table, known, noise)


def add_far_outliers(
    X: Any,
    labels: ArrayLike,
    n_outliers: float,
    *,
    distance: float | None = None,
    tight: bool = False,
    rng: Seed = 0,
) -> tuple[Any, Ints]:
    """Append rows that are far from every cluster.

    Each lies in a random direction from a random cluster, at the first place from 1 to 1.5 times
    `distance` onwards that is clear of all the clusters.

    Parameters
    ----------
    X : array_like or data frame
        The rows.
    labels : array_like of int
        Their clusters, each of which needs more rows than there are columns.
    n_outliers : int or float
        A number of rows, or a share (below 1) of the rows of `X`.
    distance : float, optional
        The least Mahalanobis distance (not squared) from each cluster, under its sample mean and
        covariance. The default is ``10 + sqrt(p)``, since a cluster's own rows lie near
        ``sqrt(p)``.
    tight : bool, default False
        Put the outliers in one group, a tenth as wide as a cluster, where they mask each other.
    rng : int, numpy.random.Generator or None, default 0
        The source of randomness.

    Returns
    -------
    X : ndarray or pandas.DataFrame
        The rows and then the outliers; a DataFrame with a new index if `X` had column names.
    labels : ndarray of int
        With -1 for the outliers.

    Examples
    --------
    >>> sample = gaussian_clusters([100, 100], 2)
    >>> X, labels = add_far_outliers(sample.data, sample.labels, 3, tight=True)
    >>> labels[-4:].tolist()
    [1, -1, -1, -1]
    """
    table = read_table(X)
    known = read_labels(labels, "labels", table.n_rows)
    count = _count("n_outliers", n_outliers, table)
    p = len(table.columns)
    least = 10 + math.sqrt(p) if distance is None else check_positive("distance", distance)
    tight = check_flag("tight", tight)
    generator = _generator(rng, stream=2)
    means, roots = _cluster_shapes(table.values, known)
    whiteners = np.linalg.inv(roots)

    def place(size: int, width: float) -> Floats:
        home = generator.integers(len(means))
        direction = generator.standard_normal(p)
        step = roots[home] @ direction / np.linalg.norm(direction)
        group = means[home] + width * generator.standard_normal((size, p)) @ roots[home].T
        radius = least * generator.uniform(1, 1.5)
        while True:
            rows = group + radius * step
            white = whiteners @ (rows.T - means[:, :, None])
            if (np.linalg.norm(white, axis=1) >= least).all():
                return rows
            radius *= 1.1

    groups = [place(count, 0.1)] if tight else [place(1, 0.0) for _ in range(count)]
    return _append(X, table, known, np.vstack([np.empty((0, p)), *groups]))


def _generator(rng: Seed, stream: int) -> np.random.Generator:
    """Give each function its own stream, so that one seed can be passed to all of them."""
    return np.random.default_rng([stream, as_seed(rng)])


def _covariance_roots(model: str, n_clusters: int, p: int, rng: np.random.Generator) -> Floats:
    """Return R with Σ = R R' = λ D A D' for each cluster: volume λ, shape A, orientation D."""

    def spaced(low: float, high: float) -> Floats:
        return rng.permutation(np.geomspace(low, high, n_clusters))

    def shape(ratio: float) -> Floats:
        logs = np.log(ratio) * np.r_[0, 1, rng.uniform(size=max(p - 2, 0))][:p]
        return np.exp(rng.permutation(logs - logs.mean()))

    def rotation() -> Floats:
        return np.linalg.qr(rng.standard_normal((p, p)))[0]

    volumes = np.ones(n_clusters)
    if model[0] == "V":
        volumes = spaced(_VOLUME_RATIO**-0.5, _VOLUME_RATIO**0.5)
    if model[1] == "V":
        shapes = [shape(ratio) for ratio in spaced(*_EIGENVALUE_RATIOS)]
    else:
        shapes = [shape(1.0 if model[1] == "I" else rng.uniform(*_EIGENVALUE_RATIOS))] * n_clusters
    if model[2] == "V":
        axes = [rotation() for _ in range(n_clusters)]
    else:
        axes = [np.eye(p) if model[2] == "I" else rotation()] * n_clusters
    return np.array(axes) * np.sqrt(volumes[:, None] * np.array(shapes))[:, None, :]


def _centres(covariances: Floats, separation: float, rng: np.random.Generator) -> Floats:
    """Spread centres evenly, and scale them so that the closest pair has the given separation."""
    n_clusters, p, _ = covariances.shape
    centres = np.zeros((n_clusters, p))
    if n_clusters == 1:
        return centres
    # Best-candidate sampling: without it one close pair would push all the others far apart.
    centres[0] = rng.uniform(size=p)
    for g in range(1, n_clusters):
        candidates = rng.uniform(size=(20, p))
        gaps = np.linalg.norm(candidates[:, None] - centres[:g], axis=2).min(axis=1)
        centres[g] = candidates[gaps.argmax()]

    # With d the difference of two centres, the standard deviation along it is sqrt(d'Σd) / |d|.
    squares, spreads = np.empty((2, n_clusters, n_clusters))
    for g, covariance in enumerate(covariances):
        lines = centres - centres[g]
        squares[g] = (lines**2).sum(axis=1)
        spreads[g] = np.sqrt((lines @ covariance * lines).sum(axis=1))
    pairs = np.triu_indices(n_clusters, 1)
    closest = (2 * squares[pairs] / (spreads + spreads.T)[pairs]).min()
    return (centres - centres.mean(axis=0)) * separation / closest


def _cluster_shapes(values: Floats, labels: Ints) -> tuple[Floats, Floats]:
    """Return each cluster's sample mean, and the Cholesky factor of its sample covariance."""
    p = values.shape[1]
    means, roots = [], []
    for g in np.unique(labels[labels >= 0]):
        rows = values[labels == g]
        if len(rows) <= p:
            raise TooFewRowsError(
                f"Cluster {g} has {len(rows)} rows for {p} columns, so distances from it are "
                f"undefined. Give it at least {p + 1} rows, or label them -1."
            )
        try:
            roots.append(np.linalg.cholesky(np.atleast_2d(np.cov(rows, rowvar=False))))
        except np.linalg.LinAlgError:
            raise InputError(
                f"Cluster {g} has a singular covariance, so distances from it are undefined. "
                "Drop the columns that are constant or redundant in it."
            ) from None
        means.append(rows.mean(axis=0))
    if not means:
        raise InputError("labels holds no cluster to be far from. Label clusters from 0.")
    return np.array(means), np.array(roots)


def _count(name: str, value: float, table: Table) -> int:
    if isinstance(value, float | np.floating) and 0 < value < 1:
        # Halves go up, whichever side of one the product has landed on.
        value = math.floor(round(float(value) * table.n_rows, 6) + 0.5)
    count = check_integer(f"{name}, unless it is a share below 1,", value, minimum=0)
    check_shape(table.n_rows + count, len(table.columns), "The result")
    return count


def _append(X: Any, table: Table, labels: Ints, rows: Floats) -> tuple[Any, Ints]:
    values = np.vstack([table.values, rows])
    labels = np.concatenate([labels, np.full(len(rows), OUTLIER)])
    if not table.named:
        return values, labels
    columns = X.columns if isinstance(X, pd.DataFrame) else list(table.columns)
    return pd.DataFrame(values, columns=columns), labels
