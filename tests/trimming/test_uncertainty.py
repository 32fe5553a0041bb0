"""Probabilities, tests of rows, the corrected fit, and the bootstrap."""

import pickle

import numpy as np
import pandas as pd
import pytest
from naive import factor_clusters, observed_log_terms, planted, t_clusters, with_gaps
from scipy.special import softmax
from scipy.stats import kstest
from statsmodels.stats.multitest import multipletests

import oclust_stats as ocs

pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")


def sequential(X, n_clusters=3, **options):
    return ocs.oclust(X, n_clusters, rule="sequential", **{"max_outliers": 10, **options})


@pytest.fixture(scope="module")
def result():
    X = pd.DataFrame(planted(0)[0], columns=["a", "b", "uncertainty"]).rename(index="r{}".format)
    X.iloc[5] = np.nan
    return sequential(X, missing="drop")


@pytest.fixture(scope="module")
def boot(result):
    return ocs.bootstrap(result, 60)


def test_probabilities_are_bayes_rule():
    X, _ = t_clusters(0, separation=2.5)
    found = sequential(X, family="t")
    fit = found.mixture
    terms = observed_log_terms(X, fit.weights, fit.means, fit.scales, fit.degrees_of_freedom)
    np.testing.assert_allclose(found.probabilities, softmax(terms, axis=1), atol=1e-10)
    np.testing.assert_allclose(
        found.uncertainty, 1 - softmax(terms, axis=1).max(axis=1), atol=1e-10
    )
    assert found.uncertainty.max() > 0.3


def test_the_frame_has_probabilities_only_on_request(result):
    assert "uncertainty_data" not in result.to_frame()
    frame = result.to_frame(probabilities=True)
    assert list(frame.columns[-4:]) == [*(f"probability_{g}" for g in range(3)), "uncertainty"]
    assert frame["uncertainty_data"].equals(result.data["uncertainty"].rename("uncertainty_data"))
    assert frame.loc["r5"].iloc[-4:].isna().all()


def test_rows_are_tested_once_at_the_sequential_step(result):
    tests = result.select("kl").test_rows(fdr=0.2)
    pd.testing.assert_frame_equal(tests, result.test_rows(0.2))
    assert tests.index.equals(result.data.index)
    assert not tests.loc["r5", "outlier"]
    tests = tests.drop("r5")
    called, adjusted = multipletests(tests["pvalue"], 0.2, "fdr_bh")[:2]
    np.testing.assert_array_equal(tests["outlier"], called)
    np.testing.assert_allclose(tests["adjusted_pvalue"], adjusted)
    assert tests["outlier"].iloc[-4:].all()
    with pytest.raises(ocs.InputError, match="fdr"):
        result.test_rows(10)


KINDS = {
    "gaussian": (lambda seed: planted(seed, 0)[0], {}),
    "t": (lambda seed: t_clusters(seed)[0], {"family": "t"}),
    "t, EEE": (
        lambda seed: t_clusters(seed, covariance="EEE")[0],
        {"family": "t", "covariance": "EEE"},
    ),
    "prior": (lambda seed: planted(seed, 0)[0], {"prior": "auto"}),
    "gaps": (lambda seed: with_gaps(planted(seed, 0, p=4)[0], 0.2, seed), {"missing": "fit"}),
    "factors": (lambda seed: factor_clusters(seed, 80, 20)[0], {"n_factors": 2}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_pvalues_of_clean_rows_are_uniform(kind):
    draw, options = KINDS[kind]
    runs = [sequential(draw(seed), max_outliers=0, **options) for seed in range(8)]
    pvalues = np.concatenate([run.test_rows()["pvalue"] for run in runs])
    assert kstest(pvalues, "uniform").statistic < 0.03
    assert 0.03 < np.mean(pvalues < 0.05) < 0.065


@pytest.mark.parametrize("df", [None, 5])
def test_the_correction_undoes_deep_trimming(df):
    X, _ = t_clusters(1, df=df, size=3000, p=2, n_clusters=2)
    family = "t" if df else "gaussian"
    whole = ocs.oclust(X, 2, family=family, max_outliers=450, gross=None, batch=50)
    truth, cut = whole.select(0), whole.select(450)
    np.testing.assert_array_equal(truth.corrected_mixture.covariances, truth.mixture.covariances)

    def ratio(fit):
        return np.sqrt(np.linalg.det(fit.covariances) / np.linalg.det(truth.mixture.covariances))

    assert ratio(cut.mixture).max() < 0.9
    np.testing.assert_allclose(ratio(cut.corrected_mixture), 1, atol=0.2 if df else 0.04)
    np.testing.assert_allclose(cut.corrected_mixture.weights, truth.mixture.weights, atol=0.015)
    assert np.mean(cut.predict(X) < 0) > 0.06
    assert np.mean(cut.predict(X, false_alarm_rate=0.02) < 0) == pytest.approx(0.02, abs=0.01)


def test_standard_errors_match_the_textbook_ones(result, boot):
    fit, errors = result.corrected_mixture, boot.standard_errors
    sizes, variances = np.bincount(fit.labels), np.diagonal(fit.covariances, axis1=1, axis2=2)
    np.testing.assert_allclose(errors.means, np.sqrt(variances / sizes[:, None]), rtol=0.3)
    np.testing.assert_allclose(errors.weights, np.sqrt(2 / 9 / sizes.sum()), rtol=0.3)
    ratios = np.diagonal(errors.covariances, axis1=1, axis2=2) / variances
    assert ratios.mean() == pytest.approx(np.sqrt(2 / 80), rel=0.15)
    lower, upper = boot.intervals()
    np.testing.assert_allclose(upper.means - lower.means, 2 * 2.001 * errors.means, rtol=1e-3)
    assert (boot.intervals(0.5)[0].weights > lower.weights).all()


def test_the_bootstrap_finds_the_outliers_again(result, boot):
    frequency = boot.outlier_frequency
    assert (frequency.iloc[-4:] == 1).all()
    assert frequency.iloc[:-4].mean() < 0.01
    assert np.isnan(frequency["r5"])
    assert boot.count_interval()[0] == 4 <= boot.count_interval()[1] <= 7
    assert boot.counts.mean() == pytest.approx(frequency.sum())


def test_the_bootstrap_prints_plots_and_pickles(boot):
    from matplotlib.figure import Figure

    text = str(boot.summary())
    assert "The result has 4 outliers" in text
    assert "0 failed" in " ".join(text.split())
    assert len(boot.to_frame()) == 3 * (1 + 3 + 6)
    assert len(boot.plot(fig=Figure()).axes) == 3
    assert b"pandas" not in pickle.dumps(boot)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(boot)).to_frame(), boot.to_frame())


def test_workers_change_no_draw(result, boot):
    again = ocs.bootstrap(result, 20, n_jobs=2)
    np.testing.assert_array_equal(again.draws.means, boot.draws.means[:20])


def test_resampled_clusters_are_matched_before_they_are_averaged(result):
    from oclust_stats._bootstrap._resampling import _matching_order

    X = result.data.to_numpy()[result.labels >= 0]
    other = ocs.fit_mixture(X, 3, init=(result.mixture.labels + 1) % 3)
    assert _matching_order(result.mixture, other).tolist() == [1, 2, 0]


def test_failed_resamples_are_counted_and_simulation_avoids_them():
    X, labels = planted(1, 0, size=40)
    found = sequential(X[32:], init=labels[32:], max_outliers=2)
    with pytest.warns(ocs.OclustWarning, match="resamples a cluster was too small"):
        boot = ocs.bootstrap(found, 40)
    assert boot.n_failed == 40 - len(boot.draws.means) > 2
    assert ocs.bootstrap(found, 40, method="simulate").n_failed < boot.n_failed


@pytest.mark.parametrize("method", ["resample", "simulate"])
@pytest.mark.parametrize("kind", ["t", "gaps", "factors", "powers"])
def test_every_kind_of_model_has_a_bootstrap(kind, method):
    powers = (lambda seed: np.exp(planted(seed, 0)[0] / 3), {"powers": "log"})
    draw, options = KINDS.get(kind, powers)
    found = sequential(draw(0), max_outliers=3, **options)
    boot, fit = ocs.bootstrap(found, 12, method=method), found.mixture
    textbook = np.sqrt(np.diagonal(fit.scales, axis1=1, axis2=2) / 80)
    assert 0.75 < np.mean(boot.standard_errors.means / textbook) < 1.45
