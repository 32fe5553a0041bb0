import itertools
import math

import numpy as np
import pytest
from scipy.stats import entropy

from oclust_stats import metrics
from oclust_stats.errors import InputError

TRUTH, LABELS = np.random.default_rng(0).integers(-1, 3, (2, 40))
LABELS[:20] = TRUTH[:20]


def test_ari_by_counting_pairs():
    pairs = list(itertools.combinations(range(40), 2))
    a, b = (np.array([side[i] == side[j] for i, j in pairs]) for side in (TRUTH, LABELS))
    chance = a.sum() * b.sum() / len(pairs)
    expected = ((a & b).sum() - chance) / ((a.sum() + b.sum()) / 2 - chance)
    assert metrics.adjusted_rand_index(TRUTH, LABELS) == pytest.approx(expected)


def test_nmi_from_entropies():
    a, b, joint = (
        entropy(np.unique(x, return_counts=True)[1]) for x in (TRUTH, LABELS, 10 * TRUTH + LABELS)
    )
    expected = 2 * (a + b - joint) / (a + b)
    assert metrics.normalized_mutual_information(TRUTH, LABELS) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ([7, 7, 3, 3, 0, 0, 1, 1, -1], 0),
        ([0, 1, 2, 2, 2, 2, 3, 3, -1], 1),
        ([0, 0, 0, 0, 0, 0, 0, 0, -1], 3),
        ([0, 0, 1, 1, 2, 2, 3, 3, 4], 1),
        ([-1] * 9, 4),
    ],
)
def test_centroid_index(labels, expected):
    X, truth = [0, 1, 10, 11, 20, 21, 50, 51, 999], [0, 0, 1, 1, 2, 2, 3, 3, -1]
    assert metrics.centroid_index(X, truth, labels) == expected
    assert metrics.centroid_index(X, labels, truth) == expected


def test_rates():
    truth, labels = [-1, -1, -1, 0, 0, 1, 1], [-1, -1, 0, -1, 0, 1, 1]
    assert metrics.true_positive_rate(truth, labels) == 2 / 3
    assert metrics.false_positive_rate(truth, labels) == 1 / 4
    assert math.isnan(metrics.true_positive_rate([0, 1], [0, -1]))


def test_dropped_rows_are_left_out():
    X = np.random.default_rng(1).normal(size=(40, 2))
    longer = metrics.scores(np.r_[[[np.nan, 1]], X], np.r_[-1, TRUTH], np.r_[-2, LABELS])
    assert longer == metrics.scores(X, TRUTH, LABELS)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([0], "1 entries for 2 rows"),
        (["a", "b"], "whole numbers"),
        ([0.5, 1], "whole numbers"),
        ([-3, 1], "whole numbers"),
        ([[0, 1]], "shape"),
        ([-2, -2], "no row"),
    ],
)
def test_bad_labels(labels, message):
    with pytest.raises(InputError, match=message):
        metrics.adjusted_rand_index([0, 1], labels)
