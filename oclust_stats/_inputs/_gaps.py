"""What a table with missing cells must have for a fit."""

from dataclasses import replace

import numpy as np

from oclust_stats._inputs._columns import check_columns, check_constant_columns, dependent_groups
from oclust_stats._inputs._table import Table
from oclust_stats._inputs._wording import brief, counted, listing
from oclust_stats._typing import Floats
from oclust_stats.errors import InputError

_LEAST_SHARED = 3  # rows; two points always lie on a line
_BLOCK_ROWS = 50_000


def pairs_never_together(values: Floats) -> list[tuple[int, int]]:
    """The pairs of columns that too few rows have both of."""
    shared = np.zeros((values.shape[1],) * 2)
    for first in range(0, len(values), _BLOCK_ROWS):
        seen = (~np.isnan(values[first : first + _BLOCK_ROWS])).astype(np.float64)
        shared += seen.T @ seen
    return [(a, b) for a, b in np.argwhere(shared < _LEAST_SHARED).tolist() if a < b]


def dependent_column(table: Table) -> tuple[str, tuple[str, ...]] | None:
    """Say so if a column is a combination of others, where a floor let models be compared on it."""
    values = table.values[:: len(table.values) // _BLOCK_ROWS + 1]
    complete = values[~np.isnan(values).any(axis=1)]
    if len(complete) < 2 * values.shape[1] + 20 or not (
        group := next(dependent_groups(complete), None)
    ):
        return None
    *others, last = (table.columns[j] for j in group)
    return (
        f"Column {brief(last)} is a linear combination of {listing(others)}. That makes every "
        "cluster flat, which misleads the choice of a model and can hide outliers. Drop one of "
        "these columns."
    ), (*others, last)


def check_table(table: Table, *, correlated: bool, floored: bool) -> None:
    """Refuse the columns that a model cannot fit.

    ``correlated`` says that the model estimates correlations, and ``floored`` that it has a floor
    under its variances, so that a column may be a combination of others.
    """
    values, names = table.values, table.columns
    seen = ~np.isnan(values)
    if seen.all() and not floored:
        check_columns(table)
        return
    counts = seen.sum(axis=0)
    if len(values) > 1 and len(empty := np.flatnonzero(counts < min(_LEAST_SHARED, len(values)))):
        raise InputError(
            f"{counted(len(empty), 'column')} of X, {listing([names[j] for j in empty])}, cannot "
            f"be fitted: a variance needs at least {_LEAST_SHARED} values that are not missing. "
            "Drop such columns."
        )
    if len(values) == 1:
        check_columns(table)
    check_constant_columns(table, floored=floored)
    if correlated and not seen.all() and (pairs := pairs_never_together(values)):
        (a, b), others = pairs[0], f" (one of {len(pairs)} such pairs)" if pairs[1:] else ""
        raise InputError(
            f"Columns {brief(names[a])} and {brief(names[b])} are never seen together in "
            f"{_LEAST_SHARED} or more rows{others}, so nothing says how they are related. Drop one "
            'of them, or use a model with no correlations, such as covariance="VVI".'
        )
    complete = values[seen.all(axis=1)]
    varying = np.flatnonzero((complete != complete[:1]).any(axis=0))
    if not floored and len(complete) >= 2 * len(names) + 20 and len(varying) > 1:
        columns = tuple(names[j] for j in varying)
        check_columns(replace(table, values=complete[:, varying], columns=columns))
