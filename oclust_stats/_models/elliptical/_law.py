"""The law of y and of squared distances in clean clusters. The theory page derives each.

In every model a row's distance from the fit without it, over a divisor, is the odds W/(1 - W) of
a beta variable, and y = loc + scale × depth, where the *depth* is -log(1 - W).
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.special import betainc, betaincinv

from oclust_stats._models._interfaces import Reference
from oclust_stats._models.elliptical._depths import complete_depths
from oclust_stats._models.elliptical._overlap_law import with_overlap
from oclust_stats._models.elliptical.em import (
    EQUAL,
    VARIABLE,
    FullComponents,
    Structure,
    log_peak_ratio,
)
from oclust_stats._typing import Floats, Ints
from oclust_stats.distributions import (
    BetaMixture,
    Law,
    LogBetaMixture,
    beta_law,
    exact_law,
    fitted_mixture,
)

# Where a count is decided, and so where an approximate law is made to be right.
DECIDING_TAIL = 1e-4


class ClusterLaw(ABC):
    """For clusters of hard sizes ``sizes``. ``cells`` counts each row's observed cells."""

    sizes: Ints
    p: int

    @abstractmethod
    def _law(self, added: int = 0) -> Law:
        """Of y. ``added`` = 1 gives each cluster's law with one row more."""

    @abstractmethod
    def _odds(
        self, distances: Floats, clusters: Ints, cells: Ints | int, member: bool
    ) -> tuple[Floats, Floats]:
        """Each row's W/(1 - W), and the second shape of its W."""

    @cached_property
    def separated(self) -> LogBetaMixture:
        """The distribution of y if no clusters overlap. Overlap only shortens its upper tail."""
        return fitted_mixture(LogBetaMixture, self._law(), self.sizes / self.sizes.sum())

    @property
    def shapes(self) -> Floats:
        """The second shape of a member's W, in each cluster."""
        return self._law().b

    def reference(self, kind: str) -> Reference:
        """What all of y is compared with. Only the published model has a ``"beta"`` kind."""
        return self.separated

    def _tails(self, distances: Floats, clusters: Ints, cells: Ints | None, member: bool) -> Floats:
        seen = self.p if cells is None else cells
        odds, b = self._odds(distances, clusters, seen, member)
        return betainc(b, seen / 2, 1 / (1 + odds))

    def outside_tails(self, distances: Floats, clusters: Ints, cells: Ints | None = None) -> Floats:
        """For rows not in the fit, the chance that a new row of their cluster lies as far out."""
        return self._tails(distances, clusters, cells, member=False)

    def member_tails(self, distances: Floats, clusters: Ints, cells: Ints | None = None) -> Floats:
        """For rows in the fit, the chance that a member of their cluster lies as far out."""
        return self._tails(distances, clusters, cells, member=True)

    def depths(
        self, distances: Floats, clusters: Ints, cells: Ints | None, *, member: bool
    ) -> Floats:
        """The depth of a complete row that has the same tail probability."""
        odds, b = self._odds(distances, clusters, self.p if cells is None else cells, member)
        if cells is None:
            return np.log1p(odds)
        complete_b = self._law(added=int(not member)).b[clusters]
        return complete_depths(np.log1p(odds), cells, b, self.p, complete_b)

    def differences(self, depths: Floats, clusters: Ints) -> Floats:
        """The y of members at these depths."""
        law = self._law()
        return law.loc[clusters] + law.scale[clusters] * depths

    def outside_differences(self, distances: Floats, cells: Ints | None = None) -> Floats:
        """For rows not in the fit, the y that each would have as a member of each cluster."""
        clusters = np.arange(len(self.sizes))
        depths = self.depths(
            distances, clusters, cells if cells is None else cells[:, None], member=False
        )
        return self._as_added(depths)

    def _as_added(self, depths: Floats) -> Floats:
        return self.differences(depths, np.arange(len(self.sizes)))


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


class GaussianLaw(ClusterLaw):
    """Exact for EII, VII, EEE and VVV on a complete table; otherwise right to order 1/n_h."""

    def __init__(
        self,
        structure: Structure,
        components: FullComponents,
        sizes: Ints,
        observed_share: float,
        rows: Floats | None = None,
        spent: Floats | None = None,
    ) -> None:
        """``rows`` are the effective numbers of weighted ones. Some are ``spent`` on slopes."""
        self.structure, self.components, self.sizes = structure, components, sizes
        self.p, self.observed_share = components.means.shape[1], observed_share
        # With gaps, a covariance rests on the rows that have both of its cells.
        self.rows = (sizes if rows is None else rows) * observed_share**2
        self._spent = np.zeros(len(sizes)) if spent is None else spent
        if observed_share < 1 or rows is not None:
            self.rows = np.maximum(self.rows, np.minimum(sizes, self.p + 2.0 + self._spent))
        self._with_prior = self.rows + components.prior[0]

    @cached_property
    def as_fitted(self) -> Law:
        return self._gaussian_law(0)

    @cached_property
    def with_one_more(self) -> Law:
        return self._gaussian_law(1)

    def _law(self, added: int = 0) -> Law:
        return self.with_one_more if added else self.as_fitted

    def _gaussian_law(self, added: int) -> Law:
        structure, p, rows = self.structure, self.p, self._with_prior
        own, total = rows + (added - 1), float(rows.sum())
        volume = own if structure.volume == VARIABLE else np.full(len(rows), total + added - 1)
        effective, overfit = volume, np.zeros(len(rows))
        if len(set(structure)) > 1:  # under VVV and EEE the same rows estimate everything
            pooled = np.full(len(rows), total + added - 1)
            shape = _shape_leverage(structure, rows, self.components.spectra, own, pooled)
            effective = 1 / (1 / (p * volume) + 2 * shape / (p * (p + 2)))
            overfit = (shape @ rows / total - shape) / p
        residual = effective * (1 - self._spent / own)
        if structure.volume == EQUAL:
            # A common volume is too small for each cluster's mean, least so where shape overfits.
            n_fitted = len(rows) - 1 + self._spent.sum()
            residual = effective * (1 - n_fitted / (total + added - 1)) * np.exp(-overfit)
        return exact_law(
            self.sizes + float(added),
            self.components.log_determinants,
            p,
            volume_rows=volume + 1,
            effective_rows=effective,
            residual_rows=np.maximum(residual, p + 0.5),
        )

    def reference(self, kind: str) -> Reference:
        if kind != "beta":
            return self.separated
        law = beta_law(self.sizes, self.components.log_determinants, self.p)
        return fitted_mixture(BetaMixture, law, self.sizes / self.sizes.sum())

    def _odds(
        self, distances: Floats, clusters: Ints, cells: Ints | int, member: bool
    ) -> tuple[Floats, Floats]:
        rows, effective = self.rows, 2 * self.with_one_more.scale
        if not member:
            odds = distances * (rows / (rows + 1) / effective)[clusters]
            return odds, self.with_one_more.b[clusters] + (self.p - cells) / 2
        w = np.minimum(distances / (effective * (rows - 1) / rows)[clusters], 1 - 1e-16)
        return w / (1 - w), self.as_fitted.b[clusters] + (self.p - cells) / 2

    def _as_added(self, depths: Floats) -> Floats:
        law, rows, n = self._law(added=1), self._with_prior, self.sizes.sum()
        # The row would enlarge the volume's divisor, and exact_law added it to n once a cluster.
        volume_rows = rows if self.structure.volume == VARIABLE else rows.sum()
        counted = n + len(rows)
        shift = -self.p / 2 * np.log1p(1 / volume_rows) + np.log((n + 1) / counted)
        shift += (counted - 1) * np.log1p(-1 / counted) + n * np.log1p(1 / n)
        # It would also enlarge ½ log|Σ|, by scale / volume_rows for each unit of depth.
        return law.loc + shift + law.scale * (1 + 1 / volume_rows) * depths


class StudentLaw(GaussianLaw):
    """For t clusters, whose N rows tell as much about a shape as N/k Gaussian rows do."""

    def _parts(self, cells: Ints | int, clusters: Ints, added: int) -> tuple[Floats, ...]:
        """k, the divisor of a row's leverage, that of its held-out distance, and b."""
        eta, gaussian = self.components.eta, super()._law(added)
        k = np.asarray(1 + 2 * eta / (1 + eta * cells))
        effective = 2 * self.with_one_more.scale[clusters] / k
        spare = np.maximum((2 * gaussian.b[clusters] + self.p) / k - cells, 0.5)
        degrees = 1 / (eta + 1 / spare)
        return k, effective, effective * degrees / spare, degrees / 2

    def _odds(
        self, distances: Floats, clusters: Ints, cells: Ints | int, member: bool
    ) -> tuple[Floats, Floats]:
        k, effective, divisor, b = self._parts(cells, clusters, int(not member))
        rows, eta = self.rows[clusters], self.components.eta
        if not member:
            return distances * rows / (rows + k) / divisor, b
        distances = distances * rows / (rows - k)
        leverage = distances * (1 + eta * cells) / (1 + eta * distances) / effective
        return distances / np.maximum(1 - leverage, 1e-12) / divisor, b

    @cached_property
    def _student_law(self) -> Law:
        """The scale makes y right at the depth where a count is decided."""
        eta, p, gaussian = self.components.eta, self.p, self.as_fitted
        k, effective, divisor, b = self._parts(p, np.arange(len(self.sizes)), 0)
        depth = -np.log(betaincinv(b, p / 2, DECIDING_TAIL))
        # Solve held-out = d / (1 - wd / effective) for d, without cancellation.
        held_out, nu = divisor * np.expm1(depth), 1 / eta
        half = (nu / held_out - 1 + (nu + p) / effective) / 2
        root = np.sqrt(half**2 + nu / held_out)
        distances = np.where(half > 0, nu / (root + np.abs(half)), held_out * (root - half))
        fitted = distances * np.maximum(self.rows - k, 1e-3) / self.rows
        rise = (nu + p) / 2 * (np.log1p(eta * fitted) - fitted / (nu + fitted))
        rise += gaussian.scale / k * np.log(held_out / distances)
        return Law(gaussian.a, b, gaussian.loc - log_peak_ratio(eta, float(p)), rise / depth)

    def _law(self, added: int = 0) -> Law:
        if not added:
            return self._student_law
        return self._student_law._replace(b=self._parts(self.p, np.arange(len(self.sizes)), 1)[3])

    def _as_added(self, depths: Floats) -> Floats:
        return ClusterLaw._as_added(self, depths)

    def reference(self, kind: str) -> Reference:
        # With gaps, y comes from the row's own cluster alone.
        if len(self.sizes) == 1 or self.observed_share < 1:
            return self.separated
        law, weights = self._student_law, self.components.sizes / self.components.sizes.sum()
        # Hard labels miscount overlapping clusters, so the weights are the fit's.
        law = law._replace(loc=law.loc + np.log(self.separated.weights / weights))
        return with_overlap(LogBetaMixture.from_parameters(*law, weights), self.components)
