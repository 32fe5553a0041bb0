"""Simulated tables on which a first fit easily goes wrong. Each comes with its true labels."""

import numpy as np
import pandas as pd


def spheres(seed, sizes, p, gap, spreads=None):
    """Gaussian spheres, `gap` apart along the first column."""
    labels = np.repeat(np.arange(len(sizes)), sizes)
    scale = np.ones(len(sizes)) if spreads is None else np.array(spreads, float)
    X = np.random.default_rng(seed).normal(size=(len(labels), p)) * scale[labels, None]
    X[:, 0] += gap * labels
    return X, labels


def wide_cluster(seed, spread=100, size=40, p=2):
    return spheres(seed, (220, size), p, 8.0 * spread, spreads=(1, spread))


def tight_group(seed, distance=6.0, size=20, n=200, p=5, spread=0.1):
    X, labels = spheres(seed, (n - size, size), p, distance, spreads=(1, spread))
    return X, -labels


def one_telling_column(seed, sizes=(100, 100), p=30, gap=10.0):
    return spheres(seed, sizes, p, gap)


def clean_overlap(seed):
    return spheres(seed, (60, 60, 60), 2, 1.5)


def overlap_with_noise(seed):
    rng = np.random.default_rng(seed)
    labels = np.repeat([0, 1, 2], 60)
    X = rng.normal(size=(180, 2)) + 3 * np.array([[0, 0], [1, 0], [0.5, 0.87]])[labels]
    noise = X.mean(0) + rng.uniform(-8, 8, (10, 2))
    return np.r_[X, noise], np.r_[labels, np.full(10, -1)]


def small_beside_skewed(seed, size=40):
    """A small, far cluster beside two large ones that two components each would fit better."""
    X, labels = spheres(seed, (600, 600, size), 3, 25.0)
    skewed = labels < 2
    X[skewed, 1] = np.exp(0.6 * X[skewed, 1])
    return X, labels


def spread_either_side(seed):
    """A tight majority between two small, diffuse groups, as in a clinic's measurements."""
    rng = np.random.default_rng(seed)
    labels = np.repeat([0, 1, 2], [150, 35, 28])
    X = rng.normal(size=(len(labels), 5))
    X[labels == 1, :3] = X[labels == 1, :3] * [2.5, 2, 4] + [-3, 4, 5]
    X[labels == 2, 3:] = np.exp(0.8 * X[labels == 2, 3:] + 2.2)
    X[labels == 2, 1] -= 3
    return X, labels


def grid_of_clusters(seed, side=5, size=40):
    labels = np.repeat(np.arange(side**2), size)
    centres = 6.0 * np.column_stack(np.divmod(labels, side))
    return centres + np.random.default_rng(seed).normal(size=centres.shape), labels


def group_beside_clusters(seed, size=8, spread=0.5):
    """A far group that would earn a component, beside clusters of which two could share one."""
    X, labels = spheres(seed, (100, 100, 100), 2, 5.0)
    group = np.random.default_rng([seed, 1]).normal([5, 30], spread, (size, 2))
    return np.r_[X, group], np.r_[labels, np.full(size, -1)]


def t_clusters(seed, df=4, size=150, p=3, noise=0):
    rng, labels = np.random.default_rng(seed), np.repeat([0, 1], size)
    X = rng.normal(size=(2 * size, p)) / np.sqrt(rng.chisquare(df, (2 * size, 1)) / df)
    X[:, 0] += 15 * labels
    return np.r_[X, rng.uniform(-25, 40, (noise, p))], np.r_[labels, np.full(noise, -1)]


def skewed_with_slips(seed):
    """Log-normal clusters, in which three cells are a thousand times too small."""
    X, labels = spheres(seed, (100, 100), 3, 8.0)
    X = np.exp(X / 4)
    X[:3, 1], labels[:3] = X[:3, 1] / 1000, -1
    return X, labels


def rounded_shares(seed, decimals=1):
    """Percentages that sum to 100 before they are rounded."""
    rng = np.random.default_rng(seed)
    shares = np.vstack([rng.dirichlet(a, 150) for a in ([60, 20, 15], [20, 60, 15])])
    table = pd.DataFrame(np.round(100 * shares, decimals), columns=["sand", "silt", "clay"])
    return table, np.repeat([0, 1], 150)


def total_with_typos(seed, rows=(17,)):
    X, labels = spheres(seed, (100, 100), 3, 8.0)
    table = pd.DataFrame(X, columns=list("abc")).assign(total=X.sum(1))
    table.loc[list(rows), "total"] += 30.0 / np.arange(1, len(rows) + 1) ** 2
    labels[list(rows)] = -1
    return table, labels


def marker_column(seed):
    """A 0/1 column that is constant inside each cluster."""
    X, labels = spheres(seed, (80, 80, 80), 3, 8.0)
    return pd.DataFrame(X, columns=list("abc")).assign(dosed=(labels == 0) * 1), labels


def tied_scores(seed):
    """Scores from 1 to 10, of which one cluster nearly always has the lowest."""
    rng = np.random.default_rng(seed)
    labels = np.repeat([0, 1], [300, 160])
    raised = rng.random((300, 5)) < [0.6, 0.5, 0.2, 0.1, 0.02]
    scores = np.r_[1 + raised * rng.integers(1, 4, (300, 5)), rng.integers(2, 11, (160, 5))]
    return pd.DataFrame(scores, columns=["size", "shape", "edge", "nuclei", "mitoses"]), labels
