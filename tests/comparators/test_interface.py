"""What all seven rivals have in common."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest

import oclust_stats as ocs
from oclust_stats import comparators
from oclust_stats.metrics import adjusted_rand_index

RIVALS = {
    "noise_mixture": partial(comparators.noise_mixture, n_clusters=3),
    "contaminated_mixture": partial(comparators.contaminated_mixture, n_clusters=3),
    "two_stage_threshold": partial(comparators.two_stage_threshold, n_clusters=3),
    "mean_shift": partial(comparators.mean_shift, n_clusters=3, n_swaps=50),
    "trimmed_clusters": partial(comparators.trimmed_clusters, n_clusters=3, trim=0.02),
    "outlier_mbc": partial(comparators.outlier_mbc, n_clusters=3, max_outliers=16),
    "dbscan": comparators.dbscan,
}
every_rival = pytest.mark.parametrize("name", RIVALS)


@pytest.fixture(scope="module")
def planted():
    sample = ocs.simulate.gaussian_clusters([98] * 3, 2, covariance="EII", separation=12, rng=0)
    angles = np.arange(6) * np.pi / 3
    far = sample.data.mean(axis=0) + 6 * sample.data.std() * np.c_[np.cos(angles), np.sin(angles)]
    return np.vstack([sample.data, far]), np.r_[sample.labels, [-1] * 6]


@every_rival
def test_far_rows_and_clear_clusters_are_found(planted, name):
    X, truth = planted
    before, result = X.copy(), RIVALS[name](X)
    assert set(range(294, 300)) <= set(result.outliers)
    assert adjusted_rand_index(truth, result.labels) > 0.95
    assert (result.method, result.labels.dtype) == (name, np.int64)
    assert repr(result).endswith(f"n_rows=300, n_clusters=3, n_outliers={result.n_outliers})")
    assert not result.labels.flags.writeable
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).labels, result.labels)
    np.testing.assert_array_equal(X, before)


@every_rival
def test_workers_do_not_change_the_answer(planted, name):
    one, two = (RIVALS[name](planted[0], rng=5, n_jobs=n_jobs) for n_jobs in (1, 2))
    np.testing.assert_array_equal(one.labels, two.labels)
    np.testing.assert_equal(one.estimates, two.estimates)


@every_rival
def test_standardised_answers_ignore_units_offsets_and_order(planted, name):
    X, order = planted[0], np.random.default_rng(0).permutation(300)
    plain = RIVALS[name](X, standardize=True)
    moved = RIVALS[name](pd.DataFrame(X[order] * [1e-6, 1e6] + [0, 1e9]), standardize=True)
    assert adjusted_rand_index(plain.labels[order], moved.labels) == 1
    if name != "dbscan":
        means = (moved.estimates["means"] - [0, 1e9]) / [1e-6, 1e6]
        expected = np.sort(plain.estimates["means"], axis=0)
        np.testing.assert_allclose(np.sort(means, axis=0), expected, atol=1e-2)


@every_rival
def test_dropped_rows_keep_every_position_true(planted, name):
    gappy = np.insert(planted[0], [0, 100], np.nan, axis=0)
    with pytest.raises(ocs.InputError, match="missing"):
        RIVALS[name](gappy)
    expected = np.insert(RIVALS[name](planted[0]).labels, [0, 100], -2)
    np.testing.assert_array_equal(RIVALS[name](gappy, missing="drop").labels, expected)


@every_rival
def test_one_column(name):
    x = np.r_[np.random.default_rng(0).normal(size=300) + np.repeat([0, 20, 40], 100), 200]
    assert 300 in RIVALS[name](x).outliers


@every_rival
def test_a_sentinel_row_is_an_outlier(planted, name):
    assert 300 in RIVALS[name](np.vstack([planted[0], [-9.99e9] * 2])).outliers


@every_rival
@pytest.mark.parametrize("n", [1, 3])
def test_too_few_rows_are_refused(planted, name, n):
    with pytest.raises(ocs.TooFewRowsError):
        RIVALS[name](planted[0][:n])


@pytest.mark.parametrize("name", [name for name in RIVALS if name != "dbscan"])
@pytest.mark.parametrize("init", ["kmeans", "ward"])
def test_named_starts(planted, name, init):
    X, truth = planted[0][:294], planted[1][:294]
    labels = RIVALS[name](X, init=init).labels
    assert adjusted_rand_index(truth[labels >= 0], labels[labels >= 0]) == 1


@pytest.mark.parametrize("name", ["mean_shift", "two_stage_threshold"])
def test_a_start_whose_cluster_is_all_outliers_is_refused(planted, name):
    with pytest.raises(ocs.InputError, match="has no start"):
        RIVALS[name](planted[0], init=np.minimum(planted[1] + 1, 2))


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("noise_mixture", "covariance", "XYZ"),
        ("noise_mixture", "n_clusters", 0),
        ("noise_mixture", "init", [0, 1, 2]),
        ("contaminated_mixture", "min_good_share", 1),
        ("contaminated_mixture", "contamination", "yes"),
        ("two_stage_threshold", "n_deviations", -1),
        ("mean_shift", "n_neighbors", 300),
        ("mean_shift", "n_swaps", 2.5),
        ("trimmed_clusters", "trim", 5),
        ("trimmed_clusters", "trim", 0.999),
        ("trimmed_clusters", "eigenvalue_ratio", 0.5),
        ("outlier_mbc", "covariance", "XYZ"),
        ("outlier_mbc", "missing", "fit"),
        ("dbscan", "radius", 0),
        ("dbscan", "standardize", "no"),
    ],
)
def test_a_bad_option_is_named(planted, name, option, value):
    with pytest.raises(ocs.InputError, match=option):
        RIVALS[name](planted[0], **{option: value})
