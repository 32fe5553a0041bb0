"""The summary opens with its verdict, and its words agree with the result."""

import csv
import io
import pickle

import numpy as np
import pytest

import oclust_stats as ocs
from oclust_stats._inputs import MODEL_NAMES
from oclust_stats.trimming import describe_model, verdict

pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")


@pytest.fixture(scope="module")
def X():
    X = np.random.default_rng(1).normal(size=(1260, 2))
    X[1100:, 0] += 15
    X[:3] = [[8, 30], [-20, -20], [40, 25]]
    return X


def run(X, n_clusters=2, **options):
    return ocs.oclust(X, n_clusters, **{"rule": "sequential", "max_outliers": 10, **options})


def test_the_verdict(X):
    assert verdict(run(X)) == (
        "3 of the 1,260 rows are outliers, by the sequential rule. The others form 2 clusters, "
        "of 1,097 and 160 rows."
    )
    assert verdict(run(X[3:1100], 1)).startswith("None of the 1,097 rows is an outlier")
    assert verdict(run(X[2:1100], 1)).startswith("1 of the 1,098 rows is an outlier")
    assert "5 of the 1,260 rows are outliers, as you selected" in verdict(run(X).select(5))
    assert verdict(run(X, max_outliers=3)).endswith("Take care: this result has 1 warning.")
    gappy = np.r_[X, [[np.nan, 0]]]
    assert verdict(run(gappy, missing="drop")) == verdict(run(X))


@pytest.mark.parametrize("form", ["as_text", "as_html", "as_latex"])
def test_the_verdict_and_the_caveats_come_before_the_tables(X, form):
    summary = run(X, max_outliers=3).summary()
    text = getattr(summary, form)()
    parts = ["3 of the 1,260", "Warning: The count is", "OCLUST results", "order of removal"]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)
    assert text.count("Warning:") == 1
    assert getattr(pickle.loads(pickle.dumps(summary)), form)() == text


def test_csv_keeps_its_tables_in_place(X):
    rows = list(csv.reader(io.StringIO(run(X, max_outliers=3).summary().as_csv())))
    assert rows[0] == ["OCLUST results"]
    assert sum(row[0].startswith(("3 of the", "Warning:")) for row in rows if row) == 2


def test_one_bic_is_shown_and_the_candidates_are_differences(X):
    result = run(X, [1, 2, 3])
    summary, bic = result.summary(), result.candidates["bic"]
    assert sum("BIC" in cell for t in summary.tables for row in t.data for cell in row) == 1
    assert [row[2] for row in summary.tables[3].data[:3]] == [
        "Worse by",
        "chosen",
        f"{bic[1] - bic[0]:.1f}",
    ]
    assert "The number of clusters was chosen from 3 candidates." in describe_model(result)


def test_every_covariance_model_has_its_own_words(X):
    words = {
        name: describe_model(run(X[1000:], covariance=name, max_outliers=0)) for name in MODEL_NAMES
    }
    assert len({text.replace(name, "") for name, text in words.items()}) == 14
    assert "are round, and each have their own spread (covariance VII)" in words["VII"]
    assert "share one spread and shape, and each have their own direction" in words["EEV"]
    assert "lie along the columns, and share one shape" in words["VEI"]
    assert "shape" not in describe_model(run(X[1000:, 0], max_outliers=0))
