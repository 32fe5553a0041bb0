"""Why a table has no fit: the columns or rows at fault, and options that were seen to work."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from oclust_stats._inputs import (
    Table,
    brief,
    broken_relation,
    find_piles,
    listing,
    scaling_for,
    wild_cells,
)
from oclust_stats._models import Model, lighter_options, without_gaps
from oclust_stats._search._kmeans import kmeans
from oclust_stats._typing import Floats, Ints
from oclust_stats.errors import CollapseError

HasFit = Callable[[Table, dict[str, Any]], bool]  # with these options changed

_SAMPLE_ROWS = 5_000
_LEAST_TIES = 8  # rows
_MOSTLY = 0.6  # of a cluster's rows
_SIMPLER = ("VVI", "EEE", "EEI", "EII")
_MOST_WAYS = 3
_AUTO = '"auto"'


class _Cause(NamedTuple):
    text: str
    columns: list[int]  # dropping these may help


def _rows_named(table: Table, numbers: Ints) -> str:
    names = table.index[table.positions[numbers[:6]]].tolist()
    more = f" and {len(numbers) - 5:,} more" if len(numbers) > 6 else ""
    shown = ", ".join(map(brief, names[:5])) + more if more else listing(names)
    return f"row{'s' * (len(numbers) > 1)} {shown}"


def _columns_named(table: Table, columns: list[int]) -> str:
    return listing([table.columns[j] for j in columns])


def _commonest(column: Floats) -> int:
    """How many rows hold the commonest value."""
    return int(np.unique(column[~np.isnan(column)], return_counts=True)[1].max(initial=0))


def _tied_shares(table: Table, n_clusters: int) -> Floats:
    """For each column, the largest share of one k-means cluster's rows that hold one value."""
    values = table.exact[:: len(table.values) // _SAMPLE_ROWS + 1]
    shares = np.zeros(values.shape[1])
    least = max(_LEAST_TIES, len(values) // (20 * n_clusters))
    tied = [j for j, column in enumerate(values.T) if _commonest(column) >= least]
    values = values[~wild_cells(values).any(axis=1)] if tied else values[:0]
    if len(values) > n_clusters:
        points = without_gaps(scaling_for(values, standardize=False).apply(values))
        spread = points.std(axis=0)
        points = points / np.where(spread > 0, spread, 1)
        labels = kmeans(points, n_clusters, np.random.default_rng(0), 5)
        for g in np.flatnonzero(np.bincount(labels) >= least):
            own = values[labels == g]
            shares[tied] = np.maximum(
                shares[tied], [_commonest(own[:, j]) / len(own) for j in tied]
            )
    return shares


def marker_columns(table: Table, n_clusters: int) -> list[str]:
    """Those that are constant within a cluster that k-means finds."""
    return [table.columns[j] for j in np.flatnonzero(_tied_shares(table, n_clusters) == 1)]


def _causes(table: Table, n_clusters: int) -> Iterator[_Cause]:
    values = table.values
    complete = np.flatnonzero(~np.isnan(values).any(axis=1))
    if relation := broken_relation(values[complete]):
        (*others, last), exceptions = relation
        text = (
            f"Column {brief(table.columns[last])} is a linear combination of "
            f"{_columns_named(table, others)}, except in {_rows_named(table, complete[exceptions])}"
            ", which may hold a mistake."
        )
        yield _Cause(text, [last])

    part = complete[:: len(complete) // (20 * _SAMPLE_ROWS) + 1]
    _, copies, counts = np.unique(values[part], axis=0, return_inverse=True, return_counts=True)
    if counts.max(initial=0) >= max(_LEAST_TIES, len(part) / (4 * n_clusters)):
        heap = part[copies.ravel() == counts.argmax()]
        yield _Cause(f"The values are identical in {_rows_named(table, heap)}.", [])

    shares = _tied_shares(table, n_clusters)
    if tied := [int(j) for j in np.argsort(-shares, kind="stable") if shares[j] >= _MOSTLY]:
        extent = "all" if shares[tied].min() == 1 else f"{shares[tied].min():.0%} or more"
        subject = "Column {} has" if len(tied) == 1 else "Columns {} each have"
        text = subject.format(_columns_named(table, tied))
        yield _Cause(f"{text} one value in {extent} of the rows of a cluster.", tied)

    wild = wild_cells(values)
    wild[:, tied] = False  # beside a heap of ties, any other value looks wild
    if 0 < len(far := np.flatnonzero(wild.any(axis=1))) <= len(values) / 4:
        columns = _columns_named(table, np.flatnonzero(wild.any(axis=0)).tolist())
        text = f"Far values in {columns}, in {_rows_named(table, far)}, may be a sentinel code."
        yield _Cause(text, [])


def _ways_out(
    table: Table, model: Model, n_clusters: int, suspects: list[int], has_fit: HasFit
) -> Iterator[str]:
    lighter = lighter_options(model, n_clusters, len(table.columns))
    piles = find_piles(table.exact) if table.limits is None else []
    change: dict[str, Any] = {
        "censored" if pile.side else "missing_codes": "auto" for pile in piles
    }
    if change and has_fit(table, change):
        yield f"with {' and '.join(f'{name}={_AUTO}' for name in change)}"
    for change in lighter:
        if "covariance" not in change and has_fit(table, change):
            yield from (f'with {name}="{value}"' for name, value in change.items())
    others = [j for j in range(len(table.columns)) if j not in suspects]
    if suspects and others:
        columns, values = tuple(table.columns[j] for j in others), table.as_recorded[:, others]
        unmarked: dict[str, Any] = {"sides": None, "recorded": None, "limits": None}
        narrower = replace(table, values=values.copy(), columns=columns, **unmarked)
        if has_fit(narrower, {}):
            yield f"without {_columns_named(table, suspects)}"
    # A simpler model may bear such columns, but only by distorting the clusters.
    for name in [] if suspects else _SIMPLER:
        if {"covariance": name} in lighter and has_fit(table, {"covariance": name}):
            yield f'with covariance="{name}"'
            break
    for fewer in dict.fromkeys([n_clusters - 1, n_clusters // 2, 1] if n_clusters > 1 else []):
        if not suspects and has_fit(table, {"n_clusters": fewer}):
            yield f"with fewer clusters (n_clusters={fewer})"
            break


def diagnose_collapse(
    table: Table, model: Model, n_clusters: int, has_fit: HasFit
) -> CollapseError:
    """The error for a table that has no fit. ``has_fit`` tries the caller's job on a variation."""
    causes = list(_causes(table, n_clusters))
    suspects = list(dict.fromkeys(j for cause in causes for j in cause.columns))
    why = " ".join(cause.text for cause in causes) or (
        f"No column or row was found at fault, so the {len(table.values):,} rows may be too few "
        "or too incomplete for so many clusters of this model, or a given init may hold too "
        "small a cluster."
    )
    ways = list(islice(_ways_out(table, model, n_clusters, suspects, has_fit), _MOST_WAYS))
    advice = (
        f"There is a fit {', or '.join(ways)}."
        if ways
        else "The options that were tried gave no fit either, so mend the table or add rows."
    )
    return CollapseError(
        f"One of {n_clusters} {model.name} component(s) collapsed: it kept too "
        f"few rows, or its covariance became singular. {why} {advice}"
    )
