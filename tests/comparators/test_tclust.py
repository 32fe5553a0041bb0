"""TCLUST against brute force and the conditions that define its solution."""

from itertools import combinations

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import oclust_stats as ocs
from oclust_stats.comparators import trimmed_clusters
from oclust_stats.comparators._tclust import restrict


@pytest.fixture(scope="module")
def noisy():
    sample = ocs.simulate.gaussian_clusters([150, 100, 50], 3, separation=5, rng=4)
    return ocs.simulate.add_uniform_noise(sample.data, sample.labels, 20, rng=4)


@pytest.mark.parametrize("ratio", [1, 3, 12, 1000])
@pytest.mark.parametrize("seed", range(5))
def test_no_threshold_on_a_grid_beats_the_restricted_eigenvalues(ratio, seed):
    rng = np.random.default_rng(seed)
    spectra, sizes = np.exp(3 * rng.normal(size=(4, 3))), rng.integers(1, 100, 4).astype(float)
    spectra[0, 0] *= seed % 2  # a singular cluster

    def loss(values):
        return (np.log(values) + spectra / values).sum(axis=-1) @ sizes

    found = restrict(spectra, sizes, ratio)
    grid = np.geomspace(1e-6, 1e6, 20_000)[:, None, None]
    assert found.max() <= ratio * found.min() * (1 + 1e-12)
    assert loss(found) <= loss(np.clip(spectra, grid, ratio * grid)).min() + 1e-9


@pytest.mark.parametrize("ratio", [1, 2, 1e6])
def test_the_solution_is_a_fixed_point_of_the_concentration_step(noisy, ratio):
    X = noisy[0]
    result = trimmed_clusters(X, 3, trim=0.07, eigenvalue_ratio=ratio)
    found = result.estimates
    parts = zip(found["weights"], found["means"], found["covariances"], strict=True)
    terms = np.column_stack([np.log(w) + multivariate_normal(m, S).logpdf(X) for w, m, S in parts])
    expected = terms.argmax(axis=1)
    expected[np.argsort(terms.max(axis=1))[:23]] = -1  # 7% of 320, rounded up
    np.testing.assert_array_equal(result.labels, expected)
    assert found["objective"] == pytest.approx(terms.max(axis=1)[expected >= 0].sum())

    groups = [X[expected == g] for g in range(3)]
    np.testing.assert_allclose(found["means"], [group.mean(axis=0) for group in groups])
    np.testing.assert_allclose(found["weights"], [len(group) / 297 for group in groups])
    spectra = np.linalg.eigvalsh(found["covariances"])
    assert found["restricted"] == (ratio < 1e6)
    if found["restricted"]:
        assert spectra.max() / spectra.min() == pytest.approx(ratio)
    else:
        np.testing.assert_allclose(found["covariances"], [np.cov(g.T, ddof=0) for g in groups])


def test_one_free_cluster_is_the_minimum_covariance_determinant():
    X = np.random.default_rng(0).standard_t(2, size=(14, 2))
    best = min(combinations(range(14), 11), key=lambda s: np.linalg.det(np.cov(X[list(s)].T)))
    result = trimmed_clusters(X, 1, trim=3 / 14, eigenvalue_ratio=1e9)
    assert tuple(np.flatnonzero(result.labels == 0)) == best


@pytest.mark.parametrize(("trim", "count"), [(0, 0), (0.05, 5), (0.07, 7), (0.071, 8)])
def test_the_count_is_the_share_rounded_up(trim, count):
    assert trimmed_clusters(ocs.datasets.blue_crabs().data, 2, trim=trim).n_outliers == count


def test_the_default_start_is_as_good_as_the_truth(noisy):
    X, truth = noisy
    from_truth = trimmed_clusters(X, 3, init=truth).estimates["objective"]
    assert trimmed_clusters(X, 3).estimates["objective"] >= from_truth - 1e-9


def test_an_emptied_cluster_warns():
    X = np.random.default_rng(0).normal(size=(200, 2))
    start = np.zeros(200, int)
    start[np.argmin((X**2).sum(axis=1))] = 1
    with pytest.warns(ocs.SmallClusterWarning, match="only 1 of the 2"):
        result = trimmed_clusters(X, 2, init=start, eigenvalue_ratio=1)
    assert result.n_clusters == len(result.estimates["means"]) == 1


def test_kept_rows_that_coincide_are_refused():
    X = np.r_[np.ones(97), 2, 3, 4]
    with pytest.raises(ocs.CollapseError, match="Trim less"):
        trimmed_clusters(X, 1, trim=0.1)
