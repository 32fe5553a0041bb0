"""The one result that every rival method returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from oclust_stats._inputs import OUTLIER
from oclust_stats._storage import Record
from oclust_stats._typing import Ints


@dataclass(frozen=True, eq=False, repr=False)
class ComparatorResult(Record):
    """The clusters and outliers that a rival method found.

    Attributes
    ----------
    method : str
        The name of the function that made it.
    labels : ndarray of shape (n,)
        Each row's cluster, counted from 0; -1 for an outlier and -2 for a dropped row.
    estimates : dict
        The method's own estimates, which its documentation lists. Means, covariances and
        log-likelihoods are in the units of X.

    Examples
    --------
    >>> import oclust_stats as ocs
    >>> result = ocs.comparators.noise_mixture(ocs.datasets.blue_crabs(-5).data, 2)
    >>> result.n_clusters, result.estimates["means"].shape
    (2, (2, 2))
    """

    method: str
    labels: Ints
    estimates: dict[str, Any]

    def __post_init__(self) -> None:
        for value in (self.labels, *self.estimates.values()):
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    @property
    def outliers(self) -> Ints:
        """The zero-based positions of the outliers, in the order of the table."""
        return np.flatnonzero(self.labels == OUTLIER)

    @property
    def n_outliers(self) -> int:
        """The number of outliers."""
        return len(self.outliers)

    @property
    def n_clusters(self) -> int:
        """The number of clusters that hold a row."""
        return len(np.unique(self.labels[self.labels >= 0]))

    def __repr__(self) -> str:
        model = f"{self.estimates['covariance']}, " if "covariance" in self.estimates else ""
        return (
            f"ComparatorResult({self.method}, {model}n_rows={len(self.labels)}, "
            f"n_clusters={self.n_clusters}, n_outliers={self.n_outliers})"
        )
