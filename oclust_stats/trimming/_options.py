"""The driver's options, checked before any fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from oclust_stats._inputs import (
    Table,
    check_choice,
    check_cluster_count,
    check_integer,
    one_or_several,
)
from oclust_stats._typing import Ints
from oclust_stats.errors import InputError
from oclust_stats.mixture._models import Model

RULES = ("kl", "kuiper", "sequential")
# With batch="auto", a path of up to this many removals takes them one at a time.
LONGEST_UNBATCHED = 1000


@dataclass(frozen=True)
class Settings:
    """What the path needs to know, with nothing left to resolve."""

    model: Model
    max_outliers: int
    bound_was_given: bool
    reference: str
    alpha: float
    subsets: str
    batch: int | None  # None lets batches grow along the path
    init: str  # a method's name, or "labels"
    seed: int
    n_jobs: int | None


def read_cluster_counts(n_clusters: Any) -> list[int]:
    return sorted(set(map(check_cluster_count, one_or_several("n_clusters", n_clusters))))


def read_batch(batch: Any) -> int | None:
    if isinstance(batch, str):
        check_choice("batch", batch, ("auto",))
        return None
    return check_integer("batch", batch, minimum=1)


def read_gross(gross: Any, table: Table) -> Ints | None:
    """The rows to remove first, as rows of ``table.values``; None where the screen chooses them."""
    if isinstance(gross, str):
        check_choice("gross", gross, ("auto",))
        return None
    if isinstance(gross, set | frozenset):
        gross = sorted(gross)
    positions = np.atleast_1d(np.asarray([] if gross is None else gross))
    if positions.size and (positions.ndim != 1 or positions.dtype.kind not in "iu"):
        raise InputError(
            "gross must be 'auto', None or whole row positions counted from 0. For a mask, pass "
            "numpy.flatnonzero(mask); for index labels, X.index.get_indexer(labels)."
        )
    positions = positions.astype(np.int64).ravel()
    if len(outside := positions[(positions < 0) | (positions >= table.n_rows)]):
        raise InputError(
            f"gross holds {outside[0]}, but the rows of X are 0 to {table.n_rows - 1}. "
            "Give row positions counted from 0."
        )
    distinct, counts = np.unique(positions, return_counts=True)
    if (counts > 1).any():
        raise InputError(f"gross holds row {distinct[counts > 1][0]} twice. Give each row once.")
    if len(dropped := positions[~np.isin(positions, table.positions)]):
        raise InputError(
            f"gross holds row {dropped[0]}, which is dropped for a missing value and so cannot "
            "be an outlier. Leave it out of gross."
        )
    return np.searchsorted(table.positions, positions)


def resolve_bound(given: int | None, n: int, needed: int, n_gross: int) -> int:
    """``max_outliers`` for n rows, of which the clusters need ``needed``."""
    spare = n - needed
    if n_gross > (spare if given is None else given):
        way_out = "Raise max_outliers, which counts them" if n_gross <= spare else "Name fewer"
        room = (
            f"the clusters can spare only {spare}" if given is None else f"max_outliers is {given}"
        )
        raise InputError(f"gross names {n_gross} rows, but {room}. {way_out}.")
    if given is None:
        return max(min(n // 4, spare), n_gross)
    if given > spare:
        raise InputError(
            f"max_outliers is {given}, but the clusters need {needed} of the {n} rows. "
            f"Use at most {spare}, fewer clusters, or a simpler covariance model."
        )
    return given
