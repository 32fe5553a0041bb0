"""Undoing the shrinkage that trimming causes.

Given the least extreme row that was removed, a cluster's kept rows are a sample from within that
cut, whether the rows beyond it were outliers or its own tail. The correction is the
maximum-likelihood scale of such a truncated sample. For t clusters ν is estimated again too, since
trimming raises it.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import minimize_scalar

from oclust_stats._models.elliptical._radial import kept_pull, radial_distance, radial_tail
from oclust_stats._models.elliptical.em import EQUAL, LEAST_DEGREES, MOST_DEGREES, log_density
from oclust_stats._typing import Floats, Ints

if TYPE_CHECKING:
    from oclust_stats._models.elliptical._fit import EllipticalFit

# A cluster cut so deeply that it looks uniform says nothing of its width before the cut.
_LARGEST_FACTOR = 5.0
_ROUNDS = 200
_MOST_ROWS = 4000


def shrinkage(p: int, fitted_cuts: Floats) -> Floats:
    """The fitted variance over the true one, for a Gaussian cut at these fitted distances.

    With c the true cut it is P(χ²_(p+2) < c) / P(χ²_p < c), and c is the fitted cut times it.
    """
    factors = np.ones(len(fitted_cuts))
    for _ in range(_ROUNDS):
        factors = np.maximum(kept_pull(fitted_cuts * factors, p, 0.0), 1 / _LARGEST_FACTOR)
    return factors


def _truncated_t(distances: Floats, labels: Ints, cuts: Floats, p: int) -> tuple[Floats, float]:
    """Each cluster's scale factor, and η, that make these truncated distances likeliest."""
    counts = np.bincount(labels, minlength=len(cuts))

    def factors_for(eta: float) -> Floats:
        factors = np.ones(len(cuts))
        for _ in range(_ROUNDS):
            pulls = (1 + eta * p) * distances / (factors[labels] + eta * distances)
            means = np.where(
                counts, np.bincount(labels, pulls, len(cuts)) / np.maximum(counts, 1), p
            )
            change = means / (p * kept_pull(cuts / factors, p, eta))
            factors, before = np.clip(factors * change**1.5, 0.05, _LARGEST_FACTOR), factors
            if np.abs(factors / before - 1).max() < 1e-5:
                break
        return factors

    def loss(eta: float) -> float:
        factors = factors_for(eta)
        own = factors[labels]
        within = np.log1p(-radial_tail(cuts / factors, p, eta))
        return float(
            counts @ within - log_density(distances / own, p * np.log(own), np.array(p), eta).sum()
        )

    bounds = (1 / MOST_DEGREES, 1 / LEAST_DEGREES)
    eta = float(minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-3}).x)
    return factors_for(eta), eta


def _student_correction(fit: "EllipticalFit", cuts: Floats) -> tuple[Floats, float]:
    eta, p, stride = fit.components.eta, fit.data.n_columns, len(fit.labels) // _MOST_ROWS + 1
    labels, tails = fit.labels[::stride], fit.member_tails()[::stride]
    distances = radial_distance(tails.clip(1e-100, 1 - 1e-12), p, eta)
    # The same estimate with no cut is the baseline, so that no trimming means no correction.
    (cut, cut_eta), (whole, whole_eta) = (
        _truncated_t(distances, labels, limits, p) for limits in (cuts, np.full(len(cuts), np.inf))
    )
    return cut / whole, float(
        np.clip(eta + cut_eta - whole_eta, 1 / MOST_DEGREES, 1 / LEAST_DEGREES)
    )


def corrected_components(fit: "EllipticalFit", cut: float) -> Any:
    """The clusters as they were before the rows with y beyond ``cut`` left them."""
    components, p = fit.components, fit.data.n_columns
    if cut == np.inf:
        return components
    tails = np.array([part.sf(cut) for part in fit.cluster_law.separated.components])
    cuts = radial_distance(np.minimum(tails, 0.9), p, components.eta)
    if components.eta:
        factors, eta = _student_correction(fit, cuts)
    else:
        factors, eta = 1 / shrinkage(p, cuts), 0.0
    if fit.model.structure.volume == EQUAL:
        factors[:] = np.average(factors, weights=fit.sizes)
    kept_shares = np.maximum(1 - radial_tail(cuts / factors, p, eta), 0.2)
    return components.rescaled(factors)._replace(
        sizes=components.sizes / kept_shares, tails=np.array([eta])
    )
