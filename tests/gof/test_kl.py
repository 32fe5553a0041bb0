import pickle

import numpy as np
import pytest
from scipy import stats

from oclust_stats.distributions import BetaMixture
from oclust_stats.gof import kl_divergence, kuiper_test

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def naive_kl(y, dist):
    edges = np.arange(min(0, np.floor(y.min())), max(100, np.ceil(y.max())) + 1)
    counts = np.histogram(-y, -edges[::-1])[0][::-1]  # mirrored, to close the bins on the right
    mass = np.diff(dist.cdf(edges))
    return stats.entropy(counts[mass > 0], mass[mass > 0]), counts[mass <= 0].sum()


@pytest.mark.parametrize(
    "dist",
    [
        stats.norm(2, 3),
        stats.cauchy(50, 20),
        stats.uniform(-2, 6),
        BetaMixture.from_parameters(1.5, [9, 30], [1, 3], [10, 31], [0.4, 0.6]),
    ],
)
@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("spread", [1, 4, 80])
def test_matches_a_bin_for_every_integer(dist, whole, spread):
    y = np.random.default_rng(spread).normal(3, spread, 300)
    y = y.round() if whole else y
    expected, n_unsupported = naive_kl(y, dist)
    divergence = kl_divergence(y, dist)
    assert divergence == pytest.approx(expected, rel=1e-12)
    assert divergence.n_unsupported == n_unsupported


@pytest.mark.parametrize("far", [1e18, -1e18, 1e300, np.inf, -np.inf])
def test_a_far_value_is_counted_and_left_out(far):
    dist = stats.gamma(2)
    y = dist.rvs(100, random_state=0)
    divergence = kl_divergence([*y, far], dist)
    assert divergence == pytest.approx(kl_divergence(y, dist))
    assert divergence.n_unsupported == 1


@pytest.mark.parametrize("shift", [1e12, -1e12])
def test_a_sample_far_from_zero(shift):
    y = shift + np.array([0.5, 1.5, 1.5, 3.5])
    assert kl_divergence(y, stats.uniform(shift, 4)) == pytest.approx(np.log(2) / 2)


def test_no_value_in_a_bin_with_mass():
    divergence = kl_divergence([7.5, 9.5], stats.uniform())
    assert (divergence, divergence.n_unsupported) == (np.inf, 2)


def test_result_is_a_frozen_picklable_float():
    divergence = pickle.loads(pickle.dumps(kl_divergence([0.5, 9], stats.uniform(0, 2))))
    assert isinstance(divergence, float)
    assert (divergence.statistic, divergence.n_unsupported) == (pytest.approx(np.log(2)), 1)
    with pytest.raises(AttributeError):
        divergence.n_unsupported = 0


@pytest.mark.parametrize("function", [kl_divergence, kuiper_test])
@pytest.mark.parametrize(
    ("y", "dist", "error", "message"),
    [
        ([], stats.norm(), ValueError, "one or more"),
        ([[1, 2], [3, 4]], stats.norm(), ValueError, "vector"),
        ([1, np.nan], stats.norm(), ValueError, "position 1"),
        (np.ma.array([1, 2], mask=[0, 1]), stats.norm(), ValueError, "masked"),
        (["a"], stats.norm(), ValueError, "real numbers"),
        ([1j], stats.norm(), ValueError, "real numbers"),
        ([1, 2], "norm", TypeError, "cdf method"),
        ([1, 2], stats.norm(0, -1), ValueError, "NaN"),
    ],
)
def test_refusals(function, y, dist, error, message):
    with pytest.raises(error, match=message):
        function(y, dist)
