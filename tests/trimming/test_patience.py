"""``patience``: how far the sequential rule looks, and a path that is taken on when asked for."""

import pickle

import numpy as np
import pandas as pd
import pytest

import oclust_stats as ocs

pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")


def run(X, **options):
    return ocs.oclust(X, 1, **{"rule": "sequential", "gross": None, "max_outliers": 60, **options})


@pytest.fixture(scope="module")
def masked():
    """Two lone rows, and 30 together whose first members look ordinary."""
    X = np.random.default_rng(0).normal(size=(230, 2))
    X[200:] = X[200:] / 5 + [9, 0]
    X[:2] = [[0, 12], [0, -12]]
    return X


@pytest.mark.parametrize("patience", [1, 5, 15, 25, 40])
def test_the_count_is_that_of_a_naive_reading_of_the_whole_path(masked, patience):
    count, pvalues = 0, run(masked).path["tail_pvalue"]
    for step, pvalue in pvalues.items():
        if pvalue < 0.05 and step - count < patience:
            count = step + 1
    assert run(masked, patience=patience).n_outliers == count


def test_only_enough_patience_reaches_a_masked_group(masked):
    assert sorted(run(masked, patience=3).outliers) == [0, 1]
    assert set(run(masked, patience=50).outliers) >= set(range(200, 230))


def test_the_rest_of_the_path_is_measured_only_when_it_is_asked_for(masked):
    sizes = []
    result = run(masked, patience=3, measures={"n": lambda step: sizes.append(len(step.data)) or 0})
    assert "not reached" in str(result.summary())
    assert len(sizes) == 5
    assert len(result.path) == len(result.select("kl").path) == len(sizes) == 61


@pytest.mark.parametrize("batch", [1, 4])
@pytest.mark.parametrize("family", ["gaussian", "t"])
def test_a_path_that_is_taken_on_is_the_unbroken_one(masked, batch, family):
    options = {"patience": 3, "batch": batch, "family": family}
    short, whole = run(masked, **options), run(masked, rule="kl", **options)
    for result in (pickle.loads(pickle.dumps(short)), short):
        caveats = result.caveats
        assert result.removal_order.tolist() == whole.removal_order.tolist()
        assert result.counts == result.select("kuiper").counts == whole.counts
        assert result.select("kl").labels.tolist() == whole.labels.tolist()
        pd.testing.assert_frame_equal(result.path.loc[whole.path.index], whole.path, atol=1e-4)
        assert result.caveats == caveats


def test_a_count_beyond_the_bound_is_told_how_far_the_path_can_go(masked):
    with pytest.raises(ocs.InputError, match="from 0 to 60"):
        run(masked, patience=3).select(61)


@pytest.mark.parametrize("patience", [0, 2.5, "long"])
def test_a_wrong_patience_is_named(masked, patience):
    with pytest.raises((ocs.InputError, TypeError), match="patience"):
        run(masked, patience=patience)
