"""Censored cells in the fit, against scipy's direct maximisation and integrals."""

import pickle

import cell_tables as tables
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import oclust_stats as ocs

pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")


def pair(seed, n=60, df=None):
    rng = np.random.default_rng(seed)
    X = rng.multivariate_normal([1, -2], [[1, 1.4], [1.4, 4]], n)
    return X if df is None else [1, -2] + (X - [1, -2]) / np.sqrt(rng.chisquare(df, (n, 1)) / df)


def loglik_of_pair(X, sides, mean, sd, rho, df):
    """The second column's density, times the first's given it. The first may be censored."""
    u = (X[:, 1] - mean[1]) / sd[1]
    spread = sd[0] * np.sqrt((1 - rho**2) * (df + u**2) / (df + 1))
    given = stats.t(df + 1, mean[0] + rho * sd[0] * u, spread)
    x = X[:, 0]
    first = np.select([sides < 0, sides > 0], [given.logcdf(x), given.logsf(x)], given.logpdf(x))
    return stats.t.logpdf(X[:, 1], df, mean[1], sd[1]) + np.where(np.isnan(x), 0, first)


@pytest.mark.parametrize("family", ["gaussian", "t"])
def test_a_small_case_equals_direct_maximisation(family):
    """It has two lower limits, an upper one and gaps."""
    X = pair(2, df=3 if family == "t" else None)
    lower = np.where(np.arange(60) % 2, 0.2, 0.7)
    sides = 1 * (X[:, 0] > 2.2) - (X[:, 0] < lower)
    X[:, 0] = X[:, 0].clip(lower, 2.2)
    X[np.flatnonzero(sides == 0)[:4], 0] = np.nan

    def loss(v):
        df = np.exp(v[5]) if family == "t" else 1e8
        return -loglik_of_pair(X, sides, v[:2], np.exp(v[2:4]), np.tanh(v[4]), df).sum()

    best = optimize.minimize(loss, [1, -2, 0, 0.7, 0.8, 1.5])
    fit = ocs.fit_mixture(X, 1, family=family, missing="fit", censored=np.c_[sides, 0 * sides])
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-5)
    assert fit.means[0] == pytest.approx(best.x[:2], abs=1e-3)
    assert np.sqrt(np.diag(fit.scales[0])) == pytest.approx(np.exp(best.x[2:4]), rel=1e-3)
    if family == "t":
        assert fit.degrees_of_freedom == pytest.approx(np.exp(best.x[5]), rel=2e-3)


def test_two_clusters_equal_direct_maximisation():
    x = np.r_[np.random.default_rng(1).normal(size=80), np.random.default_rng(2).normal(4, 1, 70)]

    def loss(v):
        laws, weights = stats.norm(v[:2], np.exp(v[2:4])), stats.logistic.cdf([v[4], -v[4]])
        return -np.log(np.where(x[:, None] <= 0, laws.cdf(0), laws.pdf(x[:, None])) @ weights).sum()

    best = optimize.minimize(loss, [0, 4, 0, 0, 0])
    assert ocs.fit_mixture(x, 2, censored={0: (0, None)}).loglik == pytest.approx(
        -best.fun, abs=1e-5
    )


@pytest.mark.parametrize("df", [None, 3, 60])
@pytest.mark.parametrize("limit", [-400.0, -12.0, -0.5, 0.9, 4.0])
def test_the_probability_of_a_side_is_right_far_into_the_tail(df, limit):
    fit = ocs.fit_mixture(pair(3, 300, df), 1, family="t" if df else "gaussian")
    sd, row = np.sqrt(np.diag(fit.scales[0])), np.array([[limit, -1.0]])
    rho = fit.scales[0, 0, 1] / sd.prod()
    for side in (-1, 1):
        if df:
            expected = loglik_of_pair(row, side, fit.means[0], sd, rho, fit.degrees_of_freedom)
        else:
            u = (row[0, 1] - fit.means[0, 1]) / sd[1]
            z = (limit - fit.means[0, 0] - rho * sd[0] * u) / (sd[0] * np.sqrt(1 - rho**2))
            expected = stats.norm.logcdf(-side * z) + stats.norm.logpdf(u) - np.log(sd[1])
        assert fit.score_samples(row, censored=[[side, 0]]) == pytest.approx(expected, rel=1e-8)


def test_several_censored_cells_are_close_to_their_joint_probability():
    X, _ = tables.clean(0, 3, gap=0, correlation=0.7)
    fit, limits = ocs.fit_mixture(X, 1), np.array([[-0.5, 0.2, -1.0]])
    exact = stats.multivariate_normal(fit.means[0], fit.covariances[0]).cdf(limits[0])
    assert np.exp(fit.score_samples(limits, censored=[[-1] * 3])) == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize("columns", [[0], [0, 1, 2]])
def test_the_mean_and_the_spread_survive_a_third_censored(columns):
    X, _ = tables.clean(1, 3, gap=0, size=2500, correlation=0.8)
    fit = ocs.fit_mixture(X, 1, censored=tables.lower_limits(X, 0.3, columns))
    assert fit.means[0] == pytest.approx(0, abs=0.05)
    assert np.sqrt(np.diag(fit.covariances[0])) == pytest.approx(1, rel=0.05)


OPTIONS = [
    {},
    {"family": "t"},
    {"family": "auto"},
    {"powers": "log"},
    {"prior": "auto"},
    {"covariance": "VVE"},
    {"covariance": ["EII", "VVV"]},
    {"subsets": "refit", "max_outliers": 2},
    {"init": "ward"},
    {"trim": "cells"},
]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_every_option_finds_an_outlier_and_imputes_beyond_the_limits(options):
    X, truth = tables.clean(2, 3, size=70)
    X += 30
    limits = {0: (np.quantile(X[:, 0], 0.2), None), 1: (None, np.quantile(X[:, 1], 0.85))}
    X[5], X[[8, 90], 2] = [45, 15, 45], np.nan
    options = {"rule": "sequential", "max_outliers": 6, "missing": "fit"} | options
    result = ocs.oclust(X, 2, censored=limits, **options)
    assert result.outliers.tolist() == [5]
    assert ocs.metrics.adjusted_rand_index(truth, result.labels) > 0.9
    sides, imputed = result.censored.to_numpy(), result.impute().to_numpy()
    assert np.array_equal(sides[:, 0] < 0, X[:, 0] <= limits[0][0])
    assert (imputed[sides < 0] < limits[0][0]).all()
    assert (imputed[sides > 0] > limits[1][1]).all()
    is_exact = (sides == 0) & ~np.isnan(X)
    assert np.array_equal(imputed[is_exact], X[is_exact])
    np.testing.assert_array_equal(result.data, X)
    assert np.array_equal(result.predict(X), result.labels)
    for again in (pickle.loads(pickle.dumps(result)), ocs.oclust(result.data, **result.options)):
        pd.testing.assert_frame_equal(again.to_frame(), result.to_frame())
        assert np.array_equal(again.predict(X), result.labels)


def test_an_imputed_cell_is_the_mean_of_its_truncated_law():
    X = pair(4)
    result = ocs.oclust(X, 1, censored={0: (0.5, None)}, max_outliers=0)
    mean, covariance, low = result.mixture.means[0], result.mixture.covariances[0], X[:, 0] <= 0.5
    slope = covariance[0, 1] / covariance[1, 1]
    centres, sd = mean[0] + slope * (X[low, 1] - mean[1]), np.sqrt(covariance[0] @ [1, -slope])
    expected = stats.truncnorm.mean(-np.inf, (0.5 - centres) / sd, centres, sd)
    assert result.impute().to_numpy()[low, 0] == pytest.approx(expected)


def test_a_row_whose_other_cells_deny_its_censored_one_is_an_outlier():
    X, _ = tables.clean(5, 3, gap=0, correlation=0.9)
    X[0] = [-5, 2, 2]
    result = ocs.oclust(X, 1, censored={0: (-0.5, None)}, rule="sequential")
    assert result.outliers.tolist() == [0]
    assert result.test_cells()[["row", "column"]].to_numpy().tolist() == [[0, "x0"]]


def test_rows_of_clean_censored_clusters_have_nearly_uniform_tails():
    X, _ = tables.clean(6, 5, size=1500)
    result = ocs.oclust(X, 2, censored=tables.lower_limits(X, 0.2), max_outliers=0)
    tails = result.to_frame()["tail_probability"]
    assert [np.mean(tails < level) for level in (0.05, 0.5)] == pytest.approx([0.05, 0.5], rel=0.2)
    assert result.diagnostics == []
    assert ocs.check_assumptions(result).checks.loc["normality", "status"] != "fails"


def test_the_power_is_chosen_with_the_censoring_allowed_for():
    X = np.exp(tables.clean(7, 2, gap=0, size=200)[0])
    fit = ocs.fit_mixture(X, 1, powers="auto", censored=tables.lower_limits(X, 0.4))
    assert fit.powers == {"x0": 0, "x1": 0}
    assert fit.score_samples(X).sum() == pytest.approx(fit.loglik)


@pytest.mark.parametrize("method", ["resample", "simulate"])
def test_the_bootstrap_is_centred_on_the_censored_fit(method):
    X, _ = tables.clean(8, 2, gap=0)
    result = ocs.oclust(X, 1, censored={0: (0, None)}, rule="sequential", max_outliers=2)
    draws = ocs.bootstrap(result, 30, method=method).draws.means[:, 0, 0]
    assert draws.mean() == pytest.approx(result.mixture.means[0, 0], abs=0.05)
    assert 0.04 < draws.std() < 0.13


def test_em_ends_though_an_approximate_step_circles():
    X, _ = tables.clean([1, 31], 20, gap=3.0, df=4)
    fit = ocs.fit_mixture(X, 2, family="t", censored=tables.lower_limits(X, 0.2))
    assert fit.converged
    assert fit.n_iterations < 1000


def test_the_background_does_not_pile_up_at_the_limits_of_ratings():
    rng, is_high = np.random.default_rng(1), np.arange(450)[:, None] >= 300
    noise = rng.normal(size=(450, 8)) + 0.7 * rng.normal(size=(450, 1))
    X = np.where(is_high, 6.5 + 2.5 * noise, 0.5 + 1.2 * noise).round().clip(1, 10)
    result = ocs.auto_oclust(X, 1, max_outliers=5)
    assert result.candidates["background"].iloc[0] < 0.5
