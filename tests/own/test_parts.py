"""A user's own family, model, fitter, measures and rule, through the public names."""

import pickle

import families
import numpy as np
import pandas as pd
import pytest
from laplace_model import LaplaceFit, LaplaceModel
from scipy import stats
from sklearn.base import clone
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture

import oclust_stats as ocs

pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")

PLANTED = [[-25, 9], [14, -24], [50, 26]]
PARTS = {
    "family": {"family": families.laplace},
    "model": {"family": LaplaceModel()},
    "fitter": {"fitter": BayesianGaussianMixture(n_components=2)},
}


def laplace_table(rng=0):
    clean = families.table(lambda rng, shape: rng.laplace(size=shape), size=80, rng=rng)
    return pd.DataFrame(np.r_[clean, PLANTED], columns=["a", "b"]).rename(index="row {}".format)


def gaussian_table(seed, gap=6):
    X = families.table(lambda rng, shape: rng.normal(size=shape), size=70, gap=gap, rng=seed)
    return np.r_[X, [[-4, 4], [3, -5], [10, 4.5]]]


def largest(step):
    return step.differences.max()


def first_ordinary(path):
    return (path["tail_pvalue"] > 0.05).idxmax()


@pytest.fixture(scope="module", params=PARTS)
def result(request):
    return ocs.oclust(
        laplace_table(),
        2,
        max_outliers=6,
        rule=first_ordinary,
        measures={"largest": largest},
        **PARTS[request.param],
    )


@pytest.mark.parametrize("gross", ["auto", None])
def test_a_kind_of_cluster_from_outside_the_package_has_a_path_rules_and_a_summary(gross):
    X = laplace_table()
    result = ocs.oclust(X, 2, family=LaplaceModel(), max_outliers=8, gross=gross, rule="sequential")
    assert sorted(result.outliers) == [160, 161, 162]
    assert ocs.metrics.adjusted_rand_index(np.repeat([0, 1], 80), result.labels[:160]) == 1
    assert result.path.index[-1] == 8
    assert result.select("kl").n_outliers == result.path["kl"].idxmin()
    assert result.select("kuiper").n_outliers == (result.path["kuiper_pvalue"] > 0.05).idxmax()
    assert "family=LaplaceModel" in " ".join(str(result.summary()).split())
    assert isinstance(result.mixture.own, LaplaceFit)

    kept, labels = X.to_numpy()[:160], result.labels[:160]
    centres = np.array([np.median(kept[labels == g], axis=0) for g in (0, 1)])[labels]
    loglik = stats.laplace.logpdf(kept, centres, np.abs(kept - centres).mean(axis=0)).sum()
    assert result.mixture.loglik == pytest.approx(loglik + 160 * np.log(0.5), abs=1e-3)
    assert result.mixture.n_parameters == 7


@pytest.mark.parametrize(
    "part", [{"family": families.gaussian}, {"fitter": GaussianMixture(2, tol=1e-8, reg_covar=0)}]
)
@pytest.mark.parametrize("seed", range(3))
def test_a_users_gaussians_find_what_the_built_in_ones_find(part, seed):
    X, options = gaussian_table(seed), {"max_outliers": 7, "gross": None, "rule": "sequential"}
    ours, theirs = ocs.oclust(X, 2, **options), ocs.oclust(X, 2, **options, **part)
    assert theirs.outliers.tolist() == ours.outliers.tolist()
    assert ours.n_outliers > 0
    assert theirs.removal_order.tolist() == ours.removal_order.tolist()
    np.testing.assert_allclose(theirs.mixture.loglik, ours.mixture.loglik, atol=0.01)
    assert np.median(np.abs(theirs.differences - ours.differences)) < 0.03
    assert theirs.differences.max() == pytest.approx(ours.differences.max(), abs=0.01)
    levels = [0.1, 0.5, 0.9, 0.99]
    expected = ours.exact_reference.ppf(levels)
    np.testing.assert_allclose(theirs.reference.ppf(levels), expected, rtol=0.03)


def test_with_refits_a_users_gaussians_have_the_exact_differences():
    X, options = gaussian_table(0, gap=20)[:140:2], {"max_outliers": 0, "subsets": "refit"}
    own = ocs.oclust(X, 2, family=families.gaussian, **options)
    np.testing.assert_allclose(own.differences, ocs.oclust(X, 2, **options).differences, atol=1e-6)


def test_the_tail_probabilities_of_a_skewed_family_are_uniform_on_clean_rows():
    tables = (families.table(lambda r, shape: r.gumbel(size=shape), rng=seed) for seed in range(8))
    results = [ocs.oclust(X, 2, family=families.gumbel, max_outliers=0) for X in tables]
    tails = np.concatenate([result.to_frame()["tail_probability"] for result in results])
    assert stats.kstest(tails, "uniform").statistic < 0.03
    assert 0.005 < np.mean(tails < 0.01) < 0.016


def test_a_family_with_a_bounded_support_keeps_it():
    X = families.table(lambda rng, shape: rng.gamma(3, size=shape), size=80, gap=40)
    result = ocs.oclust(np.r_[X, [[20, 40]]], 2, family=families.gamma, max_outliers=3, rule=1)
    assert result.outliers.tolist() == [160]
    assert result.predict([[-1, 3], [3, 3]])[0] == -1
    assert result.score_rows([[-1, 3]])["tail_probability"].tolist() == [0]


def test_the_methods_of_a_result_work(result, tmp_path):
    X = laplace_table()
    assert set(result.outliers) >= {160, 161, 162}
    np.testing.assert_array_equal(result.predict(X)[-3:], -1)
    np.testing.assert_array_equal(result.predict(X)[result.labels >= 0], result.mixture.labels)
    np.testing.assert_allclose(result.probabilities.sum(axis=1), 1)
    pd.testing.assert_frame_equal(result.impute(), X)
    assert result.to_frame(probabilities=True)["outlier"].sum() == result.n_outliers
    assert result.test_rows()["outlier"].iloc[-3:].all()
    assert result.explain()["position"].tolist() == result.outliers.tolist()
    assert result.mixture.score_samples(X[result.labels >= 0]).sum() == pytest.approx(
        result.mixture.loglik
    )
    assert result.path["largest"][result.n_outliers] == result.differences.max()
    assert "first_ordinary" in result.summary().as_text()
    assert "first_ordinary" in ocs.report(result, tmp_path / "page.html").read_text("utf-8")


def test_what_rests_on_elliptical_clusters_is_refused_by_name(result):
    name = result.mixture.family
    for call in (
        lambda: result.corrected_mixture,
        lambda: result.predict(result.data, false_alarm_rate=0.01),
        lambda: ocs.bootstrap(result, 2),
        lambda: ocs.check_assumptions(result),
    ):
        with pytest.raises(ocs.InputError, match=f"does not support .*{name}"):
            call()


def test_a_result_is_stored_and_its_options_repeat_it(result):
    back = pickle.loads(pickle.dumps(result))
    pd.testing.assert_frame_equal(back.path, result.path)
    np.testing.assert_array_equal(back.differences, result.differences)
    chosen = back.select(5)
    np.testing.assert_array_equal(ocs.oclust(chosen.data, **chosen.options).labels, chosen.labels)


def test_a_fitter_is_left_unfitted_and_the_estimator_takes_every_part():
    fitter, X = GaussianMixture(2), gaussian_table(0)
    model = clone(ocs.OCLUST(2, fitter=fitter, max_outliers=5, rule=first_ordinary)).fit(X)
    assert not hasattr(fitter, "means_")
    assert model.result_.mixture.own.means_.shape == (2, 2)
    assert model.n_outliers_ == first_ordinary(model.result_.path)


def test_a_measure_sees_the_step_that_the_path_records():
    X, seen = pd.DataFrame(gaussian_table(1)).rename(index="r{}".format), {}

    def divergence(step):
        seen[step.n_removed] = step.data, step.mixture
        return ocs.gof.kl_divergence(step.differences, step.reference)

    result = ocs.oclust(X, 2, max_outliers=5, measures={"mine": divergence})
    np.testing.assert_allclose(result.path["mine"], result.path["kl"])
    data, mixture = seen[4]
    assert data.index.tolist() == X.index[result.select(4).labels >= 0].tolist()
    np.testing.assert_allclose(mixture.means, result.select(4).mixture.means)
    assert result.select(lambda path: path["mine"].idxmin()).n_outliers == result.counts["kl"]


def test_a_rule_gets_the_whole_path_although_kuipers_had_stopped_it():
    early = ocs.oclust(gaussian_table(0), 2, max_outliers=9, rule="kuiper")
    assert early.path.index[-1] < 9
    assert early.select(lambda path: path.index[-1]).n_outliers == 9


def test_a_part_cannot_change_the_table_or_the_path():
    def spoiling_family(X, weights):
        fitted = families.gaussian(X, weights)
        X[:], weights[:] = 0, 0
        return fitted

    def spoiling_measure(step):
        step.differences[:] = 0
        return 0

    X, options = gaussian_table(0), {"max_outliers": 4, "gross": None}
    spoiled = ocs.oclust(X, 2, family=spoiling_family, measures={"m": spoiling_measure}, **options)
    plain = ocs.oclust(gaussian_table(0), 2, family=families.gaussian, **options)
    np.testing.assert_array_equal(X, gaussian_table(0))
    pd.testing.assert_frame_equal(spoiled.path.drop(columns="m"), plain.path)
