"""The models beyond the published one, on awkward tables and beside the other options."""

import numpy as np
import pytest
from naive import t_clusters

import oclust_stats as ocs
from oclust_stats._data import Data
from oclust_stats._search._powers import PowerSearch

pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")


def two_clusters(size=50, p=5, seed=0, apart=8.0):
    generator = np.random.default_rng(seed)
    common = generator.normal(size=(2 * size, 1)) * generator.normal(size=p) * 0.7
    labels = np.repeat([0, 1], size)
    return generator.normal(size=(2 * size, p)) + common + 20 + apart * labels[:, None], labels


def sequential(X, n_clusters=2, **options):
    return ocs.oclust(X, n_clusters, rule="sequential", **{"max_outliers": 8, **options})


def test_every_t_candidate_that_the_rows_can_bear_is_fitted():
    X = t_clusters(0, df=6, size=60)[0]
    result = sequential(X, [2, 3], family="t", covariance=["EEE", "VVV"])
    assert result.n_clusters == 3
    assert result.candidates["bic"].notna().all()


@pytest.mark.parametrize("n_factors", [12, [1, 12]])
def test_many_factors_are_not_refused_for_want_of_rows_that_are_there(n_factors):
    result = sequential(two_clusters(100, 20)[0], n_factors=n_factors, max_outliers=0)
    if n_factors == 12:
        assert result.mixture.loadings.shape == (2, 20, 12)
    else:
        assert sorted(result.candidates.dropna(subset="bic")["n_factors"]) == n_factors


@pytest.mark.parametrize(
    ("shape", "options", "advised", "not_advised"),
    [
        ((12, 40), {}, "n_factors lets", "prior"),
        ((12, 12), {"family": "t"}, 'prior="auto"', "in place of"),
        ((12, 40), {"prior": "auto"}, "n_factors, in place of the prior", 'prior="auto"'),
        ((12, 12), {"missing": "fit"}, 'prior="auto"', "n_factors"),
        ((12, 40), {"n_factors": 6}, "fewer clusters or factors, or leave n_factors out", "prior"),
    ],
)
def test_too_few_rows_get_advice_that_suits_the_model(shape, options, advised, not_advised):
    X = two_clusters(*shape)[0]
    X[0, 0] = np.nan if "missing" in options else X[0, 0]
    with pytest.raises(ocs.TooFewRowsError, match=advised) as caught:
        ocs.oclust(X, 2, **options)
    assert not_advised not in str(caught.value)


@pytest.mark.parametrize("covariance", ["EEE", "VEE", "VVV"])
def test_factors_do_not_depend_on_how_far_apart_the_clusters_are(covariance):
    near, far = (
        ocs.fit_mixture(X, 2, n_factors=1, covariance=covariance, init=labels)
        for X, labels in (two_clusters(apart=30), two_clusters(apart=1e7))
    )
    assert far.converged
    np.testing.assert_allclose(far.covariances, near.covariances, atol=1e-3)


def with_gaps(X, share, seed=0):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def says(result, words):
    return any(words in text for text in result.caveats)


@pytest.mark.parametrize("options", [{}, {"covariance": "VVI"}, {"prior": "auto", "family": "t"}])
def test_a_column_that_a_cluster_lacks_is_named(options):
    X, labels = two_clusters()
    X[labels == 1, 2] = np.nan
    for call in (sequential, ocs.fit_mixture):
        with pytest.warns(ocs.SmallClusterWarning, match="fewer than 3 values of 'x2'"):
            call(X, 2, missing="fit", **options)


def test_a_cluster_that_gaps_let_lie_flat_is_named_and_a_prior_mends_it():
    X = two_clusters()[0]
    X[55:, 2] = np.nan  # five rows, through which a plane passes
    with pytest.warns(ocs.SmallClusterWarning, match='complete enough.*prior="auto"'):
        fit = ocs.fit_mixture(X, 2, missing="fit", max_iter=500)
    assert np.linalg.eigvalsh(fit.covariances).min() < 0.01
    assert says(sequential(X, missing="fit", max_outliers=0), "complete enough")
    assert not says(sequential(X, missing="fit", prior="auto"), "complete enough")


def test_many_rows_of_which_none_is_complete_are_no_cause_for_a_warning():
    X = two_clusters(100, 6)[0]
    X[np.arange(200), np.arange(200) % 6] = np.nan
    assert not says(sequential(X, missing="fit", max_outliers=2), "complete enough")


def test_trimming_the_few_complete_rows_makes_no_outliers():
    tables = [with_gaps(two_clusters(20, 8, seed)[0], 0.2, seed) for seed in range(8)]
    results = [sequential(X, missing="fit", covariance="EEE", max_outliers=10) for X in tables]
    assert any(result.path["worn"].any() for result in results)
    assert sum(result.n_outliers for result in results) <= 1
    assert not any(says(ocs.auto_oclust(X, 2), "complete enough") for X in tables[-3:])


def test_em_does_not_go_on_flattening_a_cluster_that_has_no_complete_rows():
    X, labels = two_clusters(50, 24, 0)
    with pytest.warns(ocs.OclustWarning, match="complete enough"):
        fit = ocs.fit_mixture(with_gaps(X, 0.2, 0), 2, missing="fit", init=labels)
    assert not fit.converged
    assert np.linalg.cond(fit.covariances).max() < 1e6


def test_a_huge_value_that_a_negative_power_hides_is_named():
    X = 1 / np.random.default_rng(0).normal(1, 0.3, (120, 2)).clip(0.2)
    options = {"powers": {0: -1, 1: -1}, "alpha": 1e-4}
    clean = sequential(X, 1, **options)
    assert not says(clean, "ceiling")
    X[5, 0] = 1e9
    assert says(
        sequential(X, 1, **options), "'x0' are many times those of any cluster (up to 1e+09"
    )
    assert not says(sequential(X, 1, gross=[5], **options), "ceiling")
    with pytest.warns(ocs.OclustWarning, match="In 1 row.*ceiling"):
        clean.predict(X)


def test_a_choice_of_model_on_a_flat_table_names_the_column():
    X = two_clusters(30, 3)[0]
    assert says(ocs.auto_oclust(np.c_[X, X[:, 1]], 2), "'x3' is a linear combination of 'x1'")
    assert not says(ocs.auto_oclust(X, 2), "linear combination")


def test_advice_leaves_out_what_the_run_has_already_tried():
    X = np.random.default_rng(0).poisson(0.7, (200, 2)) * 3.0  # too coarse for a power
    X += np.random.default_rng(1).integers(3, size=X.shape) * (X < 7)
    plain, tried = (
        next(text for text in result.caveats if "skewed" in text)
        for result in (sequential(X, 1), sequential(X, 1, powers="auto"))
    )
    assert plain.endswith('Try powers="auto", n_clusters=2 or auto_oclust.')
    assert tried.endswith("Try n_clusters=2 or auto_oclust.")
    assert not says(ocs.auto_oclust(X, 1), "skewed")  # with no outlier, it changes nothing
    assert says(ocs.auto_oclust(np.r_[X, [[60, 0]]], 1), "long tail. Try n_clusters=2.")


def test_a_simulated_bootstrap_does_not_depend_on_the_units_of_a_power():
    X = two_clusters(30, 2)[0]
    small, large = (
        ocs.bootstrap(sequential(X * unit, powers={0: -1}), 4, method="simulate")
        for unit in (1, 1e16)
    )
    np.testing.assert_allclose(
        large.draws.covariances[..., 0, 0] * 1e32, small.draws.covariances[..., 0, 0], rtol=1e-4
    )


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_standard_errors_follow_extreme_units(unit):
    X = two_clusters(30, 2)[0]
    usual, extreme = (ocs.bootstrap(sequential(X * u), 3) for u in (1, unit))
    np.testing.assert_allclose(
        extreme.standard_errors.covariances / unit**2, usual.standard_errors.covariances, rtol=1e-4
    )
    assert "variance x0" in str(extreme)


def test_a_cluster_of_one_row_has_no_subset_differences():
    X = np.vstack([two_clusters(20, 3, apart=0)[0], [90, 90, 90]])
    fit = ocs.fit_mixture(X, 2, prior="auto", covariance="EVI", init=np.arange(41) // 40)
    with pytest.raises(ocs.InputError, match="Cluster 1 of fit has 1 row"):
        ocs.subset_differences(X, fit)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("options", [{"prior": "auto"}, {"n_factors": 1, "covariance": "VEE"}])
def test_resamples_that_lose_a_columns_spread_are_counted_as_failed(options):
    X = two_clusters(5, 4)[0]
    X[:, 3] = np.arange(10) == 0
    boot = ocs.bootstrap(sequential(X, max_outliers=0, **options), 20)
    assert 0 < boot.n_failed < 20


def test_the_family_stays_gaussian_where_the_bound_leaves_too_few_rows_for_t():
    X = np.random.default_rng(1).standard_t(1.5, (20, 2))
    roomy, tight = (sequential(X, 1, family="auto", gross=None, max_outliers=m) for m in (14, 16))
    assert (roomy.mixture.family, tight.mixture.family) == ("t", "gaussian")


def test_any_collection_of_factor_counts_is_kept_as_a_list():
    result = sequential(two_clusters()[0], n_factors=iter({2, 1}), max_outliers=0)
    assert result.options["n_factors"] == [1, 2]


def test_an_outlier_inside_a_cluster_does_not_choose_the_power():
    labels = np.repeat([0, 1], 100)
    white = np.random.default_rng(0).normal(size=(200, 40)) + 3 * labels[:, None]
    white[0] = -8.5
    for X, power in ((white + 10, 1), (np.exp(white / 2), 0)):
        assert (
            np.mean(PowerSearch(Data.of(X), np.arange(200)).best_within(labels, True) == power)
            > 0.8
        )


@pytest.mark.parametrize("powers", [None, "log"])
def test_the_check_advises_powers_only_where_there_are_none(powers):
    X = np.random.default_rng(0).uniform(1, 2, (200, 2))
    text = " ".join(str(ocs.check_assumptions(sequential(X, 1, powers=powers))).split())
    assert "normality is rejected" in text
    assert ('powers="auto"' in text) == (powers is None)


@pytest.mark.parametrize("seed", range(4, 7))
def test_a_candidate_that_collapses_without_the_background_gives_way_to_the_next(seed):
    generator = np.random.default_rng(seed)
    tied = 1 + generator.poisson(3, (120, 5)) * (generator.random((120, 5)) < 0.25)
    X = np.vstack([tied, generator.integers(1, 11, (60, 5))])
    result = ocs.oclust(X, 2, covariance="auto", max_outliers=5)
    assert result.candidates.query("chosen")["covariance"].tolist() == [result.covariance]
