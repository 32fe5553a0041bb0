import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import oclust_stats as ocs
from oclust_stats.assumptions import separation_index

REFERENCE = Path(__file__).parents[1] / "reference" / "separation.json"


@pytest.fixture
def sample():
    return ocs.simulate.gaussian_clusters([30, 40, 50], 2, separation=4, rng=3)


def test_wine_matches_cluster_generation():
    wine = ocs.datasets.load_wine()
    X = wine.data[["Alcohol", "Malic", "Flavanoids", "Intensity"]]
    expected = json.loads(REFERENCE.read_text())["index"]
    np.testing.assert_allclose(separation_index(X, wine.labels), expected, atol=1e-6)


@pytest.mark.parametrize("alpha", [0.05, 0.3])
def test_it_is_the_best_of_all_directions(sample, alpha):
    angles = np.linspace(0, np.pi, 20_000)
    projected = sample.data @ [np.cos(angles), np.sin(angles)]
    first, second = projected[sample.labels == 0], projected[sample.labels == 2]
    shift = np.abs(first.mean(axis=0) - second.mean(axis=0))
    reach = norm.isf(alpha / 2) * (first.std(axis=0, ddof=1) + second.std(axis=0, ddof=1))
    index = separation_index(sample.data, sample.labels, alpha=alpha)
    assert index.loc[0, 2] == pytest.approx(((shift - reach) / (shift + reach)).max(), abs=1e-7)


def test_units_names_and_left_out_rows_change_nothing(sample):
    X = np.vstack([sample.data @ [[1, 2], [0.5, -1]] * [1e-9, 1e9] + [0, 1e12], [[np.nan, 0]]])
    expected = separation_index(sample.data, sample.labels)
    pd.testing.assert_frame_equal(separation_index(X, [*sample.labels, -2]), expected)
    named = separation_index(sample.data, np.array(["c", "b", "a"])[sample.labels])
    assert named.loc["a", "b"] == pytest.approx(expected.loc[2, 1])


def test_one_cluster_equal_centres_and_a_cluster_without_spread():
    assert separation_index([1.0, 2.0], [0, 0]).to_numpy().tolist() == [[-1]]
    assert separation_index([-1.0, 1, -5, 5], [0, 0, 1, 1]).loc[0, 1] == pytest.approx(-1)
    z = norm.isf(0.025)
    index = separation_index([0.0, 0, 9, 10, 11], [0, 0, 1, 1, 1])
    assert index.loc[0, 1] == pytest.approx((10 - z) / (10 + z))


@pytest.mark.parametrize(
    ("X", "labels", "options", "message"),
    [
        ([1.0, 2, 3], [0, 0, 1], {}, "Cluster 1 has one row"),
        ([1.0, 2, 3], [0, 0], {}, "one label a row"),
        ([1.0, np.nan, 3], [0, 0, 0], {}, "missing"),
        (np.eye(4), [0, 0, 1, 1], {}, "Clusters 0 and 1 have a singular"),
        ([1.0, 2], [0, 0], {"alpha": 5}, "alpha must be"),
        (np.arange(600.0), np.arange(600), {}, "600 clusters"),
    ],
)
def test_refusals(X, labels, options, message):
    with pytest.raises(ocs.InputError, match=message):
        separation_index(X, labels, **options)
