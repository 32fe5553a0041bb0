"""Scores of a clustering with outliers against the truth.

Label -1 is an outlier. Label -2 is a row dropped for missing values, and is left out of every
score. The other labels are clusters, in any numbering.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oclust_stats._inputs import DROPPED, OUTLIER, read_labels, read_table
from oclust_stats._typing import Floats, Ints
from oclust_stats.errors import InputError

__all__ = [
    "adjusted_rand_index",
    "centroid_index",
    "false_positive_rate",
    "normalized_mutual_information",
    "scores",
    "true_positive_rate",
]


def adjusted_rand_index(truth: ArrayLike, labels: ArrayLike) -> float:
    """Compute the adjusted Rand index (ARI), with the outliers as one more class.

    Parameters
    ----------
    truth, labels : array_like of int
        The true and the estimated label of each row.

    Returns
    -------
    float
        1 for the same partition, and about 0 for a random one.

    Examples
    --------
    >>> adjusted_rand_index([0, 0, 1, 1, -1], [1, 1, 0, 0, -1])
    1.0
    """
    from sklearn.metrics import adjusted_rand_score

    return float(adjusted_rand_score(*_scored(truth, labels)))


def normalized_mutual_information(truth: ArrayLike, labels: ArrayLike) -> float:
    """Compute the normalised mutual information (NMI), with the outliers as one more class.

    Parameters
    ----------
    truth, labels : array_like of int
        The true and the estimated label of each row.

    Returns
    -------
    float
        The mutual information over the arithmetic mean of the two entropies, from 0 to 1.

    Examples
    --------
    >>> normalized_mutual_information([0, 0, 1, 1], [0, 1, 0, 1])
    0.0
    """
    from sklearn.metrics import normalized_mutual_info_score

    return float(normalized_mutual_info_score(*_scored(truth, labels)))


def centroid_index(X: Any, truth: ArrayLike, labels: ArrayLike) -> int:
    """Count the clusters that are in the wrong place (Fränti, Rezaei and Zhao, 2014).

    Each centroid of one partition is mapped to the nearest of the other, and those to which
    nothing maps are counted. The index is the larger count of the two directions.

    Parameters
    ----------
    X : array_like or data frame
        The rows. Distances are Euclidean, in their units.
    truth, labels : array_like of int
        The true and the estimated label of each row. Outliers belong to no centroid.

    Returns
    -------
    int
        0 when the centroids match one to one.

    Examples
    --------
    >>> centroid_index([0, 1, 10, 11, 20, 21], [0, 0, 1, 1, 2, 2], [0, 1, 2, 2, 2, 2])
    1
    """
    from scipy.spatial.distance import cdist

    table = read_table(X, missing="drop")
    true = read_labels(truth, "truth", table.n_rows)[table.positions]
    found = read_labels(labels, "labels", table.n_rows)[table.positions]
    kept = (true != DROPPED) & (found != DROPPED)
    first, second = (_centroids(table.values[kept], side[kept]) for side in (true, found))
    if not len(first) or not len(second):
        return max(len(first), len(second))
    distances = cdist(first, second)
    return max(
        len(second) - len(np.unique(distances.argmin(axis=1))),
        len(first) - len(np.unique(distances.argmin(axis=0))),
    )


def true_positive_rate(truth: ArrayLike, labels: ArrayLike) -> float:
    """Compute the share of the true outliers that are labelled as outliers (TPR).

    Parameters
    ----------
    truth, labels : array_like of int
        The true and the estimated label of each row.

    Returns
    -------
    float
        NaN if there are no true outliers, since the share is then undefined.

    Examples
    --------
    >>> true_positive_rate([0, 0, -1, -1], [0, 0, 0, -1])
    0.5
    """
    true, found = _scored(truth, labels)
    return _share_flagged(found[true == OUTLIER])


def false_positive_rate(truth: ArrayLike, labels: ArrayLike) -> float:
    """Compute the share of the good rows that are labelled as outliers (FPR).

    Parameters
    ----------
    truth, labels : array_like of int
        The true and the estimated label of each row.

    Returns
    -------
    float
        NaN if there are no good rows, since the share is then undefined.

    Examples
    --------
    >>> false_positive_rate([0, 0, 1, 1, -1], [0, 0, 1, -1, -1])
    0.25
    """
    true, found = _scored(truth, labels)
    return _share_flagged(found[true != OUTLIER])


def scores(X: Any, truth: ArrayLike, labels: ArrayLike) -> dict[str, float]:
    """Compute the five scores of the paper's benchmark study.

    Parameters
    ----------
    X : array_like or data frame
        The rows.
    truth, labels : array_like of int
        The true and the estimated label of each row.

    Returns
    -------
    dict
        With the keys ``"ari"``, ``"nmi"``, ``"centroid_index"``, ``"tpr"`` and ``"fpr"``.

    Examples
    --------
    >>> scores([0, 1, 10, 11, 50], [0, 0, 1, 1, -1], [1, 1, 0, 0, -1])["tpr"]
    1.0
    """
    return {
        "ari": adjusted_rand_index(truth, labels),
        "nmi": normalized_mutual_information(truth, labels),
        "centroid_index": centroid_index(X, truth, labels),
        "tpr": true_positive_rate(truth, labels),
        "fpr": false_positive_rate(truth, labels),
    }


def _scored(truth: ArrayLike, labels: ArrayLike) -> tuple[Ints, Ints]:
    true = read_labels(truth, "truth")
    found = read_labels(labels, "labels", len(true))
    kept = (true != DROPPED) & (found != DROPPED)
    if not kept.any():
        raise InputError("There is no row to score. Pass labels other than -2 (a dropped row).")
    return true[kept], found[kept]


def _centroids(values: Floats, labels: Ints) -> Floats:
    return np.array([values[labels == g].mean(axis=0) for g in np.unique(labels[labels >= 0])])


def _share_flagged(labels: Ints) -> float:
    return float(np.mean(labels == OUTLIER)) if len(labels) else float("nan")
