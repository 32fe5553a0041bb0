"""How many rows a fit through gaps really rests on.

A plane passes through any p rows, and a row with a gap can be filled so as to lie on it. So where
few rows are complete the likelihood has no maximum, and EM may flatten a cluster onto them.
"""

import numpy as np

from oclust_stats._em._gaps import fill_residuals
from oclust_stats._em._models import Components, Model
from oclust_stats._em._rows import Rows
from oclust_stats._em._structure import IDENTITY
from oclust_stats._typing import Bools, Floats, Ints

LEAST_SPARE_ROWS = 2  # as in a complete table: one to lose, and one to leave a width


def _rows_on_narrowest(covariance: Floats, missing: Bools) -> float:
    """Rows count by their information on the variance across the cluster's narrowest direction.

    That is the square of the share of that variance which their observed cells explain.
    """
    spread = np.sqrt(np.diag(covariance))
    spectrum, axes = np.linalg.eigh(covariance / np.outer(spread, spread))
    roots = np.sqrt(np.maximum(spectrum, 1e-12))
    whitener, probes = axes.T / roots[:, None], np.where(missing, np.nan, axes[:, 0] * roots[0])
    fill_residuals(probes, whitener)
    return float(np.sum(((probes @ whitener.T) ** 2).sum(axis=1) ** 2))


def spare_rows(
    rows: Rows, model: Model, components: Components, numbers: Ints, labels: Ints, enough: float
) -> tuple[Floats, Floats]:
    """Each cluster's rows beyond those that a plane would pass through: with its gaps, and without.

    ``labels`` are those of the rows ``numbers``. The first is exact only below ``enough``.
    """
    (n_clusters, p), cells = components.means.shape, rows.cells(numbers)
    if cells is None or model.structure.orientation == IDENTITY or p == 1:
        return np.full(n_clusters, np.inf), np.full(n_clusters, np.inf)
    pooled = model.prior is not None or not model.structure.needs_full_rank

    def spare(counts: Floats | Ints) -> Floats:
        return np.full(n_clusters, counts.sum() - n_clusters + 1.0 - p) if pooled else counts - p

    seen = np.bincount(labels[(cells == p) & (labels >= 0)], minlength=n_clusters).astype(float)
    for g in np.flatnonzero(spare(seen) < enough):
        missing = np.isnan(rows.values[numbers[labels == g]])
        seen[g] = _rows_on_narrowest(components.covariances[g], missing)
    return spare(seen), spare(np.bincount(labels[labels >= 0], minlength=n_clusters))
