"""How far a row pulls its cluster's fit, and how it stands against the fit without it.

Within a cluster the weights m are scaled so that Σm = Σm², which is then the effective number of
rows N. A row's leverage is m h, where h is the variance of the fitted mean at its covariates, in
units of the cluster's covariance. The theory page derives the rest.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from oclust_stats._inputs import Facts
from oclust_stats._models.elliptical import GaussianLaw, complete_depths, gamma_scale
from oclust_stats._models.elliptical.em import DAMPING, Memberships, Solution
from oclust_stats._typing import Floats, Ints

_LEAST_LEFT = 1e-9  # of a residual, once its row has pulled the fit


class Support(NamedTuple):
    """What each cluster's fit rests on."""

    rows: Floats  # N
    units: Floats  # what turns a row's weight into m
    totals: Floats  # the sum of its rows' weights
    centres: Floats  # (G, k) of its terms
    inverses: Floats  # (G, k, k) of the scatter of the terms that estimates its slopes
    spent: Floats  # the slopes that its own rows pay for

    @classmethod
    def of(cls, solution: Solution, members: Memberships, sizes: Ints, facts: Facts) -> "Support":
        components, joint = solution.components, solution.moments.joint
        (n_clusters, p), k = components.means.shape, joint.shape[1]
        totals, units = np.maximum(solution.moments.sizes, 1e-9), np.ones(n_clusters)
        rows = sizes.astype(float)
        if facts.is_weighted:
            weights = np.repeat(facts.weights[members.rows], np.diff(members.starts))
            shares, clusters = members.responsibilities, members.clusters
            units = totals / np.bincount(clusters, shares * weights**2, n_clusters).clip(1e-300)
            rows = np.clip(units * totals, np.minimum(sizes, 3), sizes)
        squares = own = joint[:, :, :k]
        if facts.coding.slopes == "shared":
            volumes = np.exp(components.log_determinants / p)[:, None, None]
            squares = volumes * (own / volumes).sum(axis=0)
        damping = DAMPING * totals[:, None, None] * np.eye(k)
        inverses = np.asarray(np.linalg.inv(squares + damping), float)
        spent = np.einsum("gab,gab->g", inverses, own)
        return cls(rows, units, totals, joint[:, :, -1], inverses, spent)

    def variances(self, design: Floats, clusters: Ints) -> Floats:
        """h, for each row in the cluster that is given for it."""
        found = 1 / self.totals[clusters]
        for g in range(len(self.totals) if design.shape[1] else 0):
            gaps = design[own := clusters == g] - self.centres[g]
            found[own] += np.einsum("ia,ia->i", gaps @ self.inverses[g], gaps)
        return found / self.units[clusters]


class HeldOut(NamedTuple):
    """Each row's W/(1 - W), where W is Beta(cells/2, b) for a clean row."""

    odds: Floats
    b: Floats
    cells: Ints

    @classmethod
    def of(
        cls,
        law: GaussianLaw,
        distances: Floats,
        clusters: Ints,
        cells: Ints,
        pulls: tuple[Floats, Floats],
    ) -> "HeldOut":
        """``pulls`` are m and h. A row that is not in the fit has m = 0."""
        eta, (m, h), n = law.components.eta, pulls, law.rows[clusters]
        member, outside = law.as_fitted.b[clusters], law.with_one_more
        k = 1 + 2 * eta / (1 + eta * cells)  # N rows of a t cluster tell as much as N/k
        pull = k * m * (1 + eta * cells) / (1 + eta * distances)
        left = np.maximum(1 - pull * h, _LEAST_LEFT)
        squares = distances / (2 * outside.scale[clusters] * left)
        # The others' scatter is that of (N - m)/c equal rows, times c.
        others = np.maximum(n - m, 1.0)
        c = np.clip((n - m**2) / others, 1e-3, others)
        lost = (n - others / c) * (outside.b[clusters] - member)
        spare = np.maximum((2 * (outside.b[clusters] - lost) + law.p) / k - cells, 0.5)
        odds = c * k * squares / np.maximum(1 - pull * squares, 1e-16) / (left + c * k * h)
        return cls(odds * (1 + eta * spare), 0.5 / (eta + 1 / spare), cells)

    @property
    def tails(self) -> Floats:
        return betainc(self.b, self.cells / 2, 1 / (1 + self.odds))

    def depths(self, p: int, b: Floats) -> Floats:
        """Those of complete rows that have the same tails, where W is Beta(p/2, b)."""
        depths = np.log1p(self.odds)
        if (self.cells < p).any():
            depths = complete_depths(depths, self.cells, self.b, p, b)
        return np.where(self.cells < p, depths, depths * gamma_scale(p, self.b) / gamma_scale(p, b))
