"""How many rows a fit through gaps really rests on.

A plane passes through any p rows, and a row with a gap can be filled so as to lie on it. So where
few rows are complete the likelihood has no maximum, and EM may flatten a cluster onto them.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from oclust_stats._inputs import listing
from oclust_stats._models._interfaces import Shortcoming
from oclust_stats._models.elliptical.em import IDENTITY, Rows, Structure, conditioned
from oclust_stats._typing import Bools, Floats, Ints
from oclust_stats.errors import SmallClusterWarning

if TYPE_CHECKING:
    from oclust_stats._models.elliptical._fit import EllipticalFit

_LEAST_SPARE_ROWS = 2  # as in a complete table: one to lose, and one to leave a width
_FEWEST_VALUES = 3


def _rows_on_narrowest(covariance: Floats, missing: Bools) -> float:
    """Rows count by their information on the variance across the cluster's narrowest direction.

    That is the square of the share of that variance which their observed cells explain.
    """
    spread = np.sqrt(np.diag(covariance))
    spectrum, axes = np.linalg.eigh(covariance / np.outer(spread, spread))
    roots = np.sqrt(np.maximum(spectrum, 1e-12))
    whitener, probes = axes.T / roots[:, None], np.where(missing, np.nan, axes[:, 0] * roots[0])
    return float(np.sum(conditioned(probes, None, np.zeros(len(roots)), whitener).distances ** 2))


def spare_rows(fit: "EllipticalFit", enough: float) -> tuple[Floats, Floats]:
    """Each cluster's rows beyond those that a plane would pass through: with its gaps, and without.

    The first is exact only below ``enough``.
    """
    model, rows, components = fit.model, fit.rows, fit.components
    numbers, labels = fit.members[:2]
    (n_clusters, p), cells = components.means.shape, rows.cells(numbers)
    if cells is None or model.structure.orientation == IDENTITY or p == 1:
        return np.full(n_clusters, np.inf), np.full(n_clusters, np.inf)
    pooled = model.prior is not None or not model.structure.needs_full_rank

    def spare(counts: Floats | Ints) -> Floats:
        return np.full(n_clusters, counts.sum() - n_clusters + 1.0 - p) if pooled else counts - p

    seen = np.bincount(labels[(cells == p) & (labels >= 0)], minlength=n_clusters).astype(float)
    for g in np.flatnonzero(spare(seen) < enough):
        missing = fit.data.take(numbers[labels == g]).unknown
        seen[g] = _rows_on_narrowest(components.covariances[g], missing)
    return spare(seen), spare(np.bincount(labels[labels >= 0], minlength=n_clusters))


def may_lack_maximum(rows: Rows, structure: Structure, n_clusters: int) -> bool:
    """Whether so few rows are complete that some plane passes through all of a cluster's."""
    if rows.patterns is None or structure.orientation == IDENTITY:
        return False
    # A censored cell is not free to lie on the plane.
    is_complete = np.diff(rows.patterns.starts)[rows.patterns.of_slot] == rows.patterns.n_censored
    needed = (rows.values.shape[1] + 1) * (n_clusters if structure.needs_full_rank else 1)
    return bool(np.count_nonzero(rows.blocks.kept[is_complete]) < needed)


def has_maximum(fit: "EllipticalFit") -> bool:
    """False where gaps leave so few rows that this likelihood cannot be compared with another."""
    gappy, whole = spare_rows(fit, _LEAST_SPARE_ROWS)
    return bool(gappy.min() >= min(_LEAST_SPARE_ROWS, whole.min()))


def shortcomings(fit: "EllipticalFit", columns: tuple[str, ...]) -> Iterator[Shortcoming]:
    """Where missing cells leave a fit with too little to go on."""
    if fit.rows.patterns is None:
        return
    (n_clusters, p), seen = fit.components.means.shape, ~fit.data.unknown[fit.data.kept]
    unseen = (
        np.array([seen[fit.labels == g].sum(axis=0) for g in range(n_clusters)]) < _FEWEST_VALUES
    )
    if clusters := np.flatnonzero(unseen.any(axis=1)).tolist():
        names = tuple(columns[j] for j in np.flatnonzero(unseen[clusters[0]]))
        kind = "values" if fit.data.sides is None else "exact values"
        text = (
            f"Cluster {clusters[0]} has fewer than {_FEWEST_VALUES} {kind} of {listing(names)}"
            f"{' (other clusters lack columns too)' if clusters[1:] else ''}, so its mean, spread "
            "and imputed values there are arbitrary, and a row that has such a value may pass for "
            "an outlier. Drop such columns, or analyse that cluster's rows apart."
        )
        yield Shortcoming("unseen_column", text, SmallClusterWarning, columns=names)
    elif thin := np.flatnonzero(spare_rows(fit, _LEAST_SPARE_ROWS)[0] < _LEAST_SPARE_ROWS).tolist():
        text = (
            f"Too few rows of cluster{'s' * (len(thin) > 1)} {listing(thin)} are complete enough "
            f"to show how {p} columns are correlated. The fit can flatten a cluster onto those, "
            "without limit to the likelihood, so its covariances and any outliers are unreliable. "
            "Dropping the columns with the most gaps would help."
        )
        pools = fit.model.structure.needs_full_rank and n_clusters > 1
        remedies = ({"prior": "auto"},) * pools + ({"covariance": "VVI"},)
        yield Shortcoming("few_complete_rows", text, SmallClusterWarning, remedies)
