"""The automatic verdict: cells and rows at one alpha, the ranking, and options that are settled."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from naive import t_clusters, with_gaps
from scipy import stats
from sklearn.metrics import roc_auc_score

import oclust_stats as ocs
from oclust_stats.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")


def auto(X, n_clusters=None, **options):
    return ocs.auto_oclust(X, n_clusters, **{"max_outliers": 15, **options})


def two_groups(seed, p=4, size=100):
    rng = np.random.default_rng(seed)
    shared = rng.normal(size=(2 * size, 1)) + np.repeat([[0], [8]], size, axis=0)
    return pd.DataFrame(shared + rng.normal(size=(2 * size, p)) / 2).add_prefix("x")


def skewed(seed):
    """One column has zeros, and one both signs."""
    X = np.exp(two_groups(seed) / 3 + np.random.default_rng(seed).normal(size=(200, 4)) / 2)
    return X - [0, 0, X["x2"].min(), 2]


@pytest.fixture(scope="module")
def spoiled():
    """In 40 columns, a cell that is 6 standard deviations off leaves its row ordinary."""
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 40)))
    X.iloc[[3, 4]] *= 0.8
    X.iloc[3, 7], X.iloc[4, 9] = 6, -6
    return X, auto(X, 1, family="gaussian", powers=None)


def test_a_wrong_cell_makes_an_outlier_that_the_test_of_rows_misses(spoiled):
    X, result = spoiled
    assert sorted(result.outliers) == [3, 4]
    assert sorted(result.test_cells()[["row", "column"]].astype(int).to_numpy().tolist()) == [
        [3, 7],
        [4, 9],
    ]
    assert ocs.oclust(X, **result.options | {"gross": "auto"}).n_outliers == 0


def test_the_verdict_holds_for_new_rows_and_after_storage(spoiled):
    X, result = spoiled
    for one in (result, pickle.loads(pickle.dumps(result)), ocs.oclust(X, **result.options)):
        assert one.labels.tolist() == one.predict(X).tolist() == result.labels.tolist()


def test_cells_and_rows_share_alpha():
    X, options = two_groups(0), {"rule": "sequential", "max_outliers": 5}
    X.iloc[0] += 3
    alone, shared = (ocs.oclust(X, 2, gross=gross, **options) for gross in ("auto", "cells"))
    expected = np.minimum(2 * alone.path["tail_pvalue"], 1)
    assert expected.min() < 1
    np.testing.assert_allclose(shared.path["tail_pvalue"], expected, rtol=1e-6)


def test_clean_tables_seldom_have_an_outlier_by_either_test():
    options = {"rule": "sequential", "max_outliers": 3, "gross": "cells", "alpha": 0.2}
    alarms = sum(ocs.oclust(two_groups(seed), 2, **options).n_outliers > 0 for seed in range(100))
    assert stats.binom.ppf(0.001, 100, 0.15) <= alarms <= stats.binom.isf(0.001, 100, 0.2)


def test_a_row_is_not_both_removed_and_kept_for_its_cell():
    with pytest.raises(ocs.InputError, match="Leave one out"):
        ocs.oclust(two_groups(0), 2, gross="cells", trim="cells")


def test_the_ranking_finds_odd_rows_that_the_model_made_room_for():
    X = t_clusters(0, df=30, size=400, n_clusters=1)[0]
    far = X.mean(axis=0) + 6 * X.std(axis=0) * np.random.default_rng(0).normal(
        size=(20, X.shape[1])
    )
    result = ocs.oclust(np.vstack([X, far]), 2, max_outliers=0, gross=None, prior="auto")
    assert result.n_outliers == 0
    assert roc_auc_score(np.arange(420) >= 400, result.outlier_scores()) > 0.95
    first = result.outlier_scores().argmax()
    assert f"no test: {first}," in " ".join(str(result.summary()).split())


def test_scores_are_the_same_for_new_rows_in_any_units_and_on_the_estimator():
    X = two_groups(1)
    result = ocs.oclust(X, 2, max_outliers=3)
    scores = result.outlier_scores()
    np.testing.assert_allclose(result.outlier_scores(X.iloc[::-1, ::-1]), scores[::-1])
    scaled = ocs.oclust(X * [1, 1e3, 1e-3, 7], 2, max_outliers=3)
    np.testing.assert_allclose(scaled.outlier_scores(), scores, atol=1e-6)
    model = ocs.OCLUST(2, max_outliers=3, random_state=result.options["rng"]).fit(X)
    np.testing.assert_allclose(model.outlier_scores(), scores)
    assert model.outlier_scores(X[:1] + 100)[0] > scores.max()
    result.outlier_scores()[:] = 0
    np.testing.assert_array_equal(result.outlier_scores(), scores)


@pytest.mark.parametrize("missing", ["drop", "fit"])
def test_only_dropped_rows_have_no_score(missing):
    X = with_gaps(two_groups(2).to_numpy(), 0.1, 0)
    result = ocs.oclust(X, 2, max_outliers=3, missing=missing)
    assert (np.isfinite(result.outlier_scores()) == (result.labels != -2)).all()


@pytest.mark.parametrize("seed", range(3))
def test_units_change_nothing(seed):
    X = skewed(seed)
    one, other = auto(X, 2), auto(X * [1e3, 1e-4, 1e3, 1e-3], 2)
    assert one.mixture.power_units
    assert one.mixture.powers == other.mixture.powers
    assert one.labels.tolist() == other.labels.tolist()
    np.testing.assert_allclose(one.path["tail_pvalue"], other.path["tail_pvalue"], atol=1e-3)


def test_a_power_with_a_unit_is_yeo_and_johnsons_in_that_unit():
    X = skewed(0)
    fit = ocs.fit_mixture(X, 1, powers={"x3": (0.5, 0.25)})
    changed = np.asarray(fit.transform_rows(X))
    np.testing.assert_allclose(changed[:, 3], 0.25 * stats.yeojohnson(X["x3"] / 0.25, 0.5))
    np.testing.assert_allclose(fit.restore_rows(changed), X, atol=1e-9)
    plain = ocs.fit_mixture(X * [1, 1, 1, 4], 1, powers={"x3": 0.5})
    assert fit.loglik == pytest.approx(plain.loglik + 200 * np.log(4))


def test_no_chosen_power_hides_a_huge_new_value():
    X = pd.DataFrame(1 / np.random.default_rng(0).normal(1, 0.22, (300, 2)))
    assert auto(X, 1).predict([[24.0, 1.0]], false_alarm_rate=0.01).tolist() == [-1]


@pytest.mark.parametrize(
    "settled",
    [
        {"family": "t"},
        {"family": "gaussian", "prior": None},
        {"covariance": "EEV"},
        {"prior": 3.0},
        {"n_factors": 1},
        {"powers": None, "n_factors": None},
        {"powers": {"x0": 0.5}},
        {"trim": "cells"},
    ],
    ids=str,
)
def test_a_settled_option_stands_and_the_rest_are_chosen(settled):
    X = np.exp(two_groups(0, p=6) / 3)
    result = auto(X, **settled)
    assert {name: result.options[name] for name in settled} == settled
    assert result.n_clusters == 2 or "powers" in settled
    assert ocs.oclust(X, **result.options).labels.tolist() == result.labels.tolist()


@pytest.mark.parametrize(
    "settled", [{"family": "skew"}, {"covariance": "ABC"}, {"powers": "root"}, {"trim": "both"}]
)
def test_a_wrong_settled_option_is_named(settled):
    with pytest.raises(ocs.InputError, match=next(iter(settled))):
        auto(two_groups(0), **settled)


def test_the_command_takes_settled_options(tmp_path, capsys):
    skewed(0).to_csv(path := tmp_path / "table.csv", index=False)
    flags = "--auto --clusters 2 --max-outliers 5 --family t --powers x3=log@0.5"
    with warnings.catch_warnings(action="ignore"):
        assert main(["run", str(path), *flags.split()]) == 0
    assert "x3: log (Yeo-Johnson, in units of 0.5)" in " ".join(capsys.readouterr().out.split())


def test_a_count_that_was_set_has_no_interval():
    boot = ocs.bootstrap(ocs.oclust(two_groups(0), 2, max_outliers=8).select(6), 20)
    assert boot.count_interval() == (6, 6)
    assert "as you set it" in str(boot.summary())


def test_a_rare_flag_keeps_its_values_among_many_wrong_cells():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 5))
    X[:, 0] = np.where(np.arange(400) < 6, rng.uniform(5, 9, 400), 0)
    X[10:70, 2] += 9 * rng.choice([-1, 1], 60)
    result = auto(X, 1, censored=None, missing_codes=None)
    assert np.asarray(result.removed_cells)[10:70, 2].mean() > 0.9
