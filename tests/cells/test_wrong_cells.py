"""``test_cells`` and ``trim="cells"``."""

import pickle

import cell_tables as tables
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from sklearn.mixture import GaussianMixture

import oclust_stats as ocs
from oclust_stats._inputs import MODEL_NAMES

pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")


def run(X, k=2, **options):
    return ocs.oclust(X, k, **{"rule": "sequential", "max_outliers": 8} | options)


def named(cells):
    return sorted(zip(cells["row"].tolist(), cells["column"], strict=True))


def as_mask(cells, shape):
    mask = np.zeros(shape, bool)
    mask[cells["row"], [int(name[1:]) for name in cells["column"]]] = True
    return mask


def test_a_fitted_cell_has_the_pvalue_and_the_gain_of_its_regression():
    X, _ = tables.clean(0, 4, gap=0, size=20)
    result = run(X, 1, max_outliers=0, alpha=1e-6)
    assert result.test_cells().empty
    for j in range(4):
        fit = sm.OLS(X[:, j], sm.add_constant(np.delete(X, j, axis=1))).fit()
        t = fit.get_influence().resid_studentized_external
        gains = 40 / 2 * np.log1p(t**2 / (fit.df_resid - 1))
        assert result.cell_differences.iloc[:, j].to_numpy() == pytest.approx(
            gains, rel=2e-3, abs=1e-6
        )
    assert result.cell_reference.components == (ocs.ShiftedScaledLogBeta(0.5, 17.5, 0, 20),)


def test_a_new_cell_has_its_regressions_prediction_interval():
    X, _ = tables.clean(0, 4, gap=0, size=20)
    row = np.array([[0.3, 9.0, -0.2, 0.5]])
    cell = run(X, 1, max_outliers=0).test_cells(row).iloc[0]
    fit = sm.OLS(X[:, 1], sm.add_constant(np.delete(X, 1, axis=1))).fit()
    prediction = fit.get_prediction([1, *np.delete(row, 1)])
    assert (cell["row"], cell["column"], cell["value"]) == (0, "x1", 9)
    assert cell["expected"] == pytest.approx(prediction.predicted_mean[0])
    assert [cell["low"], cell["high"]] == pytest.approx(prediction.conf_int(obs=True)[0])
    t = (9 - prediction.predicted_mean[0]) / prediction.se_obs[0]
    assert cell["pvalue"] == pytest.approx(2 * stats.t.sf(t, fit.df_resid), rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ({}, {}),
        ({"gap": 3.0}, {}),
        ({}, {"covariance": "EEE"}),
        ({"correlation": 0}, {"covariance": "VVI"}),
        ({"df": 4}, {"family": "t"}),
        ({}, {"prior": "auto"}),
        ({}, {"missing": "fit"}),
    ],
    ids=str,
)
def test_the_pvalues_of_clean_cells_are_uniform(shape, options):
    pvalues = []
    for seed in range(8):
        X, truth = tables.clean(seed, 8, size=100, **shape)
        X[np.random.default_rng(seed).random(X.shape) < 0.1 * ("missing" in options)] = np.nan
        result = run(X, max_outliers=0, init=truth, gross=None, **options)
        pvalues += [*result.cell_reference.sf(result.cell_differences.stack().dropna())]
    shares = [np.mean(np.less(pvalues, level)) / level for level in (0.01, 0.1, 0.5)]
    assert shares == pytest.approx([1, 1, 1], abs=0.3)
    assert shares[2] == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("trim", ["rows", "cells"])
def test_few_clean_tables_have_a_false_cell(trim):
    samples = (tables.clean(seed, (3, 6)[seed % 2], size=60)[0] for seed in range(60))
    assert sum(len(run(X, max_outliers=3, trim=trim).test_cells()) > 0 for X in samples) <= 6


@pytest.mark.parametrize(
    "options",
    [
        *({"covariance": name, "standardize": name[1] != "I"} for name in MODEL_NAMES),
        {"family": "t"},
        {"prior": "auto"},
        {"powers": "log"},
        {"n_factors": 1},
        {"n_factors": 1, "family": "t", "covariance": "EEE"},
        {"rule": "kuiper"},
        {"rule": "kl"},
        {"max_outliers": 0},
    ],
    ids=str,
)
def test_every_model_names_a_slip_in_fitted_rows_and_in_new_ones(options):
    X = 10 + np.random.default_rng(0).normal(size=(160, 5)) + np.repeat([0, 9], 80)[:, None]
    new = X[[7, 100]] * [[1, 1, 1, 1, 1], [1, 1, 1, 10, 1]]
    X[3, 1] *= 10 if options != {"max_outliers": 0} else 2
    result = run(X, **options)
    assert named(result.test_cells()) == [(3, "x1")]
    assert named(result.test_cells(new)) == [(1, "x3")]


def measurements():
    X, truth = tables.clean(3, 4, gap=0)
    X = (X + 12 + np.outer(truth, [8, 5, 6, 7])) * [1, 30, 0.02, 4]
    return pd.DataFrame(X.round(4), [f"s{i}" for i in range(240)], list("abcd"))


@pytest.mark.parametrize(
    ("factor", "hint"),
    [
        (10, "divided by 10"),
        (0.1, "times 10"),
        (100, "divided by 100"),
        (0.001, "times 1,000"),
        (-1, "the other sign"),
        (3, ""),
    ],
)
def test_a_slip_gets_its_hint_and_a_range_around_the_true_value(factor, hint):
    X = measurements()
    true = X.loc["s9", "b"]
    X.loc["s9", "b"] *= factor
    result = run(X)
    cell = result.test_cells().loc["s9"]
    assert (cell["row"], cell["column"], cell["hint"]) == (9, "b", hint)
    assert cell["low"] < true < cell["high"]
    assert cell["suggestion"] == pytest.approx(true if hint else np.nan, nan_ok=True)
    assert result.explain().loc["s9", "variables"] == ("b",)


def test_a_swap_is_named_from_both_sides():
    X = measurements()
    X.loc["s9", ["a", "d"]] = X.loc["s9", ["d", "a"]].to_numpy()
    cells = run(X).test_cells().set_index("column")
    assert cells["hint"].to_dict() == {"a": "swapped with d", "d": "swapped with a"}
    assert cells.loc["a", "suggestion"] == X.loc["s9", "d"]


def test_a_cell_that_sends_its_row_to_another_cluster_is_the_only_one_blamed():
    X = np.random.default_rng(0).normal(size=(200, 5)) + np.repeat(
        [[10] * 5, [100, 14, 14, 14, 14]], 100, 0
    )
    X[0, 0] *= 10
    result = run(X)
    reason = result.explain().loc[0]
    assert reason["variables"] == ("x0",)
    assert (reason["nearest_cluster"], reason["cluster_without"]) == tuple(result.labels[[150, 1]])
    assert result.test_cells().loc[0, "cluster"] == result.labels[1]


def test_ranges_are_in_the_users_units_and_zero_is_wrong_under_a_log():
    X = np.exp(measurements() / [4, 120, 0.08, 16])
    cell = run(X, powers="log").test_cells(X.iloc[:2].assign(c=[X["c"].iloc[0], 0])).loc["s1"]
    assert (cell["column"], cell["value"], cell["pvalue"]) == ("c", 0, 0)
    assert cell["low"] < X.loc["s1", "c"] < cell["high"]
    assert cell["low"] * cell["high"] == pytest.approx(cell["expected"] ** 2, rel=1e-3)


def test_a_false_discovery_rate_finds_more_and_holds():
    X, _ = tables.clean(4, 6, size=400)
    wrong = np.random.default_rng(0).random(X.shape) < 0.03
    result = run(X + 3.2 * wrong, max_outliers=40)
    strict, lenient = (as_mask(result.test_cells(fdr=fdr), X.shape) for fdr in (None, 0.1))
    assert (lenient & wrong).sum() > 1.5 * (strict & wrong).sum()
    assert (lenient & ~wrong).sum() <= 0.15 * lenient.sum()
    with pytest.raises(ocs.InputError, match="fdr"):
        result.test_cells(fdr=5)


def test_rows_are_positions_in_the_table_with_its_dropped_rows():
    X = measurements()
    X.iloc[0, 0], X.iloc[5, 2] = np.nan, 9
    result = run(X, missing="drop")
    assert named(result.test_cells()) == [(5, "c")]
    assert named(result.test_cells(X, missing="drop")) == [(5, "c")]
    assert result.test_cells(X.iloc[:1], missing="drop").empty


@pytest.mark.parametrize("p", [1, 2])
def test_in_few_columns_a_wrong_cell_costs_its_row(p):
    X, _ = tables.clean(2, p, gap=0, size=60)
    X[4, 0] = 30
    result = run(X, 1, trim="cells")
    assert result.outliers.tolist() == [4]
    assert named(result.test_cells()) == [(4, "x0")]


def test_clusters_of_your_own_are_refused_by_name():
    with pytest.raises(ocs.InputError, match="test_cells does not support fitter"):
        run(measurements(), fitter=GaussianMixture(2), max_outliers=1).test_cells()


@pytest.mark.parametrize("p", [5, 15])
def test_trimming_cells_finds_them_and_keeps_the_rows(p):
    outcomes = []
    for seed in range(6):
        X, truth, wrong = tables.wrong_cells(seed, p)
        result = ocs.oclust(X, 2, trim="cells")
        found = as_mask(result.test_cells(), X.shape)
        agreement = ocs.metrics.adjusted_rand_index(truth, result.labels)
        outcomes.append(
            [found[wrong].mean(), wrong[found].mean(), np.mean(result.labels >= 0), agreement]
        )
    assert (np.mean(outcomes, axis=0) > [0.9, 0.95, 0.97, 0.9]).all()


@pytest.fixture(scope="module")
def trimmed():
    X, _, _ = tables.wrong_cells(1, 6, 0.04)
    X[0], X[1, 2] = [9, -9, 9, -9, 0, 0], np.nan
    return X, ocs.oclust(X, 2, trim="cells", missing="fit")


def test_removed_cells_are_gaps_in_the_fit_and_are_imputed(trimmed):
    X, result = trimmed
    removed, kept = result.removed_cells.to_numpy(), result.labels >= 0
    assert np.array_equal(as_mask(result.test_cells(), X.shape)[kept], removed[kept])
    plain = ocs.fit_mixture(np.where(removed, np.nan, X)[kept], 2, missing="fit")
    assert result.mixture.loglik == pytest.approx(plain.loglik, abs=1e-3)
    imputed, clean = result.impute().to_numpy(), tables.wrong_cells(1, 6, 0)[0]
    assert np.abs(imputed - clean)[removed].mean() < 0.6
    assert np.array_equal(imputed[2:][~removed[2:]], X[2:][~removed[2:]])
    np.testing.assert_array_equal(result.data, X)


def test_a_row_that_loses_half_its_cells_is_an_outlier(trimmed):
    _, result = trimmed
    assert result.labels[0] == -1
    assert set(result.explain().loc[0, "variables"]) >= {"x0", "x1", "x2", "x3"}


def test_the_rest_of_a_result_works_after_cells_are_trimmed(trimmed, tmp_path):
    X, result = trimmed
    assert result.rule == "sequential"
    assert f"Removed {result.removed_cells.sum().sum()} wrong cells" in str(result.summary())
    assert result.cell_path.index[0] == 0 < result.cell_path.index[-1]
    assert np.mean(result.predict(X) == result.labels) > 0.99
    for other in (result, result.select("kl"), result.select(9)):
        assert np.array_equal(ocs.oclust(other.data, **other.options).labels, other.labels)
    loaded = pickle.loads(pickle.dumps(result))
    pd.testing.assert_frame_equal(loaded.test_cells(), result.test_cells())
    assert loaded.impute().equals(result.impute())
    assert ocs.bootstrap(result, 4).standard_errors.means.max() < 0.3
    assert ocs.check_assumptions(result).checks.loc["normality", "status"] != "fails"


def test_named_rows_stay_out_and_the_bound_holds(trimmed):
    X, _ = trimmed
    assert ocs.oclust(X, 2, trim="cells", missing="fit", gross=[30]).outliers[0] == 30
    with pytest.warns(ocs.BoundWarning):
        assert ocs.oclust(X, 2, trim="cells", missing="fit", max_outliers=0).n_outliers == 0


def test_trimming_rows_points_to_the_cells():
    X, _, _ = tables.wrong_cells(0, 5)
    (note,) = (one for one in run(X, max_outliers=60).diagnostics if one.code == "wrong_cells")
    assert note.remedies == ({"trim": "cells"},)


def test_the_automatic_call_trims_cells_where_many_rows_have_one():
    X, truth, wrong = tables.wrong_cells(1, 8)
    result = ocs.auto_oclust(X, 2)
    assert result.options["trim"] == "cells"
    assert ocs.metrics.adjusted_rand_index(truth, result.labels) > 0.95
    assert as_mask(result.test_cells(), X.shape)[wrong].mean() > 0.9
    assert ocs.oclust(result.data, **result.options).removed_cells.equals(result.removed_cells)
