"""What needs no PyMC: the wider family, its likelihood, its predictions and the missing extra."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import oclust_stats as ocs
from oclust_stats.bayes._distances import TailWindow
from oclust_stats.bayes._family import Cells, Parameters
from oclust_stats.bayes._likelihood import Likelihood
from oclust_stats.bayes._model import _laplace, log_posterior
from oclust_stats.bayes._predictive import predictive_table, replicate_differences


def window_for(p, n_outliers):
    sample = ocs.simulate.gaussian_clusters([150, 250], p, rng=0)
    result = ocs.oclust(sample.data, 2, max_outliers=n_outliers + 1, rule="sequential")
    return TailWindow.of(result.select(n_outliers))


def repeated(values, n_draws):
    return Parameters(*(np.full((n_draws, 1), value) for value in values))


@pytest.mark.parametrize(("p", "n_outliers"), [(1, 0), (4, 20), (40, 0), (40, 5)])
@pytest.mark.parametrize("linked", [(0, -9, -6), (-0.6, -1, -3), (0.2, -3, -1)])
def test_the_quadrature_and_its_gradient(p, n_outliers, linked):
    cells, linked = Cells.of(window_for(p, n_outliers)), np.array(linked, dtype=float)

    def closed_form(point):
        shares = cells.probabilities(repeated([np.exp(point[0]), *expit(point[1:])], 1))[0]
        assert shares.sum() == pytest.approx(1)
        return cells.counts[cells.counts > 0] @ np.log(shares[cells.counts > 0])

    value, gradient = Likelihood(cells)(linked)
    slopes = [(closed_form(linked + h) - closed_form(linked - h)) / 2e-4 for h in 1e-4 * np.eye(3)]
    assert value == pytest.approx(closed_form(linked), abs=0.01)
    np.testing.assert_allclose(gradient, slopes, rtol=1e-3, atol=0.01)


def test_the_cells_match_truncated_t_rows_with_strays():
    window, rng = window_for(3, 20), np.random.default_rng(0)
    cells, counts = Cells.of(window), 0
    own = (stats.multivariate_t(shape=0.7 * np.eye(3), df=5).rvs(10**5, rng) ** 2).sum(axis=1)
    stray = (rng.normal(scale=3, size=(10**5, 3)) ** 2).sum(axis=1)
    for size, cut, half in zip(window.sizes, window.at(window.cut), (0, 1), strict=True):
        for pool, count in [(own[half::2], 45 * size), (stray[half::2], 5 * size)]:
            cell = np.searchsorted(cells.edges, pool[pool < cut][:count])
            counts += np.bincount(cell, minlength=len(cells.counts))
    expected = counts.sum() * cells.probabilities(repeated([0.7, 0.2, 0.1], 1))[0]
    used = expected > 5
    assert stats.chi2.sf(((counts - expected)[used] ** 2 / expected[used]).sum(), used.sum()) > 0.01


def test_replicates_follow_the_reference_at_its_parameters():
    window, rng = window_for(2, 0), np.random.default_rng(0)
    rows = np.flatnonzero(window.labels == 1)
    y = replicate_differences(window, Cells.of(window), repeated([1, 0, 0], 40), rows, rng)
    assert stats.kstest(y.ravel(), window.laws[1].cdf).pvalue > 0.01


@pytest.mark.parametrize("n_outliers", [0, 10])
def test_the_largest_y_has_the_pvalue_of_its_replicates(n_outliers):
    window, rng = window_for(2, n_outliers), np.random.default_rng(0)
    cells, parameters = Cells.of(window), repeated([0.8, 0.02, 0.002], 2000)
    y = replicate_differences(window, cells, parameters, np.arange(len(window.y)), rng)
    pvalue = predictive_table(window, cells, parameters, rng).loc["largest_y", "pvalue"]
    assert pvalue == pytest.approx((y.max(axis=1) >= window.y.max()).mean(), abs=0.04)
    assert y.max() <= window.cut + 1e-6


def test_importing_loads_no_pymc():
    code = "import sys, oclust_stats; oclust_stats.bayes; print({'pymc', 'arviz'} & {*sys.modules})"
    root = Path(ocs.__file__).parents[1]
    done = subprocess.run([sys.executable, "-c", code], cwd=root, capture_output=True, text=True)
    assert done.stdout.strip() == "set()"


@pytest.fixture
def result():
    return ocs.oclust(np.random.default_rng(0).normal(size=(40, 2)), 1, max_outliers=0)


@pytest.mark.parametrize("name", ["pymc", "arviz"])
def test_without_the_extra_the_error_says_how_to_install_it(result, monkeypatch, name):
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=r'pip install "\.\[bayes\]"'):
        ocs.bayes.posterior_check(result)


def test_refusals(result):
    with pytest.raises(TypeError, match="what oclust"):
        ocs.bayes.posterior_check(result.data)
    for options in [{"draws": 0}, {"tune": -1}, {"chains": 1}, {"rng": "a"}, {"progress": "no"}]:
        with pytest.raises(ocs.InputError, match=next(iter(options))):
            ocs.bayes.posterior_check(result, **options)


def test_factors_and_gaps_are_refused_by_name(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymc", None)  # a run that is accepted gets as far as this
    X = ocs.simulate.gaussian_clusters([80], 6, rng=0).data.copy()
    with pytest.raises(ocs.InputError, match="does not support n_factors"):
        ocs.bayes.posterior_check(ocs.oclust(X, 1, n_factors=1, max_outliers=0))
    X[0] = np.nan
    for missing in ("drop", "fit"):  # a row with no value is dropped, and leaves no gap
        with pytest.raises(ImportError):
            ocs.bayes.posterior_check(ocs.oclust(X, 1, missing=missing, max_outliers=0))
    X[1, 0] = np.nan
    with pytest.raises(ocs.InputError, match='does not support missing="fit"'):
        ocs.bayes.posterior_check(ocs.oclust(X, 1, missing="fit", max_outliers=0))


def mode_of(result):
    cells = Cells.of(TailWindow.of(result))
    mode = _laplace(partial(log_posterior, Likelihood(cells)), len(result.differences))[0]
    return np.exp(mode[0]), *expit(mode[1:])


@pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")
@pytest.mark.parametrize("n_outliers", [0, 300])
def test_t_clusters_keep_their_distances_and_trimming_hides_no_tail(n_outliers):
    X = stats.multivariate_t(shape=np.eye(3), df=4, seed=0).rvs(12_000)
    result = ocs.oclust(X, 1, family="t", max_outliers=n_outliers, gross=None, batch=100)
    result = result.select(n_outliers)
    window, fit = TailWindow.of(result), result.mixture
    residuals = X[result.labels == 0] - fit.means[0]
    distances = (residuals @ np.linalg.inv(fit.scales[0]) * residuals).sum(axis=1)
    np.testing.assert_allclose(window.distances(), distances, rtol=0.05, atol=0.02)
    np.testing.assert_allclose(window.differences(window.distances())[0], window.y, atol=0.01)
    assert mode_of(result)[1] == pytest.approx(0.25, abs=0.04)
    assert (fit.degrees_of_freedom > 5.5) == (n_outliers > 0)
    cells = Cells.of(window)
    at_reference = repeated([1, 1 / fit.degrees_of_freedom, 0], 1)
    np.testing.assert_allclose(cells.reference(), cells.probabilities(at_reference)[0], atol=1e-12)


@pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")
def test_under_powers_and_a_prior_the_family_is_centred_on_the_reference():
    X = np.random.default_rng(0).normal(size=(2000, 3))
    X[:1000, 0] += 9
    result = ocs.oclust(np.exp(X / 2), 2, powers="log", prior="auto", max_outliers=0)
    assert mode_of(result) == pytest.approx((1, 0, 0), abs=0.04)
    assert mode_of(ocs.oclust(np.exp(X / 2), 2, prior="auto", max_outliers=0))[1] > 0.1
