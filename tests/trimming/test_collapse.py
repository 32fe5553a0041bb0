"""A table with no fit is refused with its cause, and with a way out that works."""

import numpy as np
import pandas as pd
import pytest
import start_tables as tables

import oclust_stats as ocs
from oclust_stats.metrics import adjusted_rand_index

pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")
QUICK = {"rule": "sequential", "max_outliers": 10}


def refusal(function, X, n_clusters, **options):
    with pytest.raises(ocs.CollapseError) as caught:
        function(X, n_clusters, **options)
    return str(caught.value)


@pytest.mark.parametrize("function", [ocs.oclust, ocs.fit_mixture])
def test_a_marker_column_is_named_and_both_ways_out_give_the_clusters(function):
    X, labels = tables.marker_column(0)
    message = refusal(function, X, 3)
    assert "Column 'dosed' has one value in all" in message
    assert message.endswith("""There is a fit with prior="auto", or without 'dosed'.""")
    for found in function(X, 3, prior="auto"), function(X.drop(columns="dosed"), 3):
        assert adjusted_rand_index(labels, found.labels) > 0.9


def test_a_fit_that_goes_around_a_marker_column_says_so():
    X, _ = tables.marker_column(0)
    with pytest.warns(ocs.OclustWarning, match="'dosed' is constant within a cluster"):
        result = ocs.oclust(X, 3, covariance="EII", **QUICK)
    assert any("'dosed'" in text for text in result.caveats)
    assert not any("'dosed'" in text for text in ocs.oclust(X, 3, prior="auto", **QUICK).caveats)


def test_the_estimator_takes_a_prior_before_it_takes_a_simpler_model():
    X, labels = tables.marker_column(0)
    with pytest.warns(ocs.SmallClusterWarning, match="""prior="auto" was used.*'dosed'"""):
        assert adjusted_rand_index(labels, ocs.OCLUST(3, **QUICK).fit_predict(X)) > 0.95


def test_tied_scores_are_named_worst_first():
    X, labels = tables.tied_scores(0)
    message = refusal(ocs.oclust, X, 2, **QUICK)
    assert "Columns 'mitoses', 'nuclei' and 'edge' each have one value" in message
    assert 'prior="auto"' in message
    assert adjusted_rand_index(labels, ocs.oclust(X, 2, prior="auto", **QUICK).labels) > 0.8


@pytest.mark.parametrize(
    ("rows", "named"), [([17], "row 'r17',"), ([3, 50, 120], "rows 'r3', 'r50' and 'r120',")]
)
def test_the_rows_in_which_a_total_is_wrong_are_named(rows, named):
    X, _ = tables.total_with_typos(0, rows)
    X.index = [f"r{i}" for i in X.index]
    X.iloc[1, 0] = np.nan
    message = refusal(ocs.oclust, X, 2, missing="drop", **QUICK)
    assert f"'total' is a linear combination of 'a', 'b' and 'c', except in {named}" in message
    assert ocs.oclust(X, 2, missing="drop", prior="auto", **QUICK).outliers.tolist() == rows


def test_identical_rows_are_named():
    X = np.vstack([np.random.default_rng(0).normal(size=(50, 2)), np.full((12, 2), 9.0)])
    message = refusal(ocs.fit_mixture, X, 2, init=[0] * 50 + [1] * 12)
    assert "identical in rows 50, 51, 52, 53, 54 and 7 more" in message


def test_only_ways_out_that_work_are_named():
    X = [[3.814, -24.12], [4.428, -23.92], [4.032, -23.9], [4.522, -24.409], [4.519, -23.655]]
    X += [[4.105, -24.383], [4.653, 14.937]]
    message = refusal(ocs.oclust, X, 2, covariance="EII")
    assert message.endswith("There is a fit with fewer clusters (n_clusters=1).")
    assert ocs.oclust(X, 1, covariance="EII").n_clusters == 1


@pytest.mark.parametrize("decimals", [0, 1, 2])
def test_rounded_shares_are_refused_as_a_combination(decimals):
    X, labels = tables.rounded_shares(0, decimals)
    with pytest.raises(ocs.InputError, match="'clay' is a linear combination of 'sand' and 'silt'"):
        ocs.oclust(X, 2)
    assert adjusted_rand_index(labels, ocs.oclust(X[["sand", "silt"]], 2, **QUICK).labels) > 0.95


def test_whole_numbers_that_are_only_correlated_are_not_refused():
    X = np.random.default_rng(0).normal(size=(300, 1)) * 30 + np.random.default_rng(1).normal(
        size=(300, 3)
    )
    assert ocs.oclust(X.round(), 1, **QUICK).n_outliers <= 1


@pytest.mark.parametrize("options", [{}, {"prior": "auto"}, {"missing": "fit"}], ids=str)
def test_all_constant_columns_are_named_at_once(options):
    X = pd.DataFrame(tables.spheres(0, (40,), 2, 0.0)[0]).assign(site=3, year=2020, batch=0.5)
    if "missing" in options:
        X.iloc[0, -1] = np.nan
    with pytest.raises(ocs.InputError, match="Columns 'site', 'year' and 'batch' are constant"):
        ocs.oclust(X, 1, **options)


def test_all_dependent_columns_are_named_at_once():
    X = pd.DataFrame(tables.spheres(0, (60,), 3, 0.0)[0], columns=list("abc"))
    X = X.assign(total=X.a + X.b, inches=X.c / 2.54, gap=X.a - X.c)
    with pytest.raises(ocs.InputError, match=r"'total' is .* 'inches' and 'gap' are other such"):
        ocs.oclust(X, 1)
