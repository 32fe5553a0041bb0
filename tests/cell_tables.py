"""Tables with piles of equal values, copies, angles and wrong cells, with their true groups."""

import numpy as np
import pandas as pd


def _groups(rng, sizes, centres, sd=1.0):
    truth = np.repeat(np.arange(len(sizes)), sizes)
    centres = np.array(centres, float)
    return centres[truth] + rng.normal(size=(len(truth), centres.shape[1])) * sd, truth


# Values that many rows share


def half_the_detection_limit(seed=0):
    X, truth = _groups(np.random.default_rng(seed), [150, 150], [[0, 1, 2], [1.5, 3, 4]], 0.5)
    X = np.exp(X)
    X[X[:, 0] < 0.8, 0] = 0.4
    return pd.DataFrame(X.round(3), columns=["cd", "pb", "zn"]), truth


def saturated_channel(seed=2):
    X, truth = _groups(
        np.random.default_rng(seed), [200, 200], [[500, 200, 300], [980, 260, 360]], [70, 15, 15]
    )
    X[:, 0] = np.minimum(X[:, 0], 1023)
    return pd.DataFrame(X.round(0), columns=["fsc", "a", "b"]), truth


def ratings_at_the_ceiling(seed=0):
    X, truth = _groups(np.random.default_rng(seed), [200, 200], [[2.3] * 3, [4.7] * 3], 0.65)
    return pd.DataFrame(np.clip(X.round(), 1, 5), columns=["q1", "q2", "q3"]), truth


def counts_near_zero(seed=0):
    truth = np.repeat([0, 1], 200)
    counts = np.random.default_rng(seed).poisson(np.array([[0.2, 0.3, 0.1], [7, 9, 5]])[truth])
    return pd.DataFrame(counts, columns=list("abc")), truth


def spike_of_zeros(seed=3):
    rng = np.random.default_rng(seed)
    X, truth = _groups(rng, [150, 150], [[40, 20, 50], [46, 26, 50]], [1.5, 1.5, 8])
    X[:, 2] *= rng.random(300) > 0.2
    return pd.DataFrame(X.round(2), columns=["a", "b", "spend"]), truth


def code_for_no_answer(seed=0):
    rng = np.random.default_rng(seed)
    X, truth = _groups(rng, [150, 150], [[3] * 4, [7.5] * 4])
    X = np.clip(X.round(), 0, 10)
    X[rng.random(300) < 0.2, 1] = 99
    return pd.DataFrame(X, columns=list("abcd")), truth


def repeated_rows(seed=0):
    rng = np.random.default_rng(seed)
    X, truth = _groups(rng, [50, 50], [[0, 0, 0], [6, 6, 0]])
    rows = np.repeat(np.arange(100), rng.integers(1, 7, 100))
    return pd.DataFrame(X[rows].round(3), columns=list("abc")), truth[rows]


def column_that_wraps(seed=2):
    X, truth = _groups(np.random.default_rng(seed), [150, 150], [[0, 7], [180, 6]], [20, 1.2])
    X[:, 0] %= 360
    return pd.DataFrame(X.round(1), columns=["direction", "speed"]), truth


# Wrong cells


def wrong_cells(seed=0, p=15, share=0.08):
    """Also returns which cells are wrong."""
    rng, truth = np.random.default_rng(seed), np.repeat([0, 1], 120)
    covariance = 0.8 ** abs(np.subtract.outer(np.arange(p), np.arange(p)))
    X, wrong = rng.multivariate_normal(np.zeros(p), covariance, 240), rng.random((240, p)) < share
    X = np.where(wrong, 5 * rng.choice([-1, 1], X.shape), X)
    return X + np.outer(truth, np.where(np.arange(p) < p / 2, 3, -3)), truth, wrong


def clean(seed, p, *, gap=8.0, df=None, size=120, correlation=0.6):
    """Two clusters whose centres are ``gap`` Mahalanobis units apart."""
    rng, truth = np.random.default_rng(seed), np.repeat([0, 1], size)
    root = np.linalg.cholesky(correlation ** abs(np.subtract.outer(np.arange(p), np.arange(p))))
    whitened = rng.normal(size=(2 * size, p))
    if df:
        whitened /= np.sqrt(rng.chisquare(df, (2 * size, 1)) / df)
    direction = rng.normal(size=p)
    return (whitened + np.outer(truth, gap * direction / np.linalg.norm(direction))) @ root.T, truth


def lower_limits(X, share, columns=None):
    """The ``censored`` that takes this share of each of the columns."""
    columns = range(X.shape[1]) if columns is None else columns
    return {j: (float(np.nanquantile(X[:, j], share)), None) for j in columns}
