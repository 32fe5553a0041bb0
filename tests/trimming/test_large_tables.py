"""The paths of large tables, with whatever short cuts they take, against paths that take none."""

import pickle

import numpy as np
import pandas as pd
import pytest
from interfaces import fitted
from naive import touching

import oclust_stats as ocs

pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.errors.OclustWarning")

EXACTLY = {
    "worst": lambda step: step.data.index[step.differences.argmax()],
    "full_kl": lambda step: ocs.gof.kl_divergence(step.differences, step.reference),
}


def table(p, separation=5, noise=20):
    sample = ocs.simulate.gaussian_clusters([350, 400, 450], p, separation=separation, rng=p)
    return ocs.simulate.add_uniform_noise(sample.data, sample.labels, noise, rng=p)[0]


@pytest.mark.parametrize(
    ("model", "p"), [("VVV", 2), ("VVV", 8), ("VVV", 16), ("EEE", 5), ("VVI", 4)]
)
def test_short_cuts_change_no_candidate_and_no_count(model, p):
    X, options = table(p), {"covariance": model, "max_outliers": 110}
    quick, slow = (ocs.oclust(X, 3, measures=m, **options) for m in (None, EXACTLY))
    assert quick.n_outliers == slow.path["full_kl"].idxmin()
    np.testing.assert_array_equal(quick.path["candidate"], slow.path["worst"])
    pd.testing.assert_frame_equal(quick.path, slow.path[quick.path.columns])
    errors = np.abs(quick.path["kl"] / slow.path["full_kl"] - 1)
    assert errors.median() < 1e-3
    assert errors[quick.n_outliers] < 1e-4
    assert errors.max() < 0.15


def test_kuipers_closest_step_is_the_same_when_it_is_selected_later():
    X = table(2, separation=2.5)
    quick = ocs.oclust(X, 3, max_outliers=120)
    assert quick.counts["kuiper"] is None
    closest = quick.select("kuiper")
    slow = ocs.oclust(X, 3, max_outliers=120, rule="kuiper")
    assert closest.n_outliers == slow.n_outliers


@pytest.mark.parametrize("gap", [5, 15])
def test_short_cuts_under_common_axes_seldom_change_a_candidate(gap):
    X, labels = touching(360, 8, gap, seed=0)
    X[:3] *= 3
    options = {"max_outliers": 40, "gross": None, "standardize": False}
    quick = ocs.oclust(X, 3, covariance="VVE", init=labels, **options)
    fit, divergences, shortfalls = fitted(X, labels, "VVE", tolerance=1e-9), [], []
    for candidate in quick.path["candidate"]:
        y = fit.differences()
        shortfalls.append(y.max() - y[fit.data.numbers == candidate].item())
        divergences.append(ocs.gof.kl_divergence(y, fit.law()))
        fit = fit.model.fit(fit.data.without([candidate]), fit)
    # No estimate foresees that a row's absence sends round clusters' axes to another maximum.
    assert np.count_nonzero(shortfalls) <= 2
    assert max(shortfalls) < 0.5
    assert divergences[quick.n_outliers] < 1.05 * min(divergences)


def stopped_at(n_removed, X, monkeypatch, **options):
    """The result that Ctrl-C leaves, if it is pressed as the bar shows this step."""

    def update(bar, n_more):
        bar.n += n_more
        if bar.n == n_removed:
            raise KeyboardInterrupt

    monkeypatch.setattr("tqdm.tqdm.update", update)
    with pytest.raises(ocs.Interrupted) as stopped:
        ocs.oclust(X, 3, progress=True, **options)
    return stopped.value.result


def assert_resumes(early, whole):
    assert len(early.path) < len(whole.path)
    resumed = pickle.loads(pickle.dumps(early)).select("kl")
    pd.testing.assert_frame_equal(resumed.path, whole.path, rtol=1e-9)
    np.testing.assert_array_equal(resumed.labels, whole.labels)


@pytest.mark.parametrize(("p", "stop"), [(6, 70), (6, 81), (16, 93)])
def test_a_stored_path_resumes_from_any_step(p, stop, monkeypatch):
    whole = ocs.oclust(table(p), 3, max_outliers=110, n_jobs=2)
    assert_resumes(stopped_at(stop, table(p), monkeypatch, max_outliers=110), whole)


@pytest.mark.parametrize("gap", [5, 15])
def test_a_stored_path_under_common_axes_resumes(gap, monkeypatch):
    X, labels = touching(360, 8, gap, seed=0)
    options = {"covariance": "VVE", "init": labels, "max_outliers": 60, "gross": None}
    assert_resumes(stopped_at(43, X, monkeypatch, **options), ocs.oclust(X, 3, **options))


def test_a_path_of_touching_clusters_resumes_where_kuipers_rule_stopped_it():
    X = np.r_[touching(400, 2, 5)[0], [[0, 5], [3, -5], [7, 5.5]]]
    options = {"max_outliers": 25, "gross": None}
    assert_resumes(ocs.oclust(X, 3, rule="kuiper", **options), ocs.oclust(X, 3, **options))
