"""Families of clusters as a user would write them, and tables that are drawn from them."""

import numpy as np
from scipy import special, stats


def mean(X, weights):
    return weights @ X / weights.sum()


def gaussian(X, weights):
    covariance = np.cov(X.T, aweights=weights, ddof=0)
    return stats.multivariate_normal(mean(X, weights), covariance)


def laplace(X, weights, frozen=stats.laplace):
    centre = np.quantile(X, 0.5, axis=0, weights=weights, method="inverted_cdf")
    return frozen(centre, mean(np.abs(X - centre), weights))


def gamma(X, weights):
    """Minka's closed form, which is within 1.5% of the likeliest shape."""
    centre = mean(X, weights)
    gap = np.log(centre) - mean(np.log(X), weights)
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    return stats.gamma(shape, scale=centre / shape)


def gumbel(X, weights, frozen=stats.gumbel_r):
    """Skewed on the whole line. The scale is the fixed point of its likelihood equation."""
    centre, logs = mean(X, weights), np.log(weights / weights.sum())[:, None]
    scale = np.sqrt(6 * mean((X - centre) ** 2, weights)) / np.pi
    for _ in range(6):
        shares = special.softmax(logs - X / scale, axis=0)
        tilted = (shares * X).sum(axis=0)
        slope = 1 + (shares * (X - tilted) ** 2).sum(axis=0) / scale**2
        scale = scale - (scale - centre + tilted) / slope
    return frozen(-scale * np.logaddexp.reduce(logs - X / scale), scale)


def student(X, weights, df=5):
    centre, shape = mean(X, weights), np.cov(X.T, aweights=weights, ddof=0) * (df - 2) / df
    for _ in range(10):
        residuals = X - centre
        distances = (residuals @ np.linalg.inv(shape) * residuals).sum(axis=1)
        pulls = weights * (df + X.shape[1]) / (df + distances)
        centre, shape = mean(X, pulls), np.cov(X.T, aweights=pulls, ddof=0)
    return stats.multivariate_t(centre, shape, df)


def exponential(X, weights):
    """Its support begins at the cluster's least value, and so moves with the fit."""
    least = X[weights > 0.5].min(axis=0)
    return stats.expon(least, mean(X - least, weights))


def table(draw, n_clusters=2, size=150, p=2, gap=30, rng=0):
    """Clusters of ``draw(generator, shape)``, ``gap`` apart along the first column."""
    X = draw(np.random.default_rng(rng), (n_clusters * size, p))
    X[:, 0] += gap * np.repeat(np.arange(n_clusters), size)
    return X
