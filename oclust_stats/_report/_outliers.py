"""Each outlier's reason, in the user's units."""

from typing import NamedTuple

import numpy as np

from oclust_stats._inputs import OUTLIER
from oclust_stats._report._numbers import cell, name, number, rarity
from oclust_stats._report._tables import Ranges
from oclust_stats._typing import Floats
from oclust_stats.mixture import MixtureFit
from oclust_stats.trimming import OclustResult

_MOST_OUTLIERS = 2000
_MOST_NAMED = 3
_MOST_RANKED = 10
_ORDINARY = 0.05


class Outlier(NamedTuple):
    name: str
    cluster: int
    reasons: list[tuple[str, str]]  # a column's name, or nothing, and what follows it
    rarity: str


def outliers(result: OclustResult, ranges: Ranges) -> list[Outlier]:
    """The first outliers, in order of removal."""
    if not result.n_outliers:
        return []
    fit, explained = result.mixture, result.explain().head(_MOST_OUTLIERS)
    values = result.data.to_numpy()[explained["position"].to_numpy()]
    fitted, place = fit.transform_rows(values), {column: j for j, column in enumerate(fit.columns)}
    adjusted = result.adjusted_data.to_numpy()[explained["position"].to_numpy()]
    effects = np.nan_to_num(fitted - fit.transform_rows(adjusted))  # of any covariates
    precisions = {g: _precision(fit.scales[g]) for g in set(explained["cluster_without"])}
    found = []
    for i, row in enumerate(explained.itertuples()):
        g, odd = row.cluster_without, [place[column] for column in row.variables]
        if row.tail_probability > _ORDINARY:
            reasons = [("", "Not extreme: it lies within the central 95% of this cluster.")]
        else:
            expected = _expected(fit, fit.means[g] + effects[i], precisions[g], fitted[i], odd)
            reasons = [
                (name(fit.columns[j]), _reason(values[i, j], expected[j], ranges, g, j))
                for j in odd[:_MOST_NAMED]
            ]
            if more := len(odd[_MOST_NAMED:]):
                reasons.append(("", f"It is also odd in {more:,} more of the columns."))
        found.append(Outlier(name(row.Index), g, reasons, rarity(row.tail_probability)))
    return found


def oddest(result: OclustResult) -> list[tuple[str, str, bool]]:
    """The top of the ranking: each row's name, its score, and whether it is an outlier."""
    scores, index = result.outlier_scores(), result._table.index
    return [
        (name(index[i]), f"{scores[i]:,.1f}", bool(result.labels[i] == OUTLIER))
        for i in result._oddest(_MOST_RANKED)
    ]


def _precision(scale: Floats) -> Floats:
    # The correlations keep their precision where the units are far apart.
    units = np.outer(*[np.sqrt(np.diag(scale))] * 2)
    return np.linalg.inv(scale / units) / units


def _expected(
    fit: MixtureFit, mean: Floats, precision: Floats, row: Floats, odd: list[int]
) -> Floats:
    """The median of the odd cells in a cluster, given the row's other cells."""
    free = np.isnan(row)
    free[odd] = True
    residual, units = np.where(free, 0, row - mean), np.sqrt(np.diag(precision)[free])
    block = precision[free][:, free] / np.outer(units, units)
    residual[free] = -np.linalg.solve(block, precision[free] @ residual / units) / units
    return fit.restore_rows(mean + residual)


def _reason(value: float, expected: float, ranges: Ranges, g: int, j: int) -> str:
    spread, low, high = ranges.spreads[j], ranges.low[g, j], ranges.high[g, j]
    stated = f"is {cell(value, spread)}"
    # A value above the cluster's range can still be too low for the rest of its row.
    if (value > high and not value < expected) or (value < low and not value > expected):
        side = "above" if value > high else "below"
        return f"{stated}, {side} the usual {ranges.in_words(g, j)}."
    if not np.isfinite(expected):
        return f"{stated}, which does not fit its other values."
    return f"{stated}, where about {number(expected, spread)} would fit the rest of the row."
