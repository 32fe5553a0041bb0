import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import oclust_stats as ocs
from oclust_stats.assumptions._normality import _draw_trimmed
from oclust_stats.assumptions._window import Window, shrinkage, to_difference, to_distance
from oclust_stats.gof._normality_statistics import energy_statistic
from oclust_stats.simulate import add_far_outliers, gaussian_clusters

pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.errors.OclustWarning")


def run(X, n_clusters, n_outliers=0, **options):
    return ocs.oclust(X, n_clusters, max_outliers=n_outliers, **options).select(n_outliers)


@pytest.fixture(scope="module")
def clean():
    return run(gaussian_clusters([80] * 3, 2, rng=0).data, 3)


def test_each_part_agrees_with_its_definition(clean):
    report, X, fit = ocs.check_assumptions(clean), clean.data.to_numpy(), clean.mixture
    assert report.passed
    assert report.verdict.startswith("No check finds")
    energies = [ocs.gof.energy_test(X[clean.labels == g], n_resamples=1) for g in range(3)]
    np.testing.assert_allclose(report.clusters["energy"], [e.statistic for e in energies])
    ordered = report.clusters.sort_values("pvalue")
    holm = np.maximum.accumulate(ordered["pvalue"] * [3, 2, 1]).clip(upper=1)
    np.testing.assert_allclose(ordered["holm_pvalue"], holm)
    index = ocs.assumptions.separation_index(X, clean.labels)
    for first, second, separation in report.pairs.itertuples(index=False):
        assert separation == pytest.approx(index.loc[first, second], abs=0.005)
    tails = [law.cdf(clean.differences.max()) ** 80 for law in clean.exact_reference.components]
    assert report.reference.loc["largest_y", "pvalue"] == pytest.approx(1 - np.prod(tails))
    assert report.likelihood.loc[0, "loglik"] == fit.loglik


def test_the_report_prints_pickles_and_repeats(clean):
    report = ocs.check_assumptions(clean)
    assert report.verdict in repr(report)
    assert report._repr_html_().count("<table") == 4
    assert repr(pickle.loads(pickle.dumps(report))) == repr(report)
    pd.testing.assert_frame_equal(ocs.check_assumptions(clean, n_jobs=2).clusters, report.clusters)


def test_heavy_tails_fail():
    report = ocs.check_assumptions(run(gaussian_clusters([120] * 2, 3, df=3, rng=0).data, 2))
    assert not report.passed
    assert report.checks.loc[["normality", "reference"], "status"].tolist() == ["fails"] * 2
    assert "Transform" in repr(report)


def test_tails_that_the_kl_rule_cut_off_are_seen():
    def checks(seed, df):
        X = gaussian_clusters([150] * 2, 4, df=df, rng=seed).data
        result = ocs.oclust(X, 2, subsets="fast")
        return ocs.check_assumptions(result, max_rows=20).checks.loc["tails", "status"]

    assert [checks(seed, 10) for seed in range(6)].count("fails") >= 5
    assert [checks(seed, None) for seed in range(6)] == ["ok"] * 6


def test_the_excess_is_mardias_kurtosis():
    X = np.random.default_rng(0).uniform(size=(4000, 3))  # no row is extreme, and the excess is low
    centred = X - X.mean(axis=0)
    distances = np.sum(centred @ np.linalg.inv(np.cov(X.T, ddof=0)) * centred, axis=1)
    excess = ocs.check_assumptions(run(X, 1), max_rows=20).tails.loc[0, "excess"]
    assert excess == pytest.approx(np.mean(distances**2) / 15 - 1, abs=0.002)


def test_t_clusters_are_checked_as_such():
    def report(X):
        return ocs.check_assumptions(run(X, 2, family="t"), max_rows=150)

    heavy = [report(gaussian_clusters([150] * 2, 3, df=4, rng=s).data) for s in range(4)]
    assert sum(one.passed for one in heavy) >= 3
    skewed = np.random.default_rng(0).gamma(2, size=(300, 3)) + np.repeat([[0], [30]], 150, axis=0)
    assert "See: t clusters" in report(skewed).verdict


def test_powers_are_checked_on_their_own_scale():
    X = gaussian_clusters([80] * 3, 2, rng=0).data / 3
    logged, plain = (
        ocs.check_assumptions(result) for result in (run(np.exp(X), 3, powers="log"), run(X, 3))
    )
    assert logged.passed
    np.testing.assert_allclose(*(sorted(r.clusters["energy"]) for r in (logged, plain)), rtol=1e-4)


def test_rows_with_gaps_are_left_out_of_the_normality_test():
    X = gaussian_clusters([80] * 2, 3, rng=0).data.copy()
    X[:30, 0] = X[80:, 1][::2] = X[80:, 2][1::2] = np.nan
    report = ocs.check_assumptions(run(X, 2, 2, missing="fit"))
    assert sorted(report.clusters["tested"]) in ([0, 48], [0, 49], [0, 50])


def test_a_far_row_fails_until_it_is_removed():
    sample = gaussian_clusters([150] * 2, 2, rng=0)
    X, _ = add_far_outliers(sample.data, sample.labels, 1, distance=7, rng=0)
    result = ocs.oclust(X, 2, max_outliers=3, gross=None)
    assert (
        "too extreme" in ocs.check_assumptions(result.select(0)).checks.loc["reference", "advice"]
    )
    report = ocs.check_assumptions(result.select(1))
    assert report.passed
    assert report.clusters["trimmed"].sum() == 0


def test_overlap_is_reported_and_not_taken_for_non_normality():
    result = run(gaussian_clusters([250] * 2, 2, separation=2.5, rng=0).data, 2)
    report = ocs.check_assumptions(result)
    status = report.checks["status"]
    assert status[["normality", "separation", "likelihood"]].tolist() == ["ok", "caution", "fails"]
    gap = -np.log(result.mixture.predict_proba(result.data.to_numpy()).max(axis=1)).sum()
    assert report.likelihood.loc[0, "gap"] == pytest.approx(gap, rel=1e-5)


def test_small_clusters_fail_the_beta_reference_alone():
    X = gaussian_clusters([50] * 3, 13, covariance="EVV", rng=0).data
    report = ocs.check_assumptions(run(X, 3))
    assert report.passed
    assert report.checks.loc["size", "status"] == "caution"
    assert "only the beta reference fails" in report.checks.loc["reference", "advice"]


def test_trimming_is_allowed_for():
    """With a fifth of a Gaussian sample gone the plain test rejects, and the check keeps level."""
    plain, pvalues = [], []
    for seed in range(7):
        result = run(np.random.default_rng(seed).normal(size=(250, 2)), 1, 50, subsets="fast")
        kept = result.data[result.labels == 0]
        plain.append(ocs.gof.energy_test(kept, n_resamples=199).pvalue)
        report = ocs.check_assumptions(result)
        pvalues.append([report.clusters.loc[0, "pvalue"], *report.reference["pvalue"][:2]])
    assert np.median(plain) < 0.05
    assert (np.median(pvalues, axis=0) > 0.2).all()


def test_the_simulated_trimming_removes_the_farthest_row_each_time():
    X = np.random.default_rng(0).standard_normal((33, 3))
    for _ in range(3):
        centred = X - X.mean(axis=0)
        X = np.delete(X, np.diag(centred @ np.linalg.solve(np.cov(X.T), centred.T)).argmax(), 0)
    drawn = _draw_trimmed(np.random.default_rng(0), 1, 30, 3, 3, 1)
    assert drawn[0] == pytest.approx(energy_statistic(X))


def test_shrinkage_recovers_the_variance_of_a_truncated_normal():
    variance = stats.truncnorm(-2, 2).var()
    np.testing.assert_allclose(shrinkage(1, np.array([4 / variance, np.inf])), [variance, 1])


def test_distances_invert_and_stay_finite_outside_the_support():
    law, distances = ocs.ShiftedScaledLogBeta(2, 40, 3, 42), np.array([0.1, 4, 60, 1e5])
    np.testing.assert_allclose(to_distance(law, 4, to_difference(law, 4, distances)), distances)
    assert to_distance(law, 4, np.array([-1.0])).tolist() == [0]


def test_the_cut_lies_above_every_kept_row_even_after_a_named_ordinary_one():
    X = gaussian_clusters([60], 2, rng=0).data
    central = int(np.linalg.norm(X - X.mean(axis=0), axis=1).argmin())
    window = Window.of(ocs.oclust(X, 1, max_outliers=1, gross=[central]))
    assert window.cut == np.inf


def test_one_column_one_cluster_a_subsample_and_a_dropped_row():
    X = np.append(np.random.default_rng(0).normal(size=3000), np.nan)
    report = ocs.check_assumptions(run(X, 1, missing="drop"))
    assert report.passed
    assert report.pairs.empty
    assert report.clusters.loc[0, ["rows", "tested"]].tolist() == [3000, 500]
    assert "seeded sample" in repr(report)


def test_clusters_with_fewer_rows_than_columns():
    sample = gaussian_clusters([15, 15], 20, covariance="VVI", separation=20, rng=0)
    result = run(sample.data, 2, covariance="VVI", reference="exact")
    report = ocs.check_assumptions(result)
    assert report.checks.loc["normality", "status"] == "not tested"
    assert report.pairs.loc[0, "separation"] > 0
    assert "no normality test for clusters 0 and 1" in repr(report)


def test_many_clusters_can_still_be_rejected_and_print_briefly():
    sample = gaussian_clusters([40] * 60, 1, covariance="EII", separation=30, rng=0)
    X = sample.data.copy()
    X[:40] = sample.means[0] + np.repeat([[-1], [1]], 20, axis=0) + np.linspace(0, 0.1, 40)[:, None]
    report = ocs.check_assumptions(run(X, 60, init=sample.labels))
    assert report.clusters["holm_pvalue"].min() <= 0.05
    assert len(report.pairs) == 1770
    assert len(repr(report).splitlines()) < 70


def test_refusals(clean):
    with pytest.raises(TypeError, match="what oclust"):
        ocs.check_assumptions(clean.mixture)
    for options in [{"alpha": 0}, {"alpha": 1e-9}, {"max_rows": 3}, {"rng": "a"}, {"n_jobs": 0}]:
        with pytest.raises(ocs.InputError, match=next(iter(options))):
            ocs.check_assumptions(clean, **options)
