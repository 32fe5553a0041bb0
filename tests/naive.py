"""Slow, plain versions of the mathematics, and R's values, for tests to compare against."""

import json
from pathlib import Path

import numpy as np
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

import oclust_stats as ocs

MODELS = "EII VII EEI VEI EVI VVI EEE VEE EVE VVE EEV VEV EVV VVV".split()  # noqa: SIM905


def r_values(name):
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())


def standardised(X):
    X = np.asarray(X, dtype=float)
    return (X - X.mean(axis=0)) / X.std(axis=0, ddof=1)


def wine_four():
    wine = ocs.datasets.load_wine()
    return standardised(wine.data[["Alcohol", "Malic", "Flavanoids", "Intensity"]]), wine.labels


def log_terms(X, weights, means, covariances):
    return np.column_stack(
        [
            np.log(weight) + multivariate_normal(mean, covariance).logpdf(X)
            for weight, mean, covariance in zip(weights, means, covariances, strict=True)
        ]
    )


def plain_em(X, responsibilities, n_iterations=3000):
    """Unconstrained EM; returns the log-likelihood and the responsibilities."""
    previous = -np.inf
    for _ in range(n_iterations):
        sizes = responsibilities.sum(axis=0)
        means = responsibilities.T @ X / sizes[:, None]
        covariances = [np.cov(X.T, aweights=tau, ddof=0) for tau in responsibilities.T]
        terms = log_terms(X, sizes / len(X), means, covariances)
        densities = logsumexp(terms, axis=1)
        responsibilities = np.exp(terms - densities[:, None])
        if densities.sum() - previous < 1e-11:
            break
        previous = densities.sum()
    return densities.sum(), responsibilities


def planted(seed, n_outliers=4, size=80, p=3, n_clusters=3, covariance="VVV", **how):
    """Separated clusters with far rows after them, and the labels."""
    sample = ocs.simulate.gaussian_clusters([size] * n_clusters, p, covariance=covariance, rng=seed)
    if n_outliers == 0:
        return np.array(sample.data), sample.labels
    return ocs.simulate.add_far_outliers(sample.data, sample.labels, n_outliers, rng=seed, **how)
