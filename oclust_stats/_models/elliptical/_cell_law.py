"""A cell given the rest of its row, in Gaussian and t clusters. The theory page derives it.

It is the prediction of a regression on the other cells, from a fit that lacks the cell.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import gammaln, log_ndtr, stdtr, stdtrit

from oclust_stats._data import Data
from oclust_stats._models._cell_laws import CellLaws
from oclust_stats._models.elliptical.em import (
    LOG_2PI,
    conditioned,
    known_log_density,
    log_priors,
    shifts,
)
from oclust_stats._typing import Bools, Floats

if TYPE_CHECKING:
    from oclust_stats._models.elliptical._fit import EllipticalFit

# For a cluster: each row's weight, and the variance of the fitted mean at its covariates.
Pulls = Callable[[int], tuple[Floats, Floats]]

_MOST_LEVERAGE = 0.99
_SWEEPS = 5
_AS_GAUSSIAN = 1e7  # degrees of freedom


class CellSupport(NamedTuple):
    """For each cluster, the rows that estimate each part of that regression."""

    mean: Floats
    slopes: Floats  # infinite where the model has none
    variance: Floats

    def freedom(self, n_others: Any) -> Floats:
        """Of the residuals."""
        return np.maximum(self.variance * (1 - 1 / self.mean - n_others / self.slopes), 2)


def _log_student(z: Floats, k: Floats) -> Floats:
    peak = gammaln((k + 1) / 2) - gammaln(k / 2) - np.log(k * np.pi) / 2
    return peak - (k + 1) / 2 * np.log1p(z**2 / k)


def _in_cluster(
    components: Any, g: int, support: CellSupport, data: Data, fitted: Bools, pulls: Pulls | None
) -> tuple[Floats, Floats, Floats, Floats]:
    """The log-likelihood of the rest of each cell's row, and its centre, scale and degrees."""
    eta, mean, is_exact = components.eta, components.means[g], ~data.unknown
    table = data.table - (shift := shifts(components, data.facts, g))
    given = conditioned(table, data.sides, mean, components.whitener(g), eta, by_cell=True)
    n_exact = is_exact.sum(axis=1, keepdims=True)
    residuals = np.where(is_exact, table - mean - given.centres, 0)
    squares, n_others = residuals**2 / given.variances, n_exact - is_exact
    rest = np.maximum(given.distances[:, None] - squares, 0)
    stretch = (1 + eta * rest) / (1 + eta * n_others)  # of a t row's variances

    spreads = np.sqrt(given.variances * stretch)
    own = -(squares + LOG_2PI) / 2
    if eta:
        own = _log_student(residuals / spreads, 1 / eta + np.maximum(n_exact - 1, 0))
    own = np.where(is_exact, own - np.log(spreads), 0)
    if data.sides is not None:
        censored = data.sides != 0
        z = (data.sides * (mean + given.centres - table) / spreads)[censored]
        below = stdtr(1 / eta + n_others[censored], z) if eta else 0
        own[censored] = np.log(np.maximum(below, 1e-300)) if eta else log_ndtr(z)
    whole = known_log_density(given, components.log_determinants[g], n_exact[:, 0], eta)

    # N rows of a t cluster tell as much as N/k Gaussian rows do.
    k = 1 + 2 * eta / (1 + eta * data.n_columns)
    for_mean, for_slopes, for_variance = rows = CellSupport._make(one[g] / k for one in support)
    own_weights, at_mean = pulls(g) if pulls else (1, 1 / (k * for_mean))
    leverage = k * at_mean + rest / for_slopes
    # A cell that is in the fit has drawn its own centre and variance towards itself.
    is_inside = fitted & is_exact
    weights = is_inside * own_weights * (1 + eta * n_exact) / (1 + eta * given.distances[:, None])
    left = 1 - np.minimum(weights * leverage, _MOST_LEVERAGE)
    share = np.minimum(weights * squares / (for_variance * left), 1 - 1e-12)
    freedom = rows.freedom(n_others) - is_inside
    variances = given.variances * (1 - share) * for_variance / freedom
    return (
        whole[:, None] - own,
        mean + shift + given.centres - residuals * (1 / left - 1),
        np.sqrt(variances * (stretch + leverage / left)),
        1 / (1 / freedom + eta / (1 + eta * n_others)),
    )


def cell_laws(
    components: Any, support: CellSupport, data: Data, fitted: Bools, pulls: Pulls | None = None
) -> CellLaws:
    """Of every cell of the table. A missing one has a law too."""
    sizes = components.sizes
    parts = [_in_cluster(components, g, support, data, fitted, pulls) for g in range(len(sizes))]
    joint, centres, scales, degrees = map(np.array, zip(*parts, strict=True))
    joint += np.atleast_2d(log_priors(components, data.facts)).T[:, :, None]
    weights = np.exp(joint - (largest := joint.max(axis=0)))
    totals = weights.sum(axis=0)
    return CellLaws(weights / totals, centres, scales, degrees, largest + np.log(totals))


def with_drawn_cells(fit: "EllipticalFit", data: Data, rng: np.random.Generator) -> Data:
    """Each censored cell is drawn by Gibbs's sampler, in a cluster that is drawn for its row."""
    assert data.sides is not None
    components, eta, table = fit.components, fit.components.eta, data.table.copy()
    rows = data.take(numbers := np.flatnonzero(data.sides.any(axis=1)))
    clusters = (rng.random((len(rows), 1)) > fit.probabilities(rows).cumsum(axis=1)[:, :-1]).sum(1)
    for g, mean in enumerate(components.means):
        own = numbers[clusters == g]
        shift = shifts(components, data.facts and data.facts.take(own), g)
        values, sides, whitener = data.table[own] - shift, data.sides[own], components.whitener(g)
        limits, residuals = values - mean, conditioned(values, sides, mean, whitener, eta).filled
        precision, degrees = (
            whitener.T @ whitener,
            1 / eta + data.n_columns - 1 if eta else _AS_GAUSSIAN,
        )
        for j in np.tile(np.flatnonzero(sides.any(axis=0)), _SWEEPS):
            side, row = sides[drawn := sides[:, j] != 0, j], residuals[drawn]
            centres = row[:, j] - row @ precision[j] / precision[j, j]
            row[:, j] = centres
            rest = np.sum((row @ whitener.T) ** 2, axis=1) if eta else 0
            spreads = np.sqrt((1 + eta * rest) / (1 + eta * (data.n_columns - 1)) / precision[j, j])
            edges = side * (centres - limits[drawn, j]) / spreads
            shares = np.maximum(rng.random(len(row)) * stdtr(degrees, edges), 1e-100)
            residuals[drawn, j] = centres - side * spreads * np.minimum(
                stdtrit(degrees, shares), edges
            )
        table[own] = np.where(sides, mean + shift + residuals, table[own])
    return Data(table, data.source, data.scaling, data.kept, facts=data.facts)
