"""The posterior check, with real sampling."""

import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit, softmax

import oclust_stats as ocs
from oclust_stats.bayes._distances import TailWindow
from oclust_stats.bayes._family import Cells, Parameters
from oclust_stats.simulate import gaussian_clusters

az = pytest.importorskip("arviz")
pytest.importorskip("pymc")
pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.errors.OclustWarning")


def run(X, n_clusters, n_outliers=0):
    result = ocs.oclust(X, n_clusters, max_outliers=n_outliers, gross=None, subsets="fast")
    return result.select(n_outliers)


def brief_check(result, **options):
    return ocs.bayes.posterior_check(result, draws=200, tune=100, chains=2, **options)


@pytest.fixture(scope="module")
def heavy_result():
    return run(gaussian_clusters([400] * 3, 4, df=4, rng=0).data, 3)


@pytest.fixture(scope="module")
def heavy(heavy_result):
    return ocs.bayes.posterior_check(heavy_result)


def test_t_clusters_are_rejected_and_the_sampling_is_sound(heavy):
    assert heavy.consistent is False
    assert 0.17 < heavy.parameters.loc["tail_weight", "median"] < 0.3
    assert (heavy.predictive["reference_pvalue"] < 0.001).all()
    assert (heavy.predictive["pvalue"] > 0.01).all()
    assert "tails are too heavy" in str(heavy.summary())
    assert "unreliable" not in heavy._repr_html_()
    assert pickle.loads(pickle.dumps(heavy)).verdict == heavy.verdict


def test_the_posterior_matches_a_grid(heavy, heavy_result):
    cells = Cells.of(TailWindow.of(heavy_result))
    axes = np.linspace(-0.9, -0.3, 24), np.linspace(-2, -0.7, 20), np.linspace(-13, -2, 16)
    a, b, c = (axis.reshape(-1, 1) for axis in np.meshgrid(*axes))
    grid = Parameters(np.exp(a), expit(b), expit(c))
    prior = stats.norm([0, logit(0.05), logit(0.01)], [0.5, 2, 2]).logpdf(np.hstack([a, b, c]))
    weights = softmax(np.log(cells.probabilities(grid)) @ cells.counts + prior.sum(axis=1))
    for name, values in grid._asdict().items():
        draws, mean = heavy.idata["posterior"][name].values, weights @ values[:, 0]
        spread = np.sqrt(weights @ (values[:, 0] - mean) ** 2)
        assert draws.mean() == pytest.approx(mean, abs=0.15 * spread)
        assert draws.std() == pytest.approx(spread, rel=0.2)


def test_idata_works_in_arviz(heavy, heavy_result):
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    idata = heavy.idata
    az.plot_trace(idata)
    if hasattr(az, "plot_ppc_dist"):  # ArviZ 1
        az.plot_dist(idata)
        az.plot_ppc_dist(idata, num_samples=10)
    else:
        az.plot_posterior(idata)
        az.plot_ppc(idata, num_pp_samples=10, mean=False)
    assert len(plt.get_fignums()) == 3
    plt.close("all")
    observed = idata["observed_data"]["y"]
    np.testing.assert_array_equal(observed, heavy_result.differences[observed["row"].values])


def test_gaussian_clusters_are_accepted_in_silence(capfd):
    check = brief_check(run(gaussian_clusters([400] * 3, 4, rng=0).data, 3))
    assert check.consistent is True
    assert check.parameters.loc["scale", "lower"] < 1 < check.parameters.loc["scale", "upper"]
    assert capfd.readouterr() == ("", "")


def test_trimmed_gaussian_clusters_are_accepted():
    check = brief_check(run(gaussian_clusters([300, 500], 2, rng=0).data, 2, 80))
    assert check.consistent
    assert check.parameters.loc["scale", "median"] == pytest.approx(1, abs=0.1)


def test_contamination_is_measured_in_a_large_table():
    X = np.random.default_rng(0).normal(size=(50_000, 4))
    X[:2000] *= 3
    check = brief_check(run(X, 1))
    assert not check.consistent
    assert check.parameters.loc["contamination", "median"] == pytest.approx(0.04, abs=0.01)
    assert check.parameters.loc["tail_weight", "upper"] < 0.02


def test_light_tails_are_rejected():
    check = brief_check(run(np.random.default_rng(0).uniform(size=600), 1))
    assert "Even the wider family" in check.verdict


def test_a_y_outside_the_support_is_evidence():
    X = np.random.default_rng(0).normal(size=(300, 2))
    X[0] = 1e4
    check = brief_check(run(X, 1))
    assert check.n_unsupported >= 1
    assert "largest y is too extreme" in check.verdict
    assert np.isfinite(check.parameters.to_numpy()).all()


def test_poor_sampling_warns_and_a_seed_repeats(heavy_result):
    def poor(rng):
        with pytest.warns(ocs.ConvergenceWarning, match="effective sample size"):
            return ocs.bayes.posterior_check(heavy_result, draws=50, tune=20, chains=2, rng=rng)

    first, second, other = (str(poor(rng).summary()) for rng in (1, 1, 2))
    assert first == second != other


def test_t_clusters_are_accepted_as_such_and_contamination_is_not_taken_for_them(heavy_result):
    check = brief_check(ocs.oclust(heavy_result.data, 3, family="t", max_outliers=0, gross=None))
    assert check.consistent
    assert check.parameters.loc["tail_weight", "median"] == pytest.approx(0.25, abs=0.06)
    assert f"{1 / check.degrees_of_freedom:.3g}" in str(check.summary())
    assert pickle.loads(pickle.dumps(check)).degrees_of_freedom == check.degrees_of_freedom
    X = np.random.default_rng(0).normal(size=(4000, 4))
    X[:200] *= 3
    check = brief_check(ocs.oclust(X, 1, family="t", max_outliers=0, gross=None))
    assert not check.consistent
    assert check.parameters.loc["contamination", "median"] == pytest.approx(0.05, abs=0.015)
