"""A stand-in for a table with gaps, where a start needs whole rows to measure distances."""

from contextlib import suppress

import numpy as np

from oclust_stats._inputs import column_medians, wild_cells
from oclust_stats._models._collapse import Collapsed
from oclust_stats._models.elliptical.em import (
    Structure,
    arrange,
    components_from_labels,
    conditioned,
    run_em,
)
from oclust_stats._typing import Floats

_MOST_ROWS = 10_000


def without_gaps(values: Floats) -> Floats:
    """Each gap filled by regression on the row's other cells. A complete table is not copied."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    tame, full = np.where(wild_cells(values), np.nan, values), Structure.named("VVV")
    rows = arrange(tame[:: len(tame) // _MOST_ROWS + 1])
    with suppress(Collapsed):
        start = components_from_labels(
            rows, full, np.zeros(len(rows.values), np.int64), 1, 0.0, 0.0
        )
        fit = run_em(rows, full, start, tolerance=0.01, max_iterations=30).components
        centre = fit.means[0]
        return np.where(
            missing, centre + conditioned(tame, None, centre, fit.whitener(0)).filled, values
        )
    return np.where(missing, column_medians(values), values)
