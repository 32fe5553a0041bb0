"""Slow, plain versions of the mathematics, and R's values, for tests to compare against."""

import json
from pathlib import Path

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal, multivariate_t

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


def observed_log_terms(X, weights, means, scales, df=np.inf):
    """log π_g f_g of each row's observed cells, from scipy."""
    terms, seen = np.empty((len(X), len(weights))), ~np.isnan(X)
    for pattern in np.unique(seen, axis=0):
        rows = (seen == pattern).all(axis=1)
        for g, (mean, scale) in enumerate(zip(means, scales, strict=True)):
            part = mean[pattern], scale[np.ix_(pattern, pattern)]
            law = multivariate_normal(*part) if df == np.inf else multivariate_t(*part, df=df)
            terms[rows, g] = np.log(weights[g]) + law.logpdf(X[np.ix_(rows, pattern)])
    return terms


def textbook_step(X, weights, means, scales, df=np.inf):
    """One EM step for t or Gaussian clusters with gaps: sizes, means and scatter matrices."""
    taus = softmax(observed_log_terms(X, weights, means, scales, df), axis=1)
    new_means, scatters = [], []
    for tau, mean, scale in zip(taus.T, means, scales, strict=True):
        filled, pulls, lacking = X.copy(), tau.copy(), np.zeros_like(scale)
        for i, row in enumerate(X):
            o, m = ~np.isnan(row), np.isnan(row)
            inverse, residual = np.linalg.inv(scale[o][:, o]), row[o] - mean[o]
            slopes = scale[m][:, o] @ inverse
            filled[i, m] = mean[m] + slopes @ residual
            lacking[np.ix_(m, m)] += tau[i] * (scale[m][:, m] - slopes @ scale[o][:, m])
            if df < np.inf:
                pulls[i] *= (df + o.sum()) / (df + residual @ inverse @ residual)
        new_means.append(pulls @ filled / pulls.sum())
        centred = filled - new_means[-1]
        scatters.append((centred.T * pulls) @ centred + lacking)
    return taus.sum(axis=0), np.array(new_means), np.array(scatters)


def t_clusters(seed, df=4, size=80, p=3, n_clusters=3, **how):
    sample = ocs.simulate.gaussian_clusters([size] * n_clusters, p, df=df, rng=seed, **how)
    return np.array(sample.data), sample.labels


def factor_clusters(seed, size, p, q=2, n_clusters=3):
    """Separated clusters with their own loadings; also the means and covariances."""
    rng = np.random.default_rng(seed)
    means = 3 * rng.normal(size=(n_clusters, p))
    loadings, unique = rng.normal(size=(n_clusters, p, q)), rng.uniform(0.3, 1, (n_clusters, p))
    covariances = loadings @ loadings.mT + unique[:, None] * np.eye(p)
    parts = [
        rng.multivariate_normal(*cluster, size) for cluster in zip(means, covariances, strict=True)
    ]
    return np.vstack(parts), np.repeat(np.arange(n_clusters), size), means, covariances


def with_gaps(X, share, seed):
    """Cells missing completely at random. Every row keeps one."""
    rng = np.random.default_rng(seed)
    gaps = rng.random(X.shape) < share
    gaps[gaps.all(axis=1), 0] = False
    return np.where(gaps, np.nan, X)


def touching(size, p, gap, seed=None):
    """Three spheres in a line, and their labels."""
    labels = np.repeat(np.arange(3), size)
    X = np.random.default_rng(p if seed is None else seed).normal(size=(len(labels), p))
    X[:, 0] += gap * labels
    return X, labels
