"""Mean-shift filtering, random swap and DBSCAN against plain versions."""

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

import oclust_stats as ocs
from oclust_stats.comparators import _neighbours, dbscan, mean_shift
from oclust_stats.comparators._swap import random_swap


@pytest.fixture(scope="module")
def noisy():
    sample = ocs.simulate.gaussian_clusters([100] * 4, 2, covariance="EII", separation=12, rng=3)
    return ocs.simulate.add_uniform_noise(sample.data, sample.labels, 30, rng=3)


def nearest(X, centres):
    distances = cdist(X, centres, "sqeuclidean")
    return distances.argmin(axis=1), distances.min(axis=1).sum()


def plain_kmeans(X, centres, n_iterations):
    for _ in range(n_iterations):
        labels = nearest(X, centres)[0]
        centres = [X[labels == g].mean(axis=0) if g in labels else c for g, c in enumerate(centres)]
    return np.array(centres)


@pytest.mark.parametrize(("n_neighbors", "n_shifts"), [(30, 3), (7, 1)])
def test_mean_shifts_match_a_plain_version(noisy, monkeypatch, n_neighbors, n_shifts):
    monkeypatch.setattr(_neighbours, "_PART_ROWS", 100)
    X = shifted = noisy[0]
    for _ in range(n_shifts):
        distances = cdist(shifted, shifted)
        np.fill_diagonal(distances, np.inf)
        shifted = shifted[distances.argsort(axis=1)[:, :n_neighbors]].mean(axis=1)
    moves = np.linalg.norm(shifted - X, axis=1)
    result = mean_shift(X, 4, n_neighbors=n_neighbors, n_shifts=n_shifts, n_swaps=20)
    np.testing.assert_allclose(result.estimates["moves"], moves, atol=1e-9)
    kept = moves <= moves.std(ddof=1)
    np.testing.assert_array_equal(result.labels >= 0, kept)
    labels, cost = nearest(X[kept], result.estimates["means"])
    np.testing.assert_array_equal(result.labels[kept], labels)
    assert result.estimates["inertia"] == pytest.approx(cost)


@pytest.mark.parametrize("p", [1, 2, 6])
def test_random_swap_matches_a_plain_version_trial_for_trial(p):
    X, start = np.random.default_rng(p).normal(size=(300, p)), np.arange(300) % 9
    rng, centres = np.random.default_rng(0), np.array([X[g::9].mean(axis=0) for g in range(9)])
    for _ in range(60):
        trial = centres.copy()
        trial[rng.integers(9)] = X[rng.integers(300)]
        trial = plain_kmeans(X, trial, 2)
        centres = trial if nearest(X, trial)[1] < nearest(X, centres)[1] else centres
    found = random_swap(X, start, 9, 60, np.random.default_rng(0))[0]
    np.testing.assert_allclose(found, plain_kmeans(X, centres, 100), atol=1e-12)


def test_swaps_leave_the_local_minimum_that_holds_kmeans():
    truth = np.repeat(np.arange(6), 40)
    X = np.random.default_rng(0).normal(size=(240, 2)) + np.c_[30 * truth, 0 * truth]
    stuck = np.r_[np.arange(40) % 2, np.minimum(truth[40:] + 1, 5)]

    def score(n_swaps):
        labels = random_swap(X, stuck, 6, n_swaps, np.random.default_rng(0))[1]
        return ocs.metrics.adjusted_rand_index(truth, labels)

    assert score(0) < 0.9
    assert score(200) == 1


def test_mean_shift_says_when_it_has_flagged_everything():
    with pytest.raises(ocs.TooFewRowsError, match="flagged 200 of 200 rows"):
        mean_shift(np.random.default_rng(0).normal(size=(200, 30)), 2)


def test_dbscan_matches_its_definition_at_the_knee(noisy):
    X, result = noisy[0], dbscan(noisy[0])
    distances = cdist(X, X)
    reach = np.sort(np.sort(distances, axis=1)[:, 19])
    along = np.linspace(0, 1, len(X)) - (reach - reach[0]) / np.ptp(reach)
    assert result.estimates["radius"] == pytest.approx(reach[along.argmax()])

    near = distances <= result.estimates["radius"]
    core = near.sum(axis=1) >= 20
    np.testing.assert_array_equal(result.estimates["core_rows"], np.flatnonzero(core))
    np.testing.assert_array_equal(result.labels < 0, ~near[:, core].any(axis=1))
    pieces = connected_components(near[core][:, core])[1]
    assert ocs.metrics.adjusted_rand_index(pieces, result.labels[core]) == 1


def test_dbscan_takes_a_radius(noisy):
    assert dbscan(noisy[0], radius=1e-3).n_outliers == len(noisy[0])
    assert dbscan(noisy[0], radius=1e6).n_outliers == 0


def test_dbscan_refuses_neighbour_lists_that_cannot_fit():
    with pytest.raises(ocs.LimitError, match="smaller radius"):
        dbscan(np.random.default_rng(0).normal(size=(20_000, 2)), radius=100)


def test_dbscan_on_repeated_rows():
    X = np.repeat([[0.0, 0], [5, 5]], 30, axis=0)
    with pytest.raises(ocs.InputError, match="Give a radius"):
        dbscan(X)
    assert dbscan(X, radius=1).n_clusters == 2
