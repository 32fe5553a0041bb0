"""Find the columns that would make every covariance matrix singular.

Both checks look at a sample of the rows first, and at all rows only to confirm a fault.
"""

from collections.abc import Iterator

import numpy as np

from oclust_stats._inputs._table import Table
from oclust_stats._inputs._wording import brief, counted, listing
from oclust_stats._typing import Floats, Ints
from oclust_stats.errors import InputError, TooFewRowsError

_SAMPLE_ROWS = 4_000
_BLOCK_ROWS = 50_000
_PEELINGS = 3
_EPS32 = float(np.finfo(np.float32).eps)
_EPS64 = float(np.finfo(np.float64).eps)


def check_columns(table: Table) -> None:
    """Refuse a constant column, or one that is a linear combination of others."""
    values, names = table.values, table.columns
    n, p = values.shape
    if n == 1:
        raise TooFewRowsError(
            "The table has only 1 sample (one complete row), so no covariance can be estimated. "
            "Pass one row for each observation."
        )
    check_constant_columns(table)
    if p == 1 or count_distinct_rows(values, p + 2) < p + 2:
        return
    sample, relations = _sample_of(values), []
    for group in dependent_groups(sample):
        confirmed = [list(range(len(group)))]
        if sample is not values:
            confirmed = list(dependent_groups(values[:, group]))
        if confirmed:
            *others, last = (names[group[k]] for k in confirmed[0])
            relations.append((last, others))
    if relations:
        (last, others), further = relations[0], [name for name, _ in relations[1:]]
        way_out = "Drop one of these columns"
        if further:
            verb = "is another such column" if len(further) == 1 else "are other such columns"
            way_out = f"{listing(further)} {verb}. Drop these {len(relations)} columns"
        raise InputError(
            f"Column {brief(last)} is a linear combination of {listing(others)} (up to "
            f"rounding), so the covariance is singular. {way_out}."
        )


def _sample_of(values: Floats) -> Floats:
    if len(values) <= _SAMPLE_ROWS:
        return values
    return values[np.random.default_rng(0).choice(len(values), _SAMPLE_ROWS, replace=False)]


def check_constant_columns(table: Table, *, floored: bool = False) -> None:
    """Refuse every constant column at once. Missing cells are passed over.

    A model that is ``floored`` can fit a column that only a few rows keep from being constant.
    """
    details = {}
    for name, column, sample in zip(
        table.columns, table.values.T, _sample_of(table.values).T, strict=True
    ):
        seen = sample[~np.isnan(sample)]
        seen = seen if len(seen) > 1 else column[~np.isnan(column)]
        centre = float(np.median(seen))
        if floored and np.nanmax(np.abs(column - centre)) > 2 * _EPS64 * abs(centre):
            continue
        if np.mean(np.abs(seen - centre) <= 2 * _EPS64 * abs(centre)) > 0.8 and (
            detail := _constancy(column[~np.isnan(column)], centre)
        ):
            details[name] = detail
    if len(details) == 1:
        ((name, detail),) = details.items()
        raise InputError(
            f"Column {brief(name)} is constant ({detail}), so no covariance can be estimated. "
            "Drop it."
        )
    if details:
        apart = ", or so apart from a few far rows" * any("apart" in d for d in details.values())
        raise InputError(
            f"Columns {listing(list(details), most=50)} are constant{apart}, so no covariance can "
            "be estimated. Drop them."
        )


def point_mass(table: Table) -> tuple[str, tuple[str, ...]] | None:
    """Say so if a continuous column has one value in a large share of the rows, as zeros can be."""
    sample = table.values[:: len(table.values) // _SAMPLE_ROWS + 1]
    for name, column in zip(table.columns, sample.T, strict=True):
        values, counts = np.unique(column[column == column], return_counts=True)
        share = counts.max(initial=0) / len(column)
        if len(values) >= 20 and share >= 0.25 and counts.max() > 5 * np.sort(counts)[-2]:
            return (
                f"Column {brief(name)} is {values[counts.argmax()]:.6g} in {share:.0%} of the "
                "rows. No Gaussian cluster can be constant in a column, so the clusters may be "
                "wrong. Drop the column, or analyse those rows apart."
            ), (name,)
    return None


def count_distinct_rows(values: Floats, enough: int) -> int:
    """Return the number of distinct rows, or `enough` if there are at least that many."""
    seen: set[bytes] = set()
    start, size = 0, max(2 * enough, 64)
    while start < len(values) and len(seen) < enough:
        # Adding zero turns -0.0 into 0.0, so that equal rows have equal bytes.
        block = np.ascontiguousarray(values[start : start + size] + 0.0)
        seen.update(block.view(f"V{block[0].nbytes}").ravel().tolist())
        start, size = start + size, min(2 * size, _BLOCK_ROWS)
    return min(len(seen), enough)


def _constancy(column: Floats, centre: float) -> str | None:
    """Say in what way a column is constant, if it is."""
    n = len(column)
    gap = np.abs(column - centre)
    others = gap[gap > 2 * _EPS64 * abs(centre)]
    if len(others) == 0:
        return f"every value is {centre:.15g}"
    if len(others) <= min(n // 20, max(10, n // 1000)) and others.min() > 100 * abs(centre):
        # These rows would be the first to be trimmed, which leaves a constant.
        return f"every value is {centre:.15g}, apart from {counted(len(others), 'far row')}"
    return None


def broken_relation(values: Floats) -> tuple[list[int], Ints] | None:
    """Find columns of which the last is a combination of the others in all but a few rows.

    Those rows alone give the table its last dimension, so they have the highest leverage.
    """
    rest = _sample_of(values)
    for _ in range(_PEELINGS if len(rest) > 2 * values.shape[1] + 4 else 0):
        basis = np.linalg.qr(np.c_[np.ones(len(rest)), rest - np.median(rest, axis=0)])[0]
        rest = rest[np.argsort((basis**2).sum(axis=1))[: -max(len(rest) // 25, 1)]]
        for *others, last in dependent_groups(rest):
            centre, spread = rest.mean(axis=0), rest[:, others].std(axis=0)
            inner, every = rest - centre, values - centre
            slopes = np.linalg.lstsq(inner[:, others] / spread, inner[:, last])[0] / spread
            error = np.abs(inner[:, last] - inner[:, others] @ slopes).max()
            limit = 5 * error + 1e-9 * inner[:, last].std()
            exceptions = np.flatnonzero(np.abs(every[:, last] - every[:, others] @ slopes) > limit)
            if len(exceptions):
                return [*others, last], exceptions
    return None


def dependent_groups(values: Floats) -> Iterator[list[int]]:
    """Yield sets of columns of which the last is a combination of the others, up to rounding."""
    values = _without_far_rows(values)
    n, p = values.shape
    if count_distinct_rows(values, p + 2) < p + 2:
        return
    active = [j for j in range(p) if np.ptp(values[:, j]) > 0]
    centre = np.median(values, axis=0)
    unit = np.array([_rounding(values[:, j]) if j in active else 1.0 for j in range(p)])

    # QR, since a Gram matrix would square a range of 1e15. The column of ones takes the mean out.
    factor = np.empty((0, p + 1))
    for start in range(0, n, _BLOCK_ROWS):
        block = (values[start : start + _BLOCK_ROWS] - centre) / unit
        factor = _triangle(np.vstack([factor, np.c_[np.ones(len(block)), block]]))
    factor = factor[1:, 1:] / np.sqrt(n - p)

    while len(active) > 1:
        found = _first_dependent(_triangle(factor[:, active]))
        if not found:
            return
        if len(found) > 1:
            yield [active[k] for k in found]
        del active[found[-1]]


def _triangle(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _first_dependent(factor: Floats) -> list[int]:
    """Regress each column on those before it, given the QR factor in units of rounding error."""
    inverse = np.zeros_like(factor)
    for j in range(len(factor)):
        before = inverse[:j, :j]
        slopes = before @ factor[:j, j]
        noise = np.sqrt(1 + slopes @ slopes)
        if abs(factor[j, j]) <= noise:
            # How much the residual would grow without each of the earlier columns.
            share = np.abs(slopes) / np.linalg.norm(before, axis=1)
            needed = share >= min(3 * noise, share.max(initial=0))
            return [*np.flatnonzero(needed).tolist(), j]
        inverse[:j, j] = -slopes / factor[j, j]
        inverse[j, j] = 1 / factor[j, j]
    return []


def _without_far_rows(values: Floats) -> Floats:
    """Leave out sentinels, which can both fake a linear relation and hide one."""
    n = len(values)
    few = min(max(n // 10, 1), max(10, n // 20))
    far = np.zeros(n, dtype=bool)
    for column in values.T:
        gap = np.abs(column - np.median(column))
        reach = np.partition(gap, n - 1 - few)[n - 1 - few]
        if reach > 0:
            far |= gap > 10 * reach
    return values[~far] if far.any() else values


def _grid_step(gaps: Floats, finest: float) -> float:
    """Return the step of the grid that the gaps between a column's values lie on, or 0."""
    rises = np.diff(np.sort(gaps), prepend=0)
    step = float(rises[rises > finest].min(initial=gaps.max()))
    multiples = gaps[gaps < 1000 * step] / step
    on_grid = len(multiples) > 10 and np.abs(multiples - np.rint(multiples)).max() < 0.01
    return step if on_grid else 0.0


def _rounding(column: Floats) -> float:
    """Return the size of a residual that rounding alone could leave in a column."""
    distinct = np.unique(column)
    # Unlike the standard deviation, this spread does not grow with the distance between clusters.
    gaps = np.diff(distinct)
    spread = float(np.quantile(gaps, 0.5, method="lower")) * len(distinct)
    with np.errstate(over="ignore"):
        single = bool((distinct.astype(np.float32) == distinct).all())
    stored = (_EPS32 if single else 16 * _EPS64) * float(np.sqrt(np.mean(column**2)))
    # The lower bound allows for float32 values that were rescaled or printed since.
    tolerance = float(np.clip(stored, 1e-6 * spread, 1e-3 * spread))
    # Rounding to a few decimals leaves an error whose SD is 0.29 of the last digit. In a column of
    # under 20 values that is no longer small beside the column itself.
    tolerance = max(tolerance, min(0.4 * _grid_step(gaps, finest=1e-6 * spread), 0.02 * spread))
    return max(tolerance, _EPS64 * float(distinct[-1] - distinct[0]))
