"""Read a vector of cluster labels."""

import numpy as np
from numpy.typing import ArrayLike

from oclust_stats._typing import Ints
from oclust_stats.errors import InputError

OUTLIER = -1
DROPPED = -2


def read_labels(labels: ArrayLike, name: str, n_rows: int | None = None) -> Ints:
    """Return a copy of one whole number for each row, none of them below -2."""
    array = np.asarray(labels)
    if array.dtype == object:
        array = np.asarray(array.tolist())
    if array.ndim != 1:
        raise InputError(f"{name} must hold one label for each row, but has shape {array.shape}.")
    if n_rows is not None and len(array) != n_rows:
        raise InputError(
            f"{name} has {len(array):,} entries for {n_rows:,} rows. Give one for each row."
        )
    kind = array.dtype.kind
    whole = kind in "iu" or (kind == "f" and (np.isfinite(array) & (array == array.round())).all())
    if not whole or (array < DROPPED).any():
        raise InputError(
            f"{name} must hold whole numbers: 0 or more for a cluster, -1 for an outlier and -2 "
            "for a dropped row. Number named groups first, for example with pandas.factorize."
        )
    return array.astype(np.int64)
