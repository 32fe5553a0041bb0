"""A part that fails is named with its step, and the steps before it are kept."""

import pickle

import families
import numpy as np
import pytest
from laplace_model import LaplaceModel
from scipy import stats
from sklearn.cluster import KMeans
from sklearn.mixture import GaussianMixture

import oclust_stats as ocs

pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")

X = families.table(lambda rng, shape: rng.normal(size=shape), size=40, gap=8)
N, OPTIONS = len(X), {"max_outliers": 6, "gross": None}
FAULTS = {
    "ZeroDivisionError": lambda value: 1 // 0,
    "NaN": lambda value: value * np.nan,
    "shape": lambda value: np.stack([value] * 3),
}
every_fault = pytest.mark.parametrize("fault", FAULTS)


def failure(**part):
    with pytest.raises(ocs.PartError) as caught:
        ocs.oclust(X, 2, **OPTIONS, **part)
    return caught.value


def assert_keeps(error, name, fault, step, sound):
    for word in (name, fault, f"At step {step}:"):
        assert word in str(error)
    assert error.step == step
    assert error.result.path["loglik"].tolist() == sound.path["loglik"].loc[: step - 1].tolist()


@every_fault
def test_a_measure(fault):
    def late(step):
        return FAULTS[fault](1.0) if step.n_removed == 3 else 1.0

    error = failure(measures={"late": late})
    assert_keeps(error, "measures['late']", fault, 3, ocs.oclust(X, 2, **OPTIONS))
    assert isinstance(error.__cause__, ZeroDivisionError) == (fault == "ZeroDivisionError")


@every_fault
def test_a_rule(fault):
    def mine(path):
        return FAULTS[fault](2)

    error, sound = failure(rule=mine), ocs.oclust(X, 2, **OPTIONS)
    assert "rule=mine" in str(error)
    assert fault in str(error)
    assert error.result.path.equals(sound.path)
    with pytest.raises(ocs.PartError, match=f"rule=mine.*{fault}"):
        sound.select(mine)


@pytest.mark.parametrize("count", [-1, 7, 2.5, True, None, "kl"])
def test_a_rule_must_give_a_step_of_the_path(count):
    assert "rule=<lambda>" in str(failure(rule=lambda path: count))


@every_fault
def test_a_family(fault):
    class Spoiled:
        def __init__(self, sound):
            self.logpdf, self.rvs = lambda rows: FAULTS[fault](sound.logpdf(rows)), sound.rvs

    def mine(rows, weights):
        sound = families.gaussian(rows, weights)
        return Spoiled(sound) if N // 2 < len(rows) < N - 3 else sound

    sound = ocs.oclust(X, 2, family=families.gaussian, **OPTIONS)
    assert_keeps(failure(family=mine), "family=mine", fault, 3, sound)  # its refits lack a 4th row


@every_fault
def test_a_fitter(fault):
    class Mine(GaussianMixture):
        def fit(self, rows):
            self.n_rows_ = len(rows)
            return super().fit(rows)

        def score_samples(self, rows):
            scores = super().score_samples(rows)
            return FAULTS[fault](scores) if self.n_rows_ < N - 3 and len(rows) > 1 else scores

    sound = ocs.oclust(X, 2, fitter=GaussianMixture(2), **OPTIONS)
    assert_keeps(failure(fitter=Mine(2)), "fitter=Mine", fault, 3, sound)


@every_fault
def test_a_models_own_differences(fault):
    class Mine(LaplaceModel):
        def __init__(self, fails_at):
            self.fails_at = fails_at

        def fit(self, data, start):
            fit = super().fit(data, start)
            y = -np.logaddexp.reduce(fit.log_joint(data), axis=1)
            fit.differences = lambda: FAULTS[fault](y) if len(y) == N - self.fails_at else y
            return fit

    sound = ocs.oclust(X, 2, family=Mine(99), **OPTIONS)
    assert_keeps(failure(family=Mine(3)), "family=Mine", fault, 3, sound)


def test_a_part_that_fails_at_once_leaves_no_result():
    error = failure(family=lambda rows, weights: rows.mean(axis=0))
    assert "has no logpdf" in str(error)
    assert (error.step, error.result) == (0, None)


def fails_late(step):
    return [0, 0][step.n_removed]


def test_the_error_crosses_processes_with_its_steps():
    error = failure(measures={"late": fails_late})
    back = pickle.loads(pickle.dumps(error))
    assert (str(back), back.step, len(back.result.path)) == (str(error), 2, 2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"family": stats.multivariate_normal()}, "must be a function"),
        ({"family": GaussianMixture(2)}, "given as fitter"),
        ({"fitter": KMeans(2)}, "predict_proba"),
        ({"fitter": GaussianMixture(3)}, "n_components=3"),
        ({"fitter": GaussianMixture(2), "family": families.gaussian}, "fitter"),
        ({"family": families.gaussian, "covariance": "EEE"}, "covariance"),
        ({"family": families.gaussian, "prior": "auto"}, "prior"),
        ({"family": families.gaussian, "n_factors": 1}, "n_factors"),
        ({"family": families.gaussian, "n_clusters": [2, 3]}, "n_clusters"),
        ({"measures": len}, "dictionary"),
        ({"measures": {"kl": len}}, "'kl'"),
        ({"measures": {"mine": 3}}, "function"),
    ],
)
def test_a_part_that_cannot_work_is_refused_by_name(options, words):
    with pytest.raises((ocs.InputError, TypeError), match=words):
        ocs.oclust(X, **{"n_clusters": 2} | options)


def test_gaps_are_refused_by_name():
    gappy = np.r_[X, [[np.nan, 1]]]
    with pytest.raises(ocs.InputError, match=r'missing="fit".*family=gaussian'):
        ocs.oclust(gappy, 2, family=families.gaussian, missing="fit")
    assert (
        ocs.oclust(gappy, 2, family=families.gaussian, missing="drop", **OPTIONS).labels[-1] == -2
    )
