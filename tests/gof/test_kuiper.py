import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from oclust_stats import gof
from oclust_stats.distributions import BetaMixture, LogBetaMixture
from oclust_stats.gof import _simulation, kuiper_test
from oclust_stats.gof._kuiper import KuiperNull, statistic_of_sorted


def kuiper_statistic(y, dist):
    return statistic_of_sorted(np.sort(y), dist)


class Uniform:
    """The standard uniform, which records how many points each call was given."""

    def __init__(self):
        self.calls = []

    def cdf(self, x):
        self.calls.append(len(x))
        return np.clip(x, 0, 1)


def naive_statistic(u):
    """Kuiper's V of each row of probabilities."""
    u = np.sort(u)
    n = u.shape[-1]
    return (np.arange(1, n + 1) / n - u).max(axis=-1) + (u - np.arange(n) / n).max(axis=-1)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    n=st.integers(1, 5000),
    seed=st.integers(0, 1000),
    stretch=st.sampled_from([0.01, 0.9, 1, 1, 1.1, 50]),
    decimals=st.sampled_from([1, 3, 15]),
)
def test_bounding_gives_exactly_the_naive_value(n, seed, stretch, decimals):
    y = ((np.random.default_rng(seed).random(n) - 0.5) * stretch + 0.5).round(decimals)
    assert kuiper_statistic(y, Uniform()) == naive_statistic(np.clip(y, 0, 1))


def test_statistic_is_the_sum_of_scipys_one_sided_ones():
    dist = LogBetaMixture.from_parameters(2.5, [20, 90], [3, 5], [22, 92], [0.2, 0.8])
    y = np.append(dist.rvs(3000, rng=0), [-np.inf, 1e18])
    sides = [stats.kstest(y, dist.cdf, alternative=side).statistic for side in ("less", "greater")]
    assert kuiper_statistic(y, dist) == sum(sides)


def test_a_perfect_fit_where_no_stretch_can_be_ruled_out():
    assert kuiper_statistic((np.arange(1000) + 0.5) / 1000, Uniform()) == pytest.approx(0.001)


def test_a_million_values_need_the_cdf_at_few():
    y, dist = np.random.default_rng(0).random(10**6), Uniform()
    assert kuiper_statistic(y, dist) == naive_statistic(y)
    assert len(dist.calls) <= 12
    assert sum(dist.calls) < 15_000


def test_monte_carlo_matches_the_exact_law_of_two_values():
    # V = 1/2 + |spacing - 1/2| is uniform between 1/2 and 1.
    result = kuiper_test([0.3, 0.4], Uniform(), n_resamples=99_999)
    assert result.statistic == pytest.approx(0.9)
    assert result.pvalue == pytest.approx(0.2, abs=0.005)


@pytest.mark.parametrize("method", ["monte-carlo", "asymptotic"])
def test_pvalues_are_calibrated(method):
    samples = np.random.default_rng(1).random((2000, 40))
    pvalues = [kuiper_test(y, Uniform(), method=method, n_resamples=9999).pvalue for y in samples]
    for alpha in (0.01, 0.05, 0.2):
        error = np.sqrt(alpha * (1 - alpha) / len(samples))
        assert np.mean(np.less_equal(pvalues, alpha)) == pytest.approx(alpha, abs=3.5 * error)


@pytest.mark.parametrize(("simulated", "n"), [(40, 30), (100, 75), (1000, 750), (5000, 5000)])
def test_one_null_serves_other_sizes(simulated, n):
    null = KuiperNull(simulated, n_resamples=9999, seed=0)
    rng = np.random.default_rng(n)
    pvalues = np.array([null.pvalue(naive_statistic(rng.random(n)), n) for _ in range(3000)])
    assert np.mean(pvalues <= 0.05) == pytest.approx(0.05, abs=0.015)
    assert np.mean(pvalues <= 0.5) == pytest.approx(0.5, abs=0.035)


def test_pvalues_stay_above_zero_and_at_most_one():
    far, even = np.full(2000, 7.0), (np.arange(50) + 0.5) / 50
    assert kuiper_test(far, Uniform(), n_resamples=99).pvalue == 0.01
    assert 0 < kuiper_test(far, Uniform(), method="asymptotic").pvalue < 1e-300
    for method in ("monte-carlo", "asymptotic"):
        assert kuiper_test(even, Uniform(), method=method).pvalue == 1
        assert kuiper_test([0.3], Uniform(), method=method).pvalue == 1


def test_the_seed_alone_decides_the_answer():
    y = np.random.default_rng(2).random(700)
    serial = kuiper_test(y, stats.uniform(), rng=4)
    _simulation._cache.clear()
    assert kuiper_test(y, stats.uniform(), rng=4, n_jobs=2) == serial
    assert len({kuiper_test(y, stats.uniform(), rng=seed).pvalue for seed in range(4)}) > 1
    assert pickle.loads(pickle.dumps(serial)) == serial
    with pytest.raises(dataclasses.FrozenInstanceError):
        serial.pvalue = 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "exact"}, "method must be"),
        ({"n_resamples": 0}, "at least 1"),
        ({"n_resamples": 10**7}, "asymptotic"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"rng": "a"}, "rng"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        kuiper_test(np.linspace(0, 1, 20_000), Uniform(), **options)


@pytest.mark.parametrize("kind", [BetaMixture, LogBetaMixture])
@pytest.mark.parametrize("p", [1, 2, 3, 10, 51, 400])
@pytest.mark.parametrize("rows", [32, 1000, 150_000])
def test_the_compiled_statistic_matches_the_plain_definition(kind, p, rows):
    b = np.array([1, 1.1, 1.3]) * rows / 2
    reference = kind.from_parameters(p / 2, b, [0, 0.5, 4], b + p / 2, [0.2, 0.3, 0.5])
    sample = reference.rvs(700, rng=p)
    for y in (sample, np.r_[sample, -50, 1e3, 1e12], np.round(sample), sample * 3, sample / 9):
        cdf, n = reference.cdf(np.sort(y)), len(y)
        expected = np.ptp(cdf - np.arange(n) / n) + 1 / n
        found = gof.statistic_against_reference(np.sort(y), reference)
        assert found == pytest.approx(expected, abs=1e-8)
