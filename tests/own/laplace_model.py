"""A new kind of cluster in one module, which imports nothing of the package but an error."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from oclust_stats import CollapseError


@dataclass
class LaplaceFit:
    weights: np.ndarray
    centres: np.ndarray
    scale: np.ndarray  # which the clusters share, so that no family of single clusters would do

    @property
    def n_parameters(self):
        return len(self.weights) - 1 + self.centres.size + self.scale.size

    def log_joint(self, data):
        gaps = np.abs(data.values[:, None] - self.centres) @ (1 / self.scale)
        return np.log(self.weights) - gaps - np.log(2 * self.scale).sum()

    def sample(self, n, rng):
        return rng.laplace(rng.choice(self.centres, n, p=self.weights), self.scale)


class LaplaceModel:
    def min_rows(self, data, n_clusters):
        return 3 * n_clusters

    def fit(self, data, start):
        X, loglik = data.values, -np.inf
        shares = start if isinstance(start, np.ndarray) else softmax(start.log_joint(data), axis=1)
        while True:
            sizes = shares.sum(axis=0)
            if sizes.min() < 2:
                raise CollapseError
            centres = np.array(
                [np.quantile(X, 0.5, axis=0, weights=w, method="inverted_cdf") for w in shares.T]
            )
            scale = np.einsum("ig,igj->j", shares, np.abs(X[:, None] - centres)) / sizes.sum()
            fit = LaplaceFit(sizes / sizes.sum(), centres, scale)
            joint = fit.log_joint(data)
            shares, before, loglik = softmax(joint, axis=1), loglik, logsumexp(joint, axis=1).sum()
            if loglik - before < 1e-6:
                return fit
