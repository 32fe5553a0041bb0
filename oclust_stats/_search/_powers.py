"""``powers="auto"``: each column's power, by the likelihood within clusters.

A power fitted to a whole column would pull its clusters together and its outliers in. So clusters
and powers are fitted in turn, on the rows that the background does not take.
"""

import numpy as np

from oclust_stats._inputs import Powers
from oclust_stats._typing import Bools, Floats, Ints

LADDER = np.array([1, 0.5, 0, -0.5, -1, 2])
_FEWEST_VALUES = 15
_LARGEST_HEAP = 0.2
_FAR, _FEWEST_TO_JUDGE = 6.0, 20  # standard deviations, and the rows that give one


def continuous_columns(values: Floats) -> Bools:
    """Those with many distinct values and no heap, where a density means something."""
    found = np.zeros(values.shape[1], bool)
    for j, column in enumerate(values.T):
        counts = np.unique(column[column == column], return_counts=True)[1]
        found[j] = len(counts) >= _FEWEST_VALUES and counts.max() <= _LARGEST_HEAP * counts.sum()
    return found


class PowerSearch:
    """Each column of a table under every power of the ladder."""

    def __init__(self, table: Floats, numbers: Ints) -> None:
        """Powers are judged on the rows ``numbers``, and hold for the whole ``table``."""
        self.plain, self.values = Powers.for_columns(table, np.ones(table.shape[1])), table[numbers]
        self.eligible = continuous_columns(self.values)

    def powers(self, exponents: Floats) -> Powers | None:
        return self.plain._replace(exponents=exponents) if (exponents != 1).any() else None

    def best_within(self, labels: Ints, own_variances: bool) -> Floats:
        """The powers under which each column is likeliest to be normal in every cluster."""
        values, labels = self.values[labels >= 0], labels[labels >= 0]
        # An outlier that one power lets into a cluster would veto the power that shows it up.
        inner, groups = values.copy(), [labels == g for g in np.unique(labels)]
        for own in groups:
            part = values[own]
            ends = (part == np.fmin.reduce(part)) | (part == np.fmax.reduce(part))
            inner[own] = np.where(ends & (own.sum() >= _FEWEST_TO_JUDGE), np.nan, part)
        first = self.plain._replace(exponents=self._best(inner, labels, own_variances))
        changed = first.apply(values)
        for own in groups:
            rest = np.ma.masked_array(changed[own], np.isnan(inner[own]))
            far = np.abs(changed[own] - rest.mean(axis=0)) > _FAR * rest.std(axis=0)
            judged = rest.count(axis=0) >= _FEWEST_TO_JUDGE - 2
            values[own] = np.where(far.filled(False) & judged, np.nan, values[own])
        return self._best(values, labels, own_variances)

    def _best(self, values: Floats, labels: Ints, own_variances: bool) -> Floats:
        seen, member = ~np.isnan(values), (labels == np.unique(labels)[:, None]).astype(float)
        counts, scores = member @ seen, np.empty((len(LADDER), values.shape[1]))
        for place, power in enumerate(LADDER):
            powers = self.plain._replace(exponents=np.full(values.shape[1], power))
            changed = np.nan_to_num(powers.apply(values))
            means = member @ changed / np.maximum(counts, 1)
            squares = member @ ((changed - member.T @ means) * seen) ** 2
            with np.errstate(all="ignore"):
                variances = squares.sum(axis=0) / counts.sum(axis=0)
                if own_variances:
                    variances = np.maximum(squares / np.maximum(counts, 1), 1e-12 * variances)
                fit = -(counts * np.log(variances)).sum(axis=0) / 2
            scores[place] = fit + powers.log_slopes(values).sum(axis=0)
        scores[1:] -= np.log(len(values)) / 2  # BIC's price for leaving 1
        scores[1:, ~self.eligible] = -np.inf
        return LADDER[np.where(np.isfinite(scores), scores, -np.inf).argmax(axis=0)]
