"""Each of the four facts with every other option, and in all that reads a result."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from informed_tables import survey
from scipy.stats import multivariate_normal
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import cross_val_score

import oclust_stats as ocs
from oclust_stats.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.errors.OclustWarning")
FRAME, LABELS = survey()
EVERY = {"covariates": ["age", "batch"], "weights": "w", "known": "group", "categorical": ["site"]}
CASES = {name: {name: value} for name, value in EVERY.items()}
CASES |= {"shared": CASES["covariates"] | {"slopes": "shared"}, "all": EVERY}


def table_for(facts):
    """Without the covariates' effects, where the call is not told of them."""
    frame = FRAME.copy()
    if "covariates" not in facts:
        frame[["u", "v", "x"]] -= np.outer(
            0.2 * frame["age"] + 3 * (frame["batch"] == "b"), [1, 0.5, -0.3]
        )
    return frame[
        [
            "u",
            "v",
            "x",
            *(name for k in EVERY if k in facts for name in np.ravel(facts[k]).tolist()),
        ]
    ]


def assert_is_right(result):
    wrong = result.labels[3] == -1 or result.removed_cells.iloc[3, 1]
    assert wrong
    assert result.n_outliers <= 4
    kept = result.labels >= 0
    assert ocs.metrics.adjusted_rand_index(LABELS[kept], result.labels[kept]) > 0.97


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    "options",
    [
        {"covariance": ["EEE", "VEV", "VVE"], "n_clusters": [2, 3]},
        {"family": "t"},
        {"family": "auto", "powers": "auto"},
        {"prior": "auto", "powers": "log"},
        {"missing": "fit", "missing_codes": {"u": -9}},
        {"missing": "drop", "missing_codes": {"u": -9}},
        {"censored": {"x": (16.5, None)}},
        {"trim": "cells"},
        {"gross": "cells", "patience": 5},
        {"gross": None, "init": "ward", "standardize": False},
        {"gross": [3], "init": "kmeans", "subsets": "fast", "batch": 3},
        {"init": LABELS, "subsets": "refit", "max_outliers": 3, "n_jobs": 2},
    ],
    ids=lambda options: "-".join(options),
)
def test_a_pairing_works(case, options):
    table = table_for(CASES[case])
    if "missing_codes" in options:
        table.iloc[10::12, 0] = -9
    given = {"n_clusters": 2, "rule": "sequential", "max_outliers": 12} | CASES[case] | options
    result = ocs.oclust(table, **given)
    assert_is_right(result)
    assert result.test_cells().loc[["r3"], "column"].tolist() == ["v"]
    assert np.isfinite(result.score_rows(table, missing="fit")["score"]).all()
    assert "outlier" in result.summary().as_text()


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize(
    ("options", "other"),
    [
        ({"n_factors": 1}, "n_factors"),
        ({"family": lambda X, w: multivariate_normal(X.mean(axis=0))}, "family="),
        ({"fitter": GaussianMixture(2)}, "fitter="),
    ],
)
def test_a_pairing_is_refused_by_name(name, options, other):
    with pytest.raises(ocs.InputError) as caught:
        ocs.oclust(table_for(CASES[name]), 2, **CASES[name], **options)
    assert name in str(caught.value)
    assert other in str(caught.value)


@pytest.fixture(scope="module", params=CASES)
def run(request):
    facts = CASES[request.param]
    return ocs.auto_oclust(table := table_for(facts), **facts), table, facts


def test_the_automatic_call_is_right_and_its_options_repeat_it(run):
    result = run[0]
    assert_is_right(result)
    again = ocs.oclust(result.data, **result.options)
    np.testing.assert_array_equal(again.labels, result.labels)
    np.testing.assert_allclose(again.mixture.coefficients, result.mixture.coefficients, atol=1e-3)


def test_new_rows_are_scored_as_the_fitted_ones(run):
    result, table, _ = run
    np.testing.assert_array_equal(result.predict(table), result.labels)
    assert 0.01 < np.mean(result.predict(table, false_alarm_rate=0.05) == -1) < 0.1
    assert result.outlier_scores().argmax() == result.outlier_scores(table).argmax() == 3
    assert result.test_cells(table).loc[["r3"], "column"].tolist() == ["v"]
    assert result.explain().loc["r3", "variables"] == ("v",)
    assert result.test_rows().loc["r3", "outlier"]


def test_it_is_stored_whole(run):
    result, table, _ = run
    loaded, mixture = pickle.loads(pickle.dumps((result, result.mixture)))
    pd.testing.assert_frame_equal(loaded.to_frame(), result.to_frame())
    assert loaded.summary().as_text() == result.summary().as_text()
    np.testing.assert_array_equal(mixture.predict_proba(table), result.mixture.predict_proba(table))


def test_the_checks_the_bootstrap_and_the_report(run, tmp_path):
    result, _, facts = run
    assert ocs.check_assumptions(result).clusters["holm_pvalue"].min() > 0.01
    for method in ("resample", "simulate"):
        boot = ocs.bootstrap(result, 8, method=method)
        assert boot.outlier_frequency["r3"] == 1
        assert boot.standard_errors.means.max() < 0.5
    page = ocs.report(result, tmp_path / "page.html", checks=False).read_text("utf-8")
    assert ("batch[b]" in page) == ("line, with the outliers" in page) == ("covariates" in facts)
    assert ("Shares of the levels" in page) == ("categorical" in facts)
    assert ("Cluster 0: high" in page) == ("known" in facts)
    with pytest.raises(ocs.InputError, match=next(iter(facts))):
        ocs.bayes.posterior_check(result)


def test_the_plot_has_each_line_and_the_outliers():
    result = ocs.oclust(FRAME, 2, rule="sequential", **EVERY)
    ax = ocs.plot.lines(result, "v")
    for line, coefficients in zip(ax.lines, result.mixture.coefficients, strict=True):
        assert np.polyfit(*line.get_data(), 1)[0] == pytest.approx(coefficients[1, 1])
    (crosses,) = [one for one in ax.collections if one.get_gid() == "outliers"]
    assert (
        crosses.get_offsets()[:, 0].tolist() == FRAME["age"].iloc[np.sort(result.outliers)].tolist()
    )
    ticks = ocs.plot.lines(result, "u", "batch").get_xticklabels()
    assert [one.get_text() for one in ticks] == ["a", "b", "c"]
    with pytest.raises(ocs.InputError, match="no covariates"):
        ocs.plot.lines(ocs.oclust(FRAME[["u"]], 1, max_outliers=0))
    plt.close("all")


def test_the_estimator_takes_them_in_fit_or_as_columns():
    expected = ocs.oclust(FRAME, 2, rule="sequential", **EVERY)
    named = ocs.OCLUST(rule="sequential", **EVERY).fit(FRAME)
    X, covariates = FRAME[["u", "v", "x", "site"]], FRAME[["age", "batch"]]
    beside = ocs.OCLUST(rule="sequential", categorical=["site"])
    beside.fit(X, sample_weight=FRAME["w"], covariates=covariates, known=FRAME["group"])
    for labels in (named.labels_, named.predict(FRAME), beside.predict(X, covariates=covariates)):
        np.testing.assert_array_equal(labels, expected.labels)
    assert named.score(FRAME) == pytest.approx(beside.score(X, covariates=covariates))
    assert np.isfinite(cross_val_score(named, FRAME, cv=3)).all()
    with pytest.raises(ocs.InputError, match="both to OCLUST and to fit"):
        named.fit(FRAME, sample_weight=FRAME["w"])


@pytest.mark.parametrize("mode", [["--clusters", "2", "--rule", "sequential"], ["--auto"]])
def test_the_command(mode, tmp_path, capsys):
    FRAME.to_csv(file := tmp_path / "survey.csv", na_rep="NA")
    flags = "--covariates age,batch --slopes shared --weights w --known group --categorical site"
    output, page = tmp_path / "out.csv", tmp_path / "page.html"
    assert (
        main(
            [
                "run",
                str(file),
                *mode,
                *flags.split(),
                "--output",
                str(output),
                "--report",
                str(page),
            ]
        )
        == 0
    )
    expected = ocs.oclust(FRAME, 2, rule="sequential", slopes="shared", **EVERY)
    assert pd.read_csv(output)["cluster"].tolist() == expected.labels.tolist()
    assert "batch[b]" in capsys.readouterr().out
    assert "Columns left out: “age" not in page.read_text("utf-8")
    assert main(["run", str(file), *mode, "--weights", "weight"]) != 0
    assert "--weights names 'weight'" in capsys.readouterr().err
