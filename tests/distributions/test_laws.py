"""The references of clustered data, against R and against refitting without each row."""

import json
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from oclust_stats.datasets import load_wine
from oclust_stats.distributions import BetaMixture, LogBetaMixture
from oclust_stats.distributions._laws import exact_law

REFERENCE = Path(__file__).parents[1] / "reference"


def clusters(sizes, p, seed):
    rng = np.random.default_rng(seed)
    parts = [
        rng.normal(size=(n, p)) @ rng.normal(size=(p, p)) + 50 * g for g, n in enumerate(sizes)
    ]
    return np.vstack(parts), np.repeat(np.arange(len(sizes)), sizes)


def complete_loglik(X, labels):
    total = 0
    for g in np.unique(labels):
        rows = X[labels == g]
        normal = stats.multivariate_normal(rows.mean(axis=0), np.cov(rows.T, bias=True))
        total += normal.logpdf(rows).sum() + len(rows) * np.log(len(rows) / len(X))
    return total


def test_beta_mixture_matches_r():
    expected = json.loads((REFERENCE / "beta_mixture.json").read_text())
    wine = load_wine()
    X = wine.data[["Alcohol", "Malic", "Flavanoids", "Intensity"]]
    mixture = BetaMixture.from_clusters((X - X.mean()) / X.std(), wine.labels)
    assert_allclose(mixture.pdf(expected["y"]), expected["pdf"], rtol=1e-11)
    assert_allclose(mixture.cdf(expected["y"]), expected["cdf"], rtol=1e-11)
    assert_allclose(mixture.cdf(7) - mixture.cdf(4), expected["area_4_to_7"], rtol=1e-11)


@pytest.mark.parametrize("p", [1, 2, 5])
def test_exact_law_gives_every_refitted_difference(p):
    X, labels = clusters([12, 20], p, seed=p)
    mixture = LogBetaMixture.from_clusters(X, labels)
    full = complete_loglik(X, labels)
    for j, g in enumerate(labels):
        y = complete_loglik(np.delete(X, j, axis=0), np.delete(labels, j)) - full
        rows = X[labels == g]
        n, residual = len(rows), X[j] - rows.mean(axis=0)
        w = n / (n - 1) ** 2 * residual @ np.linalg.solve(np.atleast_2d(np.cov(rows.T)), residual)
        expected = stats.beta.cdf(w, p / 2, (n - p - 1) / 2)
        assert mixture.components[g].cdf(y) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("pooled", [False, True])
def test_exact_law_keeps_its_digits_at_ten_million_rows(pooled):
    sizes, p, n = [9_999_970, 30], 3, 10**7
    options = {"volume_rows": n, "effective_rows": [7, 8], "residual_rows": n - 2} if pooled else {}
    law = exact_law(sizes, [0.25, 0.25], p, **options)
    with mp.workdps(40):
        for size, loc in zip(sizes, law.loc, strict=True):
            N = mp.mpf(n if pooled else size)
            expected = (
                (0.25 + p * (1 + mp.log(2 * mp.pi)) + p * (N - 1) * mp.log((N - 1) / N)) / 2
                + ((size - 1) * mp.log(size - 1) - size * mp.log(size))
                + (n * mp.log(n) - (n - 1) * mp.log(n - 1))
            )
            assert loc == pytest.approx(float(expected), abs=1e-13)
    assert_allclose(2 * law.scale, [7, 8] if pooled else np.subtract(sizes, 1))
    assert_allclose(2 * (law.a + law.b), n - 2 if pooled else np.subtract(sizes, 1))


@pytest.mark.parametrize("family", [BetaMixture, LogBetaMixture])
def test_labels_and_units(family):
    X, labels = clusters([15, 25], 2, seed=0)
    mixture = family.from_clusters(X, labels)
    assert family.from_clusters([*X, [np.nan, 1], [9, 9]], [*labels, -2, -1]) == mixture
    assert family.from_clusters(X, np.array(["a", "b"], dtype=object)[labels]) == mixture
    rescaled = family.from_clusters(X * [1e-9, 1e9] + [0, 1e12], labels)
    assert rescaled.mean() == pytest.approx(mixture.mean(), abs=1e-9)


def test_refusals():
    X, labels = clusters([15, 3], 2, seed=0)
    one = np.zeros(18)
    for table, groups, message in [
        (X, labels, "Cluster 1 has 3 rows.*at least 4"),
        (X, labels[1:], "one label a row"),
        (X, one - 1, "No row is in a cluster"),
        (X, one * np.nan, "labels has missing"),
        (X, ["a"] * 17 + [None], "all numbers or all text"),
        (X * np.nan, one, "missing or infinite"),
        (np.c_[X, X.sum(axis=1)], one, "singular"),
        (np.c_[X, one + 0.1], one, "singular"),
        ([["x"]] * 18, one, "real numbers"),
    ]:
        with pytest.raises(ValueError, match=message):
            BetaMixture.from_clusters(table, groups)
