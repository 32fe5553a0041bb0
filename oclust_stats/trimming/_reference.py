"""The law of y for a fitted mixture, under any of the 14 covariance models."""

import numpy as np
from scipy.special import betainc

from oclust_stats._typing import Floats, Ints
from oclust_stats.distributions import BetaMixture, LogBetaMixture
from oclust_stats.distributions._laws import Law, beta_law, exact_law
from oclust_stats.mixture._components import Components
from oclust_stats.mixture._models import EQUAL, VARIABLE, Model

Reference = BetaMixture | LogBetaMixture


def _shape_leverage(
    model: Model, sizes: Floats, spectra: Floats, own: Floats, pooled: Floats
) -> Floats:
    """The parameters of shape and orientation that a cluster's rows bear, for each of its rows."""
    p = spectra.shape[1]
    per_parameter = {VARIABLE: 1 / own, EQUAL: 1 / pooled}
    leverage = (p - 1) * per_parameter.get(model.shape, 0 * own)
    if model.orientation == EQUAL and model.shape == VARIABLE:
        # A cluster pins down a common angle by how unequal its two axes are.
        a, b = np.triu_indices(p, 1)
        pull = (spectra[:, a] - spectra[:, b]) ** 2 / (spectra[:, a] * spectra[:, b]) + 1e-12
        return leverage + (pull / ((sizes - 1) @ pull)).sum(axis=1)
    return leverage + p * (p - 1) / 2 * per_parameter.get(model.orientation, 0 * own)


def _exact_law(model: Model, components: Components, counts: Ints, added: int = 0) -> Law:
    """Exact for EII, VII, EEE and VVV; otherwise right to the order of 1/n_h.

    The theory page derives it. ``added`` = 1 gives each cluster's law with one row more.
    """
    p, sizes = components.means.shape[1], counts.astype(np.float64)
    own = sizes + added - 1
    pooled = np.full(len(sizes), sizes.sum() + added - 1)
    shape = _shape_leverage(model, sizes, components.spectra, own, pooled)
    volume = own if model.volume == VARIABLE else pooled
    effective = 1 / (1 / (p * volume) + 2 * shape / (p * (p + 2)))
    residual = effective
    if model.volume == EQUAL:
        # A common volume is too small for every cluster's mean, and least so where shape overfits.
        overfit = (np.average(shape, weights=sizes) - shape) / p
        residual = effective * (pooled - len(sizes) + 1) / pooled * np.exp(-overfit)
    return exact_law(
        sizes + added,
        components.log_determinants,
        p,
        volume_rows=volume + 1,
        effective_rows=effective,
        residual_rows=np.maximum(residual, p + 0.5),
    )


def reference_for(kind: str, model: Model, components: Components, sizes: Ints) -> Reference:
    """The ``"beta"`` or ``"exact"`` reference, from hard cluster sizes and fitted covariances."""
    weights = sizes / sizes.sum()
    if kind == "beta":
        law = beta_law(sizes, components.log_determinants, components.means.shape[1])
        return BetaMixture.from_parameters(*law, weights)
    return LogBetaMixture.from_parameters(*_exact_law(model, components, sizes), weights)


def _odds(law: Law, sizes: Ints, distances: Floats) -> Floats:
    """W / (1 - W) for a row that is not in the fit, were it added to each cluster."""
    return distances * (sizes / (sizes + 1) / (2 * law.scale))


def outside_tails(
    model: Model, components: Components, sizes: Ints, distances: Floats, clusters: Ints
) -> Floats:
    """For rows not in the fit, the chance that a new row of their cluster lies as far out."""
    law = Law(*(part[clusters] for part in _exact_law(model, components, sizes, added=1)))
    return betainc(law.b, law.a, 1 / (1 + _odds(law, sizes[clusters], distances)))


def member_tails(
    model: Model, components: Components, sizes: Ints, distances: Floats, clusters: Ints
) -> Floats:
    """For rows in the fit, the chance that a member of their cluster lies as far out."""
    law = _exact_law(model, components, sizes)
    divisors = 2 * _exact_law(model, components, sizes, added=1).scale * (sizes - 1) / sizes
    w = np.minimum(distances / divisors[clusters], 1)
    return betainc(law.b[clusters], law.a[clusters], 1 - w)


def outside_differences(
    model: Model, components: Components, sizes: Ints, distances: Floats
) -> Floats:
    """For rows not in the fit, the y that each would have as a member of each cluster."""
    law = _exact_law(model, components, sizes, added=1)
    p, n = components.means.shape[1], sizes.sum()
    # The row would enlarge the volume's divisor, and exact_law added it to n once a cluster.
    volume_rows = sizes if model.volume == VARIABLE else n
    counted = n + len(sizes)
    shift = -p / 2 * np.log1p(1 / volume_rows) + np.log((n + 1) / counted)
    shift += (counted - 1) * np.log1p(-1 / counted) + n * np.log1p(1 / n)
    # It would also enlarge ½ log|Σ|, by scale / volume_rows for each unit of -log(1 - W).
    depth = np.log1p(_odds(law, sizes, distances))
    return law.loc + shift + law.scale * (1 + 1 / volume_rows) * depth
