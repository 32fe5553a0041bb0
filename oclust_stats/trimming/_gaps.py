"""Filling a table's missing cells from a fit."""

import numpy as np

from oclust_stats._em import FullComponents
from oclust_stats._typing import Floats
from oclust_stats.trimming._path import State
from oclust_stats.trimming._run import Run


def imputed(run: Run, state: State, probabilities: Floats) -> Floats:
    """The fitted rows in the user's units, with each gap at its conditional mean."""
    values, components = run.table.values.copy(), state.fit.components
    gappy = np.flatnonzero(np.isnan(values).any(axis=1))
    if len(gappy) == 0:
        return values
    assert isinstance(components, FullComponents)  # factors take no gaps
    rows = run.path.rows.values[gappy]
    working = np.zeros_like(rows)
    for g, shares in enumerate(probabilities[gappy].T):
        working += shares[:, None] * components.filled(rows, g)
    filled = run.scaling.invert(working)
    # A power such as -1 has a limit that an outlier's conditional mean can pass.
    extremes = np.where(working > 0, np.nanmax(values, axis=0), np.nanmin(values, axis=0))
    filled = np.where(np.isfinite(filled), filled, extremes)
    values[gappy] = np.where(np.isnan(rows), filled, values[gappy])
    return values
