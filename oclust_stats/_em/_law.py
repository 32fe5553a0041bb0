"""The law of y for a fitted mixture, under any of the 14 covariance models."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc

from oclust_stats._em._components import Components
from oclust_stats._em._structure import EQUAL, VARIABLE, Structure
from oclust_stats._typing import Floats, Ints
from oclust_stats.distributions import BetaMixture, Law, LogBetaMixture, beta_law, exact_law

Reference = BetaMixture | LogBetaMixture


def _shape_leverage(
    structure: Structure, sizes: Floats, spectra: Floats, own: Floats, pooled: Floats
) -> Floats:
    """The parameters of shape and orientation that a cluster's rows bear, for each of its rows."""
    p = spectra.shape[1]
    per_parameter = {VARIABLE: 1 / own, EQUAL: 1 / pooled}
    leverage = (p - 1) * per_parameter.get(structure.shape, 0 * own)
    if structure.orientation == EQUAL and structure.shape == VARIABLE:
        # A cluster pins down a common angle by how unequal its two axes are.
        a, b = np.triu_indices(p, 1)
        pull = (spectra[:, a] - spectra[:, b]) ** 2 / (spectra[:, a] * spectra[:, b]) + 1e-12
        return leverage + (pull / ((sizes - 1) @ pull)).sum(axis=1)
    return leverage + p * (p - 1) / 2 * per_parameter.get(structure.orientation, 0 * own)


def _exact_law(structure: Structure, components: Components, counts: Ints, added: int = 0) -> Law:
    """Exact for EII, VII, EEE and VVV; otherwise right to the order of 1/n_h.

    The theory page derives it. ``added`` = 1 gives each cluster's law with one row more.
    """
    p, sizes = components.means.shape[1], counts.astype(np.float64)
    own = sizes + added - 1
    pooled = np.full(len(sizes), sizes.sum() + added - 1)
    shape = _shape_leverage(structure, sizes, components.spectra, own, pooled)
    volume = own if structure.volume == VARIABLE else pooled
    effective = 1 / (1 / (p * volume) + 2 * shape / (p * (p + 2)))
    residual = effective
    if structure.volume == EQUAL:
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


@dataclass(frozen=True)
class ClusterLaw:
    """How y and squared distances are distributed in clean clusters of hard sizes ``sizes``."""

    structure: Structure
    components: Components
    sizes: Ints

    def _exact(self, added: int = 0) -> Law:
        return _exact_law(self.structure, self.components, self.sizes, added)

    def reference(self, kind: str) -> Reference:
        """The ``"beta"`` or the ``"exact"`` distribution of y."""
        weights, p = self.sizes / self.sizes.sum(), self.components.means.shape[1]
        if kind == "beta":
            law = beta_law(self.sizes, self.components.log_determinants, p)
            return BetaMixture.from_parameters(*law, weights)
        return LogBetaMixture.from_parameters(*self._exact(), weights)

    def outside_tails(self, distances: Floats, clusters: Ints) -> Floats:
        """For rows not in the fit, the chance that a new row of their cluster lies as far out."""
        law = Law(*(part[clusters] for part in self._exact(added=1)))
        return betainc(law.b, law.a, 1 / (1 + _odds(law, self.sizes[clusters], distances)))

    def member_tails(self, distances: Floats, clusters: Ints) -> Floats:
        """For rows in the fit, the chance that a member of their cluster lies as far out."""
        law, sizes = self._exact(), self.sizes
        divisors = 2 * self._exact(added=1).scale * (sizes - 1) / sizes
        w = np.minimum(distances / divisors[clusters], 1)
        return betainc(law.b[clusters], law.a[clusters], 1 - w)

    def outside_differences(self, distances: Floats) -> Floats:
        """For rows not in the fit, the y that each would have as a member of each cluster."""
        law, sizes = self._exact(added=1), self.sizes
        p, n = self.components.means.shape[1], sizes.sum()
        # The row would enlarge the volume's divisor, and exact_law added it to n once a cluster.
        volume_rows = sizes if self.structure.volume == VARIABLE else n
        counted = n + len(sizes)
        shift = -p / 2 * np.log1p(1 / volume_rows) + np.log((n + 1) / counted)
        shift += (counted - 1) * np.log1p(-1 / counted) + n * np.log1p(1 / n)
        # It would also enlarge ½ log|Σ|, by scale / volume_rows for each unit of -log(1 - W).
        depth = np.log1p(_odds(law, sizes, distances))
        return law.loc + shift + law.scale * (1 + 1 / volume_rows) * depth


def _odds(law: Law, sizes: Ints, distances: Floats) -> Floats:
    """W / (1 - W) for a row that is not in the fit, were it added to each cluster."""
    return distances * (sizes / (sizes + 1) / (2 * law.scale))
