"""Samples whose true parameters are known, with outliers planted at a true tail probability."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2, f, ortho_group

import oclust_stats as ocs


class Truth(NamedTuple):
    means: np.ndarray
    scales: np.ndarray
    df: float = np.inf

    def radius(self, tail, p):
        """The Mahalanobis distance that a row of p cells passes with this probability."""
        return np.sqrt(chi2.isf(tail, p) if self.df == np.inf else p * f.isf(tail, p, self.df))

    def draw(self, rng, size):
        n_clusters, p = self.means.shape
        white = rng.normal(size=(n_clusters, size, p))
        if self.df < np.inf:
            white /= np.sqrt(rng.chisquare(self.df, (n_clusters, size, 1)) / self.df)
        return np.vstack(self.means[:, None] + white @ np.linalg.cholesky(self.scales).mT)

    def plant(self, rng, count, tail=1e-5, reach=(1.3, 2), seen=None):
        """Rows at `reach` times that radius from one cluster, and no nearer to another.

        `seen` draws a row's mask of observed cells; the distances are then over those cells.
        """
        rows, (n_clusters, p) = [], self.means.shape
        while len(rows) < count:
            o = seen(rng) if seen else np.ones(p, bool)
            means, scales = self.means[:, o], self.scales[:, o][:, :, o]
            g, direction = rng.integers(n_clusters), rng.normal(size=o.sum())
            radius = self.radius(tail, o.sum())
            direction *= radius * rng.uniform(*reach) / np.linalg.norm(direction)
            row = np.full(p, np.nan)
            row[o] = means[g] + np.linalg.cholesky(scales[g]) @ direction
            gaps = row[o] - means
            nearest = np.einsum("ga,gab,gb->g", gaps, np.linalg.inv(scales), gaps).min()
            if np.sqrt(nearest) >= 0.999 * reach[0] * radius:
                rows.append(row)
        return np.reshape(rows, (count, p))


def separated(rng, p=4, df=np.inf, n_factors=None):
    """Three clusters of like volume and different shape, whose centres are 12 or more SD apart."""
    if n_factors:
        loadings = rng.normal(size=(3, p, n_factors))
        scales = loadings @ loadings.mT + rng.uniform(0.3, 1, (3, 1, p)) * np.eye(p)
    else:
        roots = ortho_group.rvs(p, 3, random_state=rng) * rng.uniform(0.5, 1.5, (3, 1, p))
        scales = roots @ roots.mT
    means = rng.normal(size=(3, p))
    gaps = means[[0, 0, 1]] - means[[1, 2, 2]]
    closest = np.einsum("ka,gab,kb->kg", gaps, np.linalg.inv(scales), gaps).min()
    return Truth(means * 12 / np.sqrt(closest), scales, df)


def gaps_at_random(rng, X, share, completely=True):
    """Otherwise the first column is always seen, and the larger it is, the likelier a gap."""
    chances = np.full(X.shape, share)
    if not completely:
        ranks = X[:, 0].argsort().argsort() / len(X)
        chances *= (0.25 + 1.5 * ranks[:, None]) * X.shape[1] / (X.shape[1] - 1)
        chances[:, 0] = 0
    return np.where(rng.random(X.shape) < chances, np.nan, X)


def mask_drawer(p, share):
    def draw(rng):
        seen = rng.random(p) >= share
        return seen if seen.any() else draw(rng)

    return draw


def quietly(call, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ocs.OclustWarning)
        return call(*arguments, **options)
