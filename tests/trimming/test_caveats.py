"""Each caveat appears on tables of its kind, and seldom on others."""

import pickle
import warnings

import numpy as np
import pytest
from interfaces import fitted

import oclust_stats as ocs
from oclust_stats._diagnostics._symptoms import View, heavy_tails, ovalness, skewness

pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")


def spheres(seed, sizes, p, gap, spreads=1.0):
    labels = np.repeat(np.arange(len(sizes)), sizes)
    X = np.random.default_rng(seed).normal(size=(len(labels), p))
    X *= np.broadcast_to(spreads, len(sizes))[labels, None]
    X[:, 0] += gap * labels
    return X


def with_noise(X, count, seed):
    low, high = X.min(axis=0) - 4, X.max(axis=0) + 4
    return np.r_[X, np.random.default_rng(seed).uniform(low, high, (count, X.shape[1]))]


def run(X, n_clusters, **options):
    return ocs.oclust(X, n_clusters, subsets="fast", **options)


def says(result, words):
    return any(words in text for text in result.caveats)


def doubts(result):
    """The texts of the result's warnings about the model and the bound."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result.select(result.rule)
    return [str(w.message) for w in caught if w.category in (ocs.ModelWarning, ocs.BoundWarning)]


def test_clean_clusters_seldom_have_a_doubt():
    results = [run(spheres(seed, (60, 90), 1 + seed % 4, 10), 2) for seed in range(30)]
    assert sum(bool(doubts(result)) for result in results) <= 3
    assert sum(bool(doubts(result.select("sequential"))) for result in results) <= 2


def test_scattered_noise_is_no_group_and_no_tail():
    tables = [with_noise(spheres(s, (120, 120), 2 + s % 3, 10), 25, s) for s in range(12)]
    results = [run(X, 2) for X in tables]
    assert min(result.n_outliers for result in results) >= 12
    assert sum(bool(doubts(result)) for result in results) <= 2


@pytest.mark.parametrize(("p", "spread"), [(1, 0.5), (2, 0.01), (4, 2), (25, 1)])
def test_outliers_that_form_a_group(p, spread):
    X = spheres(0, (200, 200, 20), p, 30, (1, 1, spread))
    with pytest.warns(ocs.ModelWarning, match="outliers form a group.*n_clusters=3"):
        run(X, 2, gross=range(400, 420), max_outliers=30, rule="sequential")


def test_a_group_is_seen_among_noise_and_beside_a_sentinel():
    X = with_noise(spheres(0, (200, 200, 30), 3, 20), 30, 0)
    X[-1, 1] = -99999
    result = run(X, 2, gross=range(400, 460), max_outliers=80, rule="sequential")
    (text,) = (text for text in result.caveats if "form a group" in text)
    assert 27 <= int(text.split()[1]) <= 33


def test_identical_outliers_are_a_group():
    X = np.r_[spheres(0, (200,), 3, 0), np.full((10, 3), 9.0)]
    assert says(run(X, 1, gross=range(200, 210), rule="sequential"), "The 10 outliers form a group")


def test_a_wide_cluster_that_the_kl_rule_eats_is_named():
    n_eaten = 0
    for seed in range(8):
        result = run(spheres(seed, (200, 50), 2, 50, (1, 5)), 2, gross=None)
        share = np.mean(result.labels[200:] < 0)
        wide = result.labels[200:].max()
        if share > 0.5:
            n_eaten += 1
            assert says(result, f"Cluster {wide} lost m")
        if share < 0.25:
            assert not says(result, " lost ")
        assert not says(result.select("sequential"), " lost ")
    assert n_eaten >= 3


def test_a_count_just_under_the_bound_warns():
    X = np.r_[spheres(0, (300,), 4, 0), spheres(1, (40,), 4, 0, 200)]
    with pytest.warns(ocs.BoundWarning, match=r"only 2 rows under max_outliers \(42\)"):
        assert run(X, 1, max_outliers=42, rule="sequential").n_outliers == 40
    assert not says(run(X, 1, max_outliers=50, rule="sequential"), "max_outliers")


def test_an_extreme_row_that_the_bound_keeps_warns():
    X = np.r_[spheres(0, (100,), 2, 0), [[9, 9]]]
    with pytest.warns(ocs.BoundWarning, match=r"remains after max_outliers \(0\)"):
        run(X, 1, max_outliers=0, gross=None)


@pytest.mark.parametrize("rule", ["kl", "sequential"])
def test_heavy_tails_and_skew_are_told_apart(rule):
    for seed in range(3):
        generator, shift = np.random.default_rng(seed), np.repeat([[0], [25]], 200, axis=0)
        z = generator.normal(size=(400, 3))
        heavy = run(z / np.sqrt(generator.chisquare(5, (400, 1)) / 5) + shift, 2, rule=rule)
        assert says(heavy, 'family="t"')
        assert not says(heavy, "skewed")
        assert says(run(np.exp(z / 2) + shift, 2, rule=rule), 'powers="auto"')


def test_outliers_just_beyond_the_edge_seldom_pass_for_a_tail():
    samples = [ocs.simulate.gaussian_clusters([100] * 3, 4, rng=seed) for seed in range(10)]
    tables = [ocs.simulate.add_far_outliers(s.data, s.labels, 20, distance=4)[0] for s in samples]
    assert sum(says(run(X, 3, max_outliers=35), "heavy-tailed") for X in tables) <= 4


def test_the_tests_of_shape_are_calibrated():
    pvalues = []
    for seed in range(150):
        fit = fitted(spheres(seed, (200,), 3, 0), np.zeros(200, int), "VVV")
        view = View.of(fit, fit.data)
        pvalues.append(
            [
                test.pvalue
                for test in (skewness(view), ovalness(view, np.ones(3)), heavy_tails(view))
            ]
        )
    below = np.mean(np.array(pvalues) < 0.2, axis=0)
    np.testing.assert_allclose(below[:2], 0.2, atol=0.09)
    assert 0.03 < below[2] < 0.29  # it asks for two things, so it is conservative


def test_overlap_does_not_pass_for_skew():
    results = [run(spheres(s, (600, 600), 2, 2.5), 2, max_outliers=10) for s in range(4)]
    assert not any(says(result, "skewed") for result in results)


def test_standardising_that_makes_spheres_oval_is_named():
    X = spheres(0, (150, 150), 6, 0)
    X[150:, :3] += 8
    options = {"covariance": "VII", "rule": "sequential", "max_outliers": 20}
    with pytest.warns(ocs.ModelWarning, match="Try standardize=False"):
        run(X, 2, **options)
    assert run(X, 2, standardize=False, **options).caveats == []
    assert run(X, 2, **options | {"covariance": "VEI"}).caveats == []
    oval = run(X * [1, 1, 1, 1, 1, 20], 2, **options)
    assert says(oval, "to be round")
    assert not says(oval, "standardize")


def test_caveats_hold_every_warning_of_the_run_and_are_stored():
    X = spheres(0, (100, 100), 3, 12)
    X[:60, 2] = 0
    with pytest.warns(ocs.OclustWarning) as caught:
        result = ocs.oclust(X, 2, init=np.arange(200) < 2, max_outliers=5)
    texts = [str(warning.message) for warning in caught]
    assert {warning.filename for warning in caught} == {__file__}
    assert says(result, "is 0 in 30% of the rows")
    assert says(result, 'init="auto" was used')
    assert result.caveats[: len(texts)] == texts
    assert pickle.loads(pickle.dumps(result)).caveats == result.caveats
    assert says(result.select(5), 'init="auto" was used')


def test_a_sample_stands_for_a_large_table():
    X = spheres(0, (15_000, 15_000, 600), 2, 20)
    result = run(X, 2, gross=range(30_000, 30_600), max_outliers=640, rule="sequential")
    (text,) = doubts(result)
    assert "600 outliers form a group" in text


def test_the_advice_is_not_what_was_already_done():
    X = np.exp(np.random.default_rng(0).normal(size=(400, 3)) / 2)
    X = X @ [[1, 1, 1], [1, -1, 0], [0, 1, -1]] + 40  # no power of a column undoes this skew
    result = run(X, 1, powers={"x0": 0.5}, rule="sequential")
    assert says(result, "look skewed")
    assert not says(result, "powers=")


def test_t_clusters_have_no_caveat_for_their_tails():
    X = ocs.simulate.gaussian_clusters([200, 200], 3, df=4).data
    assert says(run(X, 2, max_outliers=30, rule="sequential"), "heavy-tailed")
    assert doubts(run(X, 2, max_outliers=30, rule="sequential", family="t")) == []


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_heavy_tails_are_seen_when_every_row_has_a_gap():
    X = ocs.simulate.gaussian_clusters([400], 6, df=5, covariance="VII").data.copy()
    X[np.arange(400), np.arange(400) % 6] = np.nan
    result = run(X, 1, covariance="VII", missing="fit", max_outliers=30, standardize=False)
    assert says(result, "heavy-tailed")


def test_a_cluster_that_covers_others_is_named():
    X = spheres(0, (150, 150, 150), 2, 6)
    blanket = np.random.default_rng(1).normal([6, 0], 7, (500, 2))
    assert says(run(np.r_[X, blanket], 4, max_outliers=5), "is so wide that it covers 3 others")
    assert not says(run(np.r_[X, blanket + 40], 4, max_outliers=5), "is so wide")
