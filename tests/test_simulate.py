import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from oclust_stats.datasets import load_wine
from oclust_stats.errors import InputError
from oclust_stats.simulate import add_far_outliers, add_uniform_noise, gaussian_clusters

MODELS = ["EII", "VII", "EEI", "VEI", "EVI", "VVI", "EEE"]
MODELS += ["VEE", "EVE", "VVE", "EEV", "VEV", "EVV", "VVV"]


def simplest_model(covariances):
    p = covariances.shape[1]
    volumes = np.linalg.det(covariances) ** (1 / p)
    unit = covariances / volumes[:, None, None]
    volume = "E" if np.allclose(volumes, volumes[0]) else "V"
    if np.allclose(unit, np.eye(p)):
        return volume + "II"
    shapes = np.linalg.eigvalsh(unit)
    shape = "E" if np.allclose(shapes, shapes[0]) else "V"
    if np.allclose(unit * (1 - np.eye(p)), 0):
        return volume + shape + "I"
    return volume + shape + ("E" if np.allclose(unit @ unit[0], unit[0] @ unit) else "V")


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("p", [2, 5])
def test_covariances_obey_the_model_and_no_simpler_one(model, p):
    sample = gaussian_clusters([5, 6, 7], p, covariance=model, rng=p)
    assert simplest_model(sample.covariances) == model
    assert np.linalg.cond(sample.covariances).max() < 9.01
    assert np.bincount(sample.labels).tolist() == [5, 6, 7]


@pytest.mark.parametrize(("n_clusters", "p"), [(2, 1), (6, 1), (3, 2), (50, 2), (4, 13)])
def test_separation(n_clusters, p):
    sample = gaussian_clusters([2] * n_clusters, p, separation=4)
    gaps = []
    for pair in itertools.combinations(range(n_clusters), 2):
        line = np.subtract(*sample.means[list(pair)])
        u = line / np.linalg.norm(line)
        gaps.append(line @ u / np.mean([np.sqrt(u @ sample.covariances[g] @ u) for g in pair]))
    assert min(gaps) == pytest.approx(4)


@pytest.mark.parametrize(("df", "law"), [(None, stats.chi2(3, scale=1 / 3)), (4, stats.f(3, 4))])
def test_rows_follow_the_stated_parameters(df, law):
    sample = gaussian_clusters([4000, 4000], 3, df=df)
    for g in range(2):
        inverse = np.linalg.inv(sample.covariances[g])
        d = cdist(sample.data[sample.labels == g], sample.means[[g]], "mahalanobis", VI=inverse)
        assert stats.kstest(d.ravel() ** 2 / 3, law.cdf).pvalue > 0.001


def test_seeds():
    first, again, other = (gaussian_clusters(9, 2, rng=seed).data for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).all()


@pytest.mark.parametrize(
    ("n", "count"), [(3000, 210), (5250, 368), (7500, 525), (5000, 350), (6500, 455), (1024, 72)]
)
def test_seven_percent_gives_the_papers_counts(n, count):
    _, labels = add_uniform_noise(np.arange(n), np.zeros(n), 0.07)
    assert labels.tolist() == [0] * n + [-1] * count


def test_noise_fills_the_papers_box():
    # The mean is 2, and the farthest value is 4 away.
    X, _ = add_uniform_noise([0, 0, 6], [0, 0, 0], 3000)
    assert stats.kstest(X[3:, 0], stats.uniform(-6, 16).cdf).pvalue > 0.001


@pytest.mark.parametrize("add", [add_uniform_noise, add_far_outliers])
@pytest.mark.parametrize("count", [0, 12])
def test_frames_keep_their_rows_and_columns(add, count):
    wine = load_wine()
    X, labels = add(wine.data, wine.labels, count)
    assert X[:178].equals(wine.data)
    assert len(X) == len(labels) == 178 + count


@pytest.mark.parametrize("tight", [False, True])
@pytest.mark.parametrize("p", [1, 2, 13])
def test_far_outliers_are_far_from_every_cluster(tight, p):
    sample = gaussian_clusters([50] * 3, p)
    X, labels = add_far_outliers(sample.data, sample.labels, 20, distance=8, tight=tight)
    far = X[labels == -1]
    for g in range(3):
        rows = X[labels == g]
        metric = {"metric": "mahalanobis", "VI": np.linalg.inv(np.atleast_2d(np.cov(rows.T)))}
        assert cdist(far, [rows.mean(axis=0)], **metric).min() >= 8
        assert (cdist(far, far, **metric).max() < 3) == tight


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gaussian_clusters([], 2), "at least 1"),
        (lambda: gaussian_clusters([5], 2, covariance="vvv"), "Did you mean 'VVV'"),
        (lambda: gaussian_clusters([5], 2, df=0), "df"),
        (lambda: gaussian_clusters([10**10], 2), "limit"),
        (lambda: add_uniform_noise([1, 2], [0, 0], 1.5), "n_noise"),
        (lambda: add_uniform_noise([1, 2], [0], 1), "labels"),
        (lambda: add_far_outliers(np.eye(3), [0, 0, 0], 1), "3 rows for 3 columns"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()
