import csv
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from naive import log_terms, planted
from scipy.special import logsumexp

import oclust_stats as ocs


@pytest.fixture(scope="module")
def table():
    X, _ = planted(1, 0)
    X[7] = X[:80].mean(axis=0) + np.array([0, 9, 0]) * X[:80].std(axis=0)
    index = [f"plot {i}" for i in range(240)]
    return pd.DataFrame(X * [1, 10, 1000] + 5, columns=["depth", "width", "mass"], index=index)


@pytest.fixture(scope="module")
def result(table):
    return ocs.oclust(table, 3, rule="sequential", max_outliers=20)


@pytest.mark.parametrize("model", ["VVV", "EEV"])
def test_the_mixture_is_in_the_units_of_the_data(table, model):
    result = ocs.oclust(table, 3, covariance=model).select(5)
    kept, fit = table[result.labels >= 0], result.mixture
    terms = log_terms(kept, fit.weights, fit.means, fit.covariances)
    assert fit.loglik == pytest.approx(logsumexp(terms, axis=1).sum())
    np.testing.assert_array_equal(fit.labels, result.labels[result.labels >= 0])
    shift = np.log(table.std()).sum()
    np.testing.assert_allclose(
        ocs.subset_differences(kept, fit), result.differences + shift, atol=1e-5
    )


def test_select_moves_between_rules_and_counts(table, result):
    by_kl = result.select("kl")
    assert by_kl.n_outliers == result.path["kl"].idxmin() == result.counts["kl"]
    np.testing.assert_array_equal(by_kl.labels, ocs.oclust(table, 3, max_outliers=20).labels)
    assert (by_kl.rule, result.rule, result.select(9).rule) == ("kl", "sequential", None)
    assert set(np.flatnonzero(result.select(9).labels == -1)) == set(result.removal_order[:9])
    for choice, message in [(0, "gross=None"), (21, "larger max_outliers"), ("best", "must be")]:
        with pytest.raises(ValueError, match=message):
            result.select(choice)


def test_a_result_cannot_be_changed_by_accident(result):
    for array in (result.labels, result.outliers, result.differences, result.mixture.means):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    with pytest.raises(AttributeError):
        result.n_outliers = 3


def test_predict_agrees_with_the_labels_and_matches_columns_by_name(table, result):
    for step in (result, result.select("kl"), result.select(10)):
        np.testing.assert_array_equal(step.predict(table[["mass", "depth", "width"]]), step.labels)
    np.testing.assert_array_equal(result.predict(table.to_numpy()), result.labels)
    assert result.predict(table.iloc[:1] + 1e6).tolist() == [-1]
    with pytest.raises(ValueError, match="'mass'"):
        result.predict(table[["depth", "width"]])


def test_new_clean_rows_are_seldom_outliers():
    X, _ = planted(2, 0, size=1100, p=8)
    old = np.arange(len(X)) % 1100 < 60
    result = ocs.oclust(X[old], 3, rule="sequential")
    assert np.mean(result.predict(X[~old]) == -1) < 0.003


def test_explain_names_the_variable(result):
    (row,) = result.explain().itertuples()
    assert (row.Index, row.position, row.variables) == ("plot 7", 7, ("width",))
    assert row.tail_probability < 1e-10
    residual = result.data.iloc[7] - result.mixture.means[row.nearest_cluster]
    precision = np.linalg.inv(result.mixture.covariances[row.nearest_cluster])
    assert row.distance == pytest.approx(np.sqrt(residual @ precision @ residual))


def test_explain_finds_a_value_that_is_odd_only_given_the_others():
    generator = np.random.default_rng(0)
    X = generator.normal(size=(200, 1)) + 0.05 * generator.normal(size=(200, 4))
    X[0] = [1.5, 1.5, 0, 1.5]
    assert ocs.oclust(X, 1, rule="sequential").explain()["variables"].iloc[0] == ("x2",)


def test_the_frame_keeps_names_and_index(table, result):
    frame = result.to_frame()
    pd.testing.assert_frame_equal(frame.iloc[:, :3], table)
    np.testing.assert_array_equal(frame["cluster"], result.labels)
    assert frame.loc["plot 7", ["outlier", "removed_at"]].tolist() == [True, 1]
    assert frame["removed_at"].notna().sum() == 20
    clash = ocs.oclust(table.rename(columns={"mass": "score"}), 3).to_frame()
    np.testing.assert_array_equal(clash["score_data"], table["mass"])


def test_the_summary_shows_all_counts_and_why_they_differ():
    wine = ocs.datasets.load_wine()
    result = ocs.oclust(wine.data, 3, init="ward").select(30)
    text = " ".join(str(result.summary()).split())
    counts = result.counts
    assert f"Outliers {counts['kl']} none passes {counts['sequential']}" in text
    assert f"KL rule removes {counts['kl'] - counts['sequential']} more rows" in text
    assert "Alcohol" in text
    assert "n_outliers=30" in repr(result)


def test_names_stay_text_in_every_format(table):
    hostile = table.set_axis(["<b>x</b>", r"\input{a}$", "=1+1"], axis=1)
    result = ocs.oclust(hostile.rename(index={"plot 7": "<script>"}), 3, rule="sequential")
    summary = result.summary()
    assert "<b>" not in summary.as_html()
    assert "&lt;script&gt;" in result._repr_html_()
    assert r"\textbackslash{}input\{a\}\$" in summary.as_latex()
    assert r"\input" not in summary.as_latex()
    cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
    assert "'=1+1" in cells
    assert "=1+1" not in cells


def test_a_result_survives_pickling(table, result):
    again = pickle.loads(pickle.dumps(result))
    pd.testing.assert_frame_equal(again.to_frame(), result.to_frame())
    assert again.select("kl").n_outliers == result.counts["kl"]


@pytest.mark.parametrize("model", ["VVV", "EEE", "VII", "EII"])
def test_a_kept_rows_tail_probability_is_that_of_its_own_y(model):
    X = ocs.simulate.gaussian_clusters([30, 45], 8, separation=40, rng=0).data
    result = ocs.oclust(X, 2, covariance=model, max_outliers=0)
    parts = result.exact_reference.components
    expected = [parts[g].sf(y) for g, y in zip(result.labels, result.differences, strict=True)]
    np.testing.assert_allclose(result.to_frame()["tail_probability"], expected, rtol=1e-6)


@pytest.mark.parametrize("model", ["VVV", "EEE", "VII", "EII"])
def test_a_new_rows_score_is_the_y_that_it_has_once_added(model):
    sample = ocs.simulate.gaussian_clusters([20, 30], 6, separation=60, rng=0)
    new = sample.means[:1] + 2.5
    options = {"covariance": model, "max_outliers": 0, "standardize": False, "gross": None}
    score = ocs.oclust(sample.data, 2, **options).score_rows(new)["score"].iloc[0]
    added = ocs.oclust(np.vstack([sample.data, new]), 2, **options)
    assert score == pytest.approx(added.differences[-1], rel=1e-6)


def test_a_summarys_own_tables_and_added_notes_stay_text():
    X = ocs.datasets.blue_crabs().data.set_axis(["<b>a", "b"], axis=1)
    summary = ocs.oclust(X, 2, max_outliers=0).summary()
    summary.add_extra_txt(["<i>Mine"])
    assert "&lt;b&gt;a" in summary.tables[2]._repr_html_()
    assert "&lt;i&gt;Mine" in summary.as_html()


@pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")
def test_explanations_do_not_depend_on_the_units():
    X = np.random.default_rng(0).normal(size=(100, 3))
    X[0, 1] = 12
    runs = [ocs.oclust(X * unit, 1, rule="sequential", standardize=False) for unit in (1, 1e-100)]
    assert [list(run.explain()["variables"].iloc[0]) for run in runs] == [["x1"]] * 2
