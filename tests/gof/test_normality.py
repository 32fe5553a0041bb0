import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.spatial.distance import cdist

from oclust_stats.datasets import load_wine
from oclust_stats.errors import LimitError
from oclust_stats.gof import _simulation, energy_test, henze_zirkler_test
from oclust_stats.gof._normality_statistics import energy_statistic, henze_zirkler_excess

ENERGY = json.loads((Path(__file__).parents[1] / "reference" / "energy.json").read_text())
both_tests = pytest.mark.parametrize("test", [energy_test, henze_zirkler_test])


def henze_zirkler_statistic(X):
    return 1 + henze_zirkler_excess(X)


both_statistics = pytest.mark.parametrize("statistic", [energy_statistic, henze_zirkler_statistic])


def normal(n, p, seed=0):
    return np.random.default_rng(seed).normal(size=(n, p))


def whiten(X, ddof):
    root = np.linalg.cholesky(np.atleast_2d(np.cov(X.T, ddof=ddof)))
    return np.linalg.solve(root, (X - X.mean(axis=0)).T).T


def wine_class(number):
    wine = load_wine()
    return wine.data[wine.labels == np.unique(wine.labels)[number - 1]]


@pytest.mark.parametrize("number", [1, 2, 3])
def test_energy_matches_r(number):
    expected = ENERGY["classes"][str(number)]
    result = energy_test(wine_class(number), n_resamples=1999)
    assert result.statistic == pytest.approx(expected["statistic"], rel=1e-9)
    error = np.sqrt(expected["pvalue"] * (1 - expected["pvalue"]) * (1 / 1999 + 1 / 9999))
    assert result.pvalue == pytest.approx(expected["pvalue"], abs=3.5 * error + 0.001)


def test_univariate_energy_matches_r():
    result = energy_test(wine_class(1)["Alcohol"], n_resamples=9)
    assert result.statistic == pytest.approx(ENERGY["univariate"]["statistic"], rel=1e-9)


@pytest.mark.parametrize("p", [1, 3, 40])
def test_energy_matches_its_definition(p):
    X = normal(600, p)
    X[0] += 1000
    z = whiten(X, ddof=1)
    # E sqrt(Q) = ∫ (1 - E exp(-s² Q)) / s² ds / sqrt(π), where Q is noncentral chi-squared.
    squares = (z**2).sum(axis=1)

    def integrand(s):
        log_transform = -p / 2 * np.log1p(2 * s**2) - squares * s**2 / (1 + 2 * s**2)
        return -np.expm1(log_transform).mean() / s**2

    to_normal = integrate.quad(integrand, 0, np.inf, epsabs=0, epsrel=1e-12)[0] / np.sqrt(np.pi)
    expected = 600 * (2 * to_normal - np.sqrt(2) * stats.chi(p).mean() - cdist(z, z).mean())
    assert energy_statistic(X) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(("n", "p"), [(30, 1), (600, 2)])
def test_henze_zirkler_is_a_distance_between_characteristic_functions(n, p):
    X = normal(n, p) + 0.1 * normal(n, p) ** 2
    beta = (n * (2 * p + 1) / 4) ** (1 / (p + 4)) / np.sqrt(2)
    axis, step = np.linspace(-6 * beta, 6 * beta, 91, retstep=True)
    t = np.stack(np.meshgrid(*[axis] * p), axis=-1).reshape(-1, p)
    gap = np.exp(1j * t @ whiten(X, ddof=0).T).mean(axis=1) - np.exp(-(t**2).sum(axis=1) / 2)
    weight = stats.norm(0, beta).pdf(t).prod(axis=1) * step**p
    assert henze_zirkler_statistic(X) == pytest.approx(n * np.abs(gap) ** 2 @ weight, rel=1e-6)


@both_statistics
def test_affine_invariance(statistic):
    X = normal(80, 3) ** 3
    moved = (X @ normal(3, 3, seed=1) + 1e4) * [1e-9, 1, 1e9]
    assert statistic(moved[::-1]) == pytest.approx(statistic(X), rel=1e-8)


@both_statistics
def test_no_square_array(statistic):
    X = normal(3000, 2)
    statistic(X[:10])
    tracemalloc.start()
    statistic(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000**2 * 8 / 20


@both_tests
@pytest.mark.parametrize(("n", "p"), [(45, 1), (45, 13)])
def test_level(test, n, p):
    pvalues = np.array([test(normal(n, p, seed)).pvalue for seed in range(400)])
    assert 0.02 <= np.mean(pvalues <= 0.05) <= 0.08
    assert pvalues.mean() == pytest.approx(0.5, abs=0.06)


def test_lognormal_approximates_the_simulated_pvalue():
    for seed in range(10):
        X = normal(100, 3, seed)
        approximate = henze_zirkler_test(X, method="asymptotic").pvalue
        assert approximate == pytest.approx(henze_zirkler_test(X).pvalue, abs=0.05)


@both_tests
@pytest.mark.parametrize("p", [1, 4, 120])
def test_heavy_tails_get_the_smallest_pvalue(test, p):
    X = normal(200, p) / normal(200, 1, seed=1)
    assert test(X, n_resamples=19).pvalue == 0.05


def test_large_tables_use_the_lognormal_whose_pvalue_is_never_zero():
    result = henze_zirkler_test(np.sign(normal(1500, 2)))
    assert result.method == "asymptotic"
    assert 0 < result.pvalue < 1e-50


@both_tests
def test_workers_and_dropped_rows_do_not_change_the_answer(test):
    X = normal(30, 2)
    serial = test(X, n_resamples=199)
    _simulation._cache.clear()
    assert test([*X, [np.nan, 0]], n_resamples=199, missing="drop", n_jobs=2) == serial


@both_tests
def test_refusals(test):
    X = normal(30, 2)
    for table, message in [
        (X[:3], "two more rows than columns"),
        (np.c_[X, np.ones(30)], "constant"),
        (np.c_[X, X.sum(axis=1)], "combination"),
        (X[[0, 1] * 5], "singular"),
        ([*X, [np.nan, 0]], "missing"),
    ]:
        with pytest.raises(ValueError, match=message):
            test(table)
    with pytest.raises(LimitError, match=r"hours.*random sample"):
        test(normal(1_500_000, 2))
