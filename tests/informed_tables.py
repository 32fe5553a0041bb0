"""Tables with covariates, weights, known groups or categories, and a naive EM for them."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, multivariate_t


def lines(seed, n=100, p=1, crossing=False, gap=8.0, n_outliers=0):
    """Two lines of n rows each, and then outliers. Returns them, the covariate and the labels."""
    rng = np.random.default_rng(seed)
    labels = np.r_[np.repeat([0, 1], n), np.full(n_outliers, -1)]
    z = rng.uniform(-3, 3, len(labels))
    means = np.where(labels == 1, -3 * z if crossing else gap + 2 * z, 2 * z)
    if n_outliers:
        side = rng.choice([-1, 1], n_outliers)
        other = -3 * z[-n_outliers:] if crossing else gap + 2 * z[-n_outliers:]
        edge = side * np.maximum(side * means[-n_outliers:], side * other)
        means[-n_outliers:] = edge + side * rng.uniform(7, 12, n_outliers)
    return means[:, None] + rng.normal(size=(len(z), p)), z, labels


def blobs(seed, n=100, p=3, gap=8.0, n_outliers=0):
    rng = np.random.default_rng(seed)
    labels = np.r_[np.repeat([0, 1], n), np.full(n_outliers, -1)]
    X = rng.normal(size=(len(labels), p))
    X[labels == 1, 0] += gap
    if n_outliers:
        directions = rng.normal(size=(n_outliers, p - 1))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        X[-n_outliers:, 1:] = directions * rng.uniform(8, 12, (n_outliers, 1))
    return X, labels


def survey(seed=0, n=240):
    """A frame with every kind of fact, whose row 3 has a wrong cell; and the labels."""
    rng = np.random.default_rng(seed)
    labels = np.arange(n) % 2
    age, batch = rng.uniform(20, 70, n), rng.choice(["a", "b", "c"], n)
    effect = 0.2 * age + 3 * (batch == "b")
    values = 20 + effect[:, None] * [1, 0.5, -0.3] + 7 * labels[:, None] + rng.normal(size=(n, 3))
    frame = pd.DataFrame(values, columns=["u", "v", "x"], index=[f"r{i}" for i in range(n)])
    frame.iloc[3, 1] += 14
    return frame.assign(
        age=age,
        batch=batch,
        w=rng.lognormal(0, 0.5, n),
        group=np.where(rng.random(n) < 0.2, np.array(["low", "high"])[labels], None),
        site=np.where(rng.random(n) < 0.2 + 0.6 * labels, "north", "south"),
    ), labels


def log_joint(fit, X, design, known=None, levels=None):
    """From a fit's public parameters alone."""
    columns = []
    for g, weight in enumerate(fit.weights):
        residuals, nu = X - design @ fit.coefficients[g], fit.degrees_of_freedom
        law = multivariate_normal(cov=fit.covariances[g])
        law = law if nu == np.inf else multivariate_t(shape=fit.scales[g], df=nu)
        term = np.log(weight) + law.logpdf(residuals)
        for name, column in (levels or {}).items():
            term += np.log(fit.level_shares[name].loc[g, list(column)].to_numpy())
        columns.append(
            term if known is None else np.where((known < 0) | (known == g), term, -np.inf)
        )
    return np.column_stack(columns)


def naive_em(X, design, shares, weights=None, known=None, shared=False, n_rounds=400):
    """VVV regressions from these memberships: the log-likelihood, coefficients and covariances."""
    (n, p), k, n_clusters = X.shape, design.shape[1], shares.shape[1]
    weights = np.ones(n) if weights is None else weights / weights.mean()
    covariances, before = [np.eye(p)] * n_clusters, -np.inf
    for _ in range(n_rounds):
        pulls = shares.T * weights
        # One generalised least-squares problem in all the coefficients.
        if shared:
            designs = [np.c_[np.tile(one, (n, 1)), design[:, 1:]] for one in np.eye(n_clusters)]
        else:
            designs = [np.kron(one, design) for one in np.eye(n_clusters)]
        parts = list(zip(designs, pulls, map(np.linalg.inv, covariances), strict=True))
        matrix = sum(np.kron((Z.T * w) @ Z, precision) for Z, w, precision in parts)
        right = sum(((Z.T * w) @ X @ precision).ravel() for Z, w, precision in parts)
        every = np.linalg.solve(matrix, right).reshape(-1, p)
        residuals = [X - Z @ every for Z in designs]
        covariances = [(r.T * w) @ r / w.sum() for r, w in zip(residuals, pulls, strict=True)]
        joint = np.log(pulls.sum(axis=1) / n) + np.column_stack(
            [
                multivariate_normal(cov=c).logpdf(r)
                for r, c in zip(residuals, covariances, strict=True)
            ]
        )
        if known is not None:
            joint[(known[:, None] >= 0) & (known[:, None] != np.arange(n_clusters))] = -np.inf
        shares = np.exp(joint - (densities := logsumexp(joint, axis=1))[:, None])
        if abs(before - (before := weights @ densities)) < 1e-11:
            break
    if shared:
        coefficients = np.array([np.r_[every[[g]], every[n_clusters:]] for g in range(n_clusters)])
    else:
        coefficients = every.reshape(n_clusters, k, p)
    return before, coefficients, np.array(covariances)
