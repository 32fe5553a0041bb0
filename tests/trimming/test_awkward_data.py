"""The same outliers whatever the form of the table, and the right ones on awkward data."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from naive import planted

import oclust_stats as ocs
from oclust_stats.metrics import adjusted_rand_index


def labels_of(X, n_clusters=3, **options):
    return ocs.oclust(X, n_clusters, **{"rule": "sequential", "max_outliers": 30, **options}).labels


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


FORMS = {
    "float32": lambda X: X.astype(np.float32),
    "large integers": lambda X: np.round(X * 1e12).astype(np.int64) + 10**17,
    "offset": lambda X: X + 1e9,
    "units": lambda X: X * [1e-9, 1, 1e9],
    "lists": lambda X: X.tolist(),
    "read-only": read_only,
    "Fortran": np.asfortranarray,
    "nullable": lambda X: pd.DataFrame(X, index=["same"] * len(X)).astype("Float64"),
    "polars": pl.DataFrame,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("standardize", [True, False])
def test_the_form_of_the_table_changes_nothing(form, standardize):
    X, labels = planted(1)
    table = FORMS[form](X)
    before = np.array(table, dtype=float)
    assert adjusted_rand_index(labels, labels_of(table, standardize=standardize)) == 1
    np.testing.assert_array_equal(np.array(table, dtype=float), before)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 1000),
    powers=st.lists(st.integers(-9, 9), min_size=3, max_size=3),
    offset=st.sampled_from([0, 1e3, -1e9]),
    model=st.sampled_from(["VVV", "EEE", "VEV", "VVI", "EII"]),
)
@pytest.mark.filterwarnings("ignore::oclust_stats.BoundWarning")
def test_order_units_and_offset_change_nothing(seed, powers, offset, model):
    sample = ocs.simulate.gaussian_clusters([60] * 3, 3, separation=5, rng=seed)
    X, _ = ocs.simulate.add_uniform_noise(sample.data, sample.labels, 8, rng=seed)
    generator = np.random.default_rng(seed)
    rows, columns = generator.permutation(len(X)), generator.permutation(3)
    changed = ((X + offset) * 10.0 ** np.array(powers))[rows][:, columns]
    expected, found = labels_of(X, covariance=model)[rows], labels_of(changed, covariance=model)
    np.testing.assert_array_equal(found < 0, expected < 0)
    assert adjusted_rand_index(expected, found) == 1


@pytest.mark.parametrize("p", [1, 2, 4])
def test_values_rounded_to_half_a_standard_deviation(p):
    X, labels = planted(2, size=150, p=p, covariance="EEI")
    unit = X[labels == 0].std(axis=0) / 2
    assert adjusted_rand_index(labels, labels_of(np.round(X / unit) * unit)) == 1


FAR_ROWS = {
    "sentinel row": [[-9.99e9] * 3],
    "sentinel cell": [[0, -9.99e9, 0]],
    "identical rows": [[60, 60, -60]] * 5,
    "many identical rows": [[60, 60, -60]] * 20,
    "a code in one column": [[i % 7, i % 5, -9999] for i in range(20)],
}


@pytest.mark.parametrize("kind", FAR_ROWS)
@pytest.mark.parametrize(
    "options", [{}, {"covariance": "EEE"}, {"gross": None}, {"init": "ward"}], ids=str
)
@pytest.mark.filterwarnings("ignore::oclust_stats.SmallClusterWarning")
def test_far_rows_are_outliers_and_no_cluster(kind, options):
    X, labels = planted(3, 0, covariance="EEE")
    found = labels_of(np.vstack([X, FAR_ROWS[kind]]), **options)
    if "many" in kind and "gross" in options:  # 20 of 100 rows cannot be told from their cluster
        assert len(set(found[-20:])) == 1
    else:
        assert adjusted_rand_index(np.r_[labels, [-1] * len(FAR_ROWS[kind])], found) == 1


def test_a_sentinel_does_not_set_the_scale():
    X, _ = planted(3, 0)
    clean = ocs.oclust(X, 3, covariance="VEV", max_outliers=0).mixture
    spoilt = ocs.oclust(np.vstack([X, [-9.99e9] * 3]), 3, covariance="VEV", max_outliers=5)
    np.testing.assert_allclose(
        np.sort(spoilt.select(1).mixture.covariances, axis=0),
        np.sort(clean.covariances, axis=0),
        atol=1e-5,
    )


def test_a_sentinel_is_removed_from_a_lone_cluster_without_the_screen():
    X = np.random.default_rng(0).normal(size=(60, 2))
    X[3, 0] = -9.99e9
    result = ocs.oclust(X, 1, gross=None, rule="sequential")
    assert result.outliers.tolist() == [3]
    assert result.path.index.tolist() == list(range(16))


@pytest.mark.parametrize(("size", "p"), [(15, 2), (20, 4), (15, 6)])
def test_a_large_tight_group_does_not_hide_in_a_cluster(size, p):
    for seed in range(4):
        X, labels = planted(seed, size, size=100, p=p, tight=True)
        assert (labels_of(X)[labels < 0] == -1).all()


@pytest.mark.parametrize(("n_clusters", "p"), [(2, 2), (4, 3), (3, 6)])
def test_long_parallel_clusters(n_clusters, p):
    generator = np.random.default_rng(0)
    labels = np.repeat(range(n_clusters), 150)
    X = generator.normal(size=(len(labels), p))
    X[:, 0] *= 40
    X[:, 1] += 9 * labels
    X = X @ np.linalg.qr(generator.normal(size=(p, p)))[0]
    assert adjusted_rand_index(labels, labels_of(X, n_clusters)) > 0.99


@pytest.mark.parametrize(("n_clusters", "p"), [(3, 1), (1, 3), (1, 1)])
def test_one_column_and_one_cluster(n_clusters, p):
    X, labels = planted(4, 3, p=p, n_clusters=n_clusters)
    assert adjusted_rand_index(labels, labels_of(X.squeeze(), n_clusters)) == 1


def test_clusters_very_far_apart_are_not_taken_for_sentinels():
    sample = ocs.simulate.gaussian_clusters([300, 100, 30], 2, separation=1e4, rng=1)
    assert adjusted_rand_index(sample.labels, labels_of(sample.data)) == 1


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("shape", "n_clusters"), [((600, 2), 1), ((300, 2), 3), ((40, 5), 2)])
def test_evenly_spread_rows_have_no_outliers(shape, n_clusters):
    X = np.random.default_rng(0).uniform(size=shape)
    assert (labels_of(X, n_clusters, covariance="EII", max_outliers=5) >= 0).all()


def test_more_columns_than_a_cluster_has_rows():
    X, labels = planted(0, 0, size=15, p=30, covariance="VVI")
    with pytest.raises(ocs.TooFewRowsError, match="would fit: EII, VII, EEI, VEI, EVI, VVI, EEE"):
        ocs.oclust(X, 3)
    with pytest.warns(ocs.SmallClusterWarning, match='reference="exact" was used'):
        assert adjusted_rand_index(labels, labels_of(X, covariance="VVI", max_outliers=5)) == 1


def with_column(values):
    return pd.DataFrame(planted(0)[0], columns=list("abc")).assign(d=values)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (with_column("text"), "'d'.*text"),
        (with_column(pd.Categorical([1, 2] * 122)), "'d'.*categor"),
        (with_column(pd.date_range("2020", periods=244)), "'d'.*date"),
        (with_column(2.3), "'d' is constant"),
        (with_column(lambda frame: frame.a - 2 * frame.b), "'d'.*combination"),
        (with_column([np.nan, *range(243)]), "'d'.*missing"),
        (with_column([np.inf, *range(243)]), "'d'.*inf"),
        (np.tile(np.random.default_rng(0).normal(size=(7, 2)), (30, 1)), "only 7 distinct rows"),
        (np.random.default_rng(0).normal(size=(5, 2)), "5 rows.*No covariance model"),
    ],
)
def test_unusable_tables_are_refused(table, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ocs.oclust(table, 3)


def test_wards_tree_is_refused_where_it_cannot_fit():
    X = np.random.default_rng(0).normal(size=(50_000, 2))
    with pytest.raises(ocs.LimitError, match='init="auto"'):
        ocs.oclust(X, 3, init="ward")


def test_dropped_rows_keep_every_position_true():
    X, labels = planted(1)
    X[[0, 100], 1] = np.nan
    result = ocs.oclust(X, 3, missing="drop", rule="sequential", gross=[243], init=labels)
    assert result.outliers[0] == 243
    assert sorted(result.outliers) == [240, 241, 242, 243]
    assert result.path["candidate"].iloc[0] == result.outliers[1]
    np.testing.assert_array_equal(result.labels, np.where(np.isnan(X[:, 1]), -2, labels))
    np.testing.assert_array_equal(result.predict(X, missing="drop"), result.labels)
    assert result.to_frame()["outlier"].sum() == 4
    assert "labelled -2: 2" in str(result.summary())
    with pytest.raises(ValueError, match="row 100, which is dropped"):
        ocs.oclust(X, 3, missing="drop", gross=[100])


@pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")
@pytest.mark.parametrize(("n", "p"), [(12, 5), (20, 10)])
def test_one_cluster_with_two_rows_a_column_and_a_far_row(n, p):
    for seed in range(12):
        X = np.random.default_rng(seed).normal(size=(n + 1, p))
        X[-1] *= 100
        assert ocs.oclust(X, 1, rule="sequential").outliers[0] == n


def test_too_many_clusters_for_a_handful_of_rows_is_refused_with_its_cause():
    X = [[3.814, -24.12], [4.428, -23.92], [4.032, -23.9], [4.522, -24.409], [4.519, -23.655]]
    X += [[4.105, -24.383], [4.653, 14.937]]
    with pytest.raises(ocs.CollapseError, match="fewer clusters"):
        ocs.oclust(X, 2, covariance="EII")
