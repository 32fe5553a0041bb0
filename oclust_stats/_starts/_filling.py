"""A stand-in for a table with gaps, where a start needs whole rows to measure distances."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from oclust_stats._em import (
    Collapsed,
    FullComponents,
    arrange,
    components_from_labels,
    model_named,
    run_em,
)
from oclust_stats._inputs import column_medians, wild_cells
from oclust_stats._typing import Floats

_MOST_ROWS = 10_000


def without_gaps(values: Floats) -> Floats:
    """Each gap filled by regression on the row's other cells. A complete table is not copied."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    tame = np.where(wild_cells(values), np.nan, values)
    model = replace(model_named("VVV"), prior="auto")
    rows = arrange(tame[:: len(tame) // _MOST_ROWS + 1])
    with suppress(Collapsed):
        start = components_from_labels(rows, model, np.zeros(len(rows.values), np.int64), 1)
        fit = run_em(rows, model, start, tolerance=0.01, max_iterations=30).components
        assert isinstance(fit, FullComponents)
        return np.where(missing, fit.filled(tame, 0), values)
    return np.where(missing, column_medians(values), values)
