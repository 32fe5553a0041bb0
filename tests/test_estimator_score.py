"""``OCLUST.score`` is a log-density, so cross-validation can compare any two fits."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import trapezoid
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold

import oclust_stats as ocs

pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")


def noisy(seed, p=2):
    sample = ocs.simulate.gaussian_clusters([80] * 3, p, rng=seed)
    return np.asarray(ocs.simulate.add_uniform_noise(sample.data, sample.labels, 15, rng=seed)[0])


def search(X, grid, **options):
    folds = KFold(3, shuffle=True, random_state=0)
    return GridSearchCV(ocs.OCLUST(**options), grid, cv=folds, error_score="raise").fit(X)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_grid_search_finds_the_number_of_clusters_despite_noise(seed):
    found = search(noisy(seed, p=3), {"n_clusters": [1, 2, 3, 5]}, max_outliers=25)
    assert found.best_params_ == {"n_clusters": 3}


def test_a_grid_search_prefers_the_true_model_and_trimming_to_none():
    grid = {"covariance": ["EII", "VVV"], "max_outliers": [0, 25]}
    found = search(noisy(2, p=3), grid, n_clusters=3, gross=None)
    assert found.best_params_ == {"covariance": "VVV", "max_outliers": 25}


def test_the_score_is_the_log_of_a_density():
    X = np.r_[np.random.default_rng(0).normal(50, 7, 60), 110, 125][:, None]
    model = ocs.OCLUST(1, rule="sequential").fit(X)
    angles = np.linspace(-1.57, 1.57, 401)
    density = np.exp([model.score([[x]]) for x in 50 + 20 * np.tan(angles)])
    assert model.n_outliers_ == 2
    assert trapezoid(density * 20 / np.cos(angles) ** 2, angles) == pytest.approx(1, abs=1e-3)
    assert model.score(X[:2]) == pytest.approx((model.score(X[:1]) + model.score(X[1:2])) / 2)


def test_the_score_is_in_the_units_of_the_table_whatever_standardize_is():
    X, units = noisy(3), np.array([1000, 0.5])
    options = {"n_clusters": 3, "rule": "sequential", "max_outliers": 25}
    score = ocs.OCLUST(**options).fit(X).score(X)
    for standardize in (True, False):
        model = ocs.OCLUST(**options, standardize=standardize).fit(X * units)
        assert model.score(X * units) == pytest.approx(score - np.log(500), abs=1e-6)


def test_a_far_row_costs_two_models_the_same():
    X = noisy(4)
    fits = [ocs.OCLUST(3, covariance=name, max_outliers=25).fit(X) for name in ("EII", "VVV")]
    costs = [fit.score([[1e100, -1e9]]) - np.log(fit.n_outliers_ + 1) for fit in fits]
    assert -1000 < costs[0] == pytest.approx(costs[1])


def test_missing_rows_and_dependent_columns_are_left_out_as_in_the_fit():
    frame = pd.DataFrame(noisy(5), columns=["a", "b"])
    with pytest.raises(NotFittedError):
        ocs.OCLUST().score(frame)
    plain = ocs.OCLUST(3, max_outliers=25).fit(frame)
    wider = frame.assign(twice=2 * frame.a)[["a", "twice", "b"]].reindex(range(len(frame) + 1))
    model = ocs.OCLUST(3, max_outliers=25, missing="drop").fit(wider)
    assert model.score(wider) == pytest.approx(plain.score(frame))
    with pytest.raises(ocs.InputError, match="nothing to score"):
        model.score(wider.tail(1))
    with pytest.raises(ocs.InputError, match="missing"):
        plain.score(wider[["a", "b"]])
