"""The wrong cells in the user's units, with what each should have been."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from oclust_stats._cells._judge import Judge, Verdict
from oclust_stats._inputs import Scaling, Table
from oclust_stats._models import CellLaws
from oclust_stats._typing import Floats, Ints

_COVERAGE = 0.95
_FITS = 0.01  # the least p-value of a value that would fit
_SLIPS = {
    **{f"times {10**k:,}": 10.0**k for k in (1, 2, 3)},
    **{f"divided by {10**k:,}": 10.0**-k for k in (1, 2, 3)},
    "the other sign": -1.0,
}
_TYPES = {
    "row": np.int64, "column": object, "value": float, "expected": float, "pvalue": float,
    "low": float, "high": float, "cluster": np.int64, "hint": object, "suggestion": float,
}  # fmt: skip


def _through(change: Any, values: Floats, columns: Ints, p: int) -> Floats:
    """Change the units of single cells, each of which has its own column."""
    rows = np.full((len(values), p), np.nan)
    rows[np.arange(len(values)), columns] = values
    with np.errstate(all="ignore"):
        return change(rows)[np.arange(len(values)), columns]


def _in_users_units(scaling: Scaling, working: Floats, columns: Ints) -> Floats:
    """Beyond what a power can reach lies the end of its column's range."""
    values = _through(scaling.invert, working, columns, len(scaling.scale))
    least = np.where(scaling.impossible(np.zeros(len(scaling.scale)))[columns], 0, -np.inf)
    return np.where(np.isnan(values), np.where(working > 0, np.inf, least), values)


def _remedies(
    laws: CellLaws, scaling: Scaling, rows: Floats, at: tuple[Ints, Ints], names: tuple[str, ...]
) -> Iterator[tuple[str, Floats, Floats]]:
    """Each slip that could have made the cells ``at``, their values without it, and p-values."""
    (places, columns), own, p = at, laws.at(*at), len(names)
    for hint, factor in _SLIPS.items():
        values = rows[at] * factor
        yield hint, values, own.pvalues(_through(scaling.apply, values, columns, p))
    for k, name in enumerate(names):
        pvalues = own.pvalues(_through(scaling.apply, rows[places, k], columns, p))
        if (pvalues > _FITS).any():
            moved = _through(scaling.apply, rows[at], np.full(len(places), k), p)
            both = np.minimum(pvalues, laws.at(places, k + 0 * places).pvalues(moved))
            yield f"swapped with {name}", rows[places, k], both


def _hints(
    laws: CellLaws, scaling: Scaling, rows: Floats, at: tuple[Ints, Ints], names: tuple[str, ...]
) -> dict[str, Any]:
    best = np.full(len(at[0]), _FITS)
    hints, suggestions = np.full(len(best), "", object), np.full(len(best), np.nan)
    for hint, values, pvalues in _remedies(laws, scaling, rows, at, names):
        is_better = pvalues > best
        hints[is_better], best[is_better] = hint, pvalues[is_better]
        suggestions[is_better] = [float(f"{value:.15g}") for value in values[is_better]]
    return {"hint": hints, "suggestion": suggestions}


def findings(judge: Judge, verdict: Verdict, table: Table) -> pd.DataFrame:
    """``test_cells``' frame, for a judge of the rows of ``table``."""
    numbers, scaling = np.flatnonzero(verdict.wrong.any(axis=1)), judge.data.scaling
    parts = {name: [np.empty(0, kind)] for name, kind in _TYPES.items()}
    for part, rows, laws in judge.laws(numbers, verdict.wrong[numbers]):
        places, columns = np.nonzero(verdict.wrong[numbers[part]])
        at = places, columns
        own, cells = laws.at(*at), (numbers[part][places], columns)
        ends = own.quantiles((1 - _COVERAGE) / 2), own.quantiles((1 + _COVERAGE) / 2)
        found = {
            "row": table.positions[cells[0]],
            "column": np.array(table.columns, object)[columns],
            "value": table.as_recorded[cells],
            "expected": _in_users_units(scaling, own.expected, columns),
            "pvalue": verdict.pvalues[cells],
            "low": _in_users_units(scaling, ends[0], columns),
            "high": _in_users_units(scaling, ends[1], columns),
            "cluster": own.clusters,
        }
        exact = np.where(rows.unknown, np.nan, table.values[numbers[part]])
        for name, column in (found | _hints(laws, scaling, exact, at, table.columns)).items():
            parts[name].append(column)
    frame = pd.DataFrame({name: np.concatenate(columns) for name, columns in parts.items()})
    frame.index = table.index[frame["row"].to_numpy()]
    return frame.sort_values("pvalue", kind="stable")


def residuals(judge: Judge, verdict: Verdict, numbers: Ints) -> Floats:
    """Of these rows' cells, in standard errors, given the others that are not wrong."""
    found = np.empty((len(numbers), judge.data.n_columns))
    for part, rows, laws in judge.laws(numbers, verdict.wrong[numbers]):
        found[part] = laws.residuals(rows.table)
    return found


def differences(judge: Judge, verdict: Verdict) -> Floats:
    """y of every cell: the quantile that has its p-value, in the law of its row's cluster."""
    fit, rest = judge.fit, judge.data.without_cells(verdict.wrong)
    y, clusters = np.empty(rest.table.shape), judge.clusters(rest)
    for g, law in enumerate(fit.law_of_cells().components):
        y[clusters == g] = law.isf(verdict.pvalues[clusters == g])
    return y
