"""The distributions as objects: values, shapes, refusals, and use in other libraries."""

import copy
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from oclust_stats.distributions import (
    BetaMixture,
    LogBetaMixture,
    ShiftedScaledBeta,
    ShiftedScaledLogBeta,
    WarpedMixture,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PARAMETERS = ([1.5, 3.0], [20.0, 9.0], [2.0, 4.5], [22.0, 12.0], [0.3, 0.7])
EXAMPLES = [
    ShiftedScaledBeta(1.5, 20, 2, 22),
    ShiftedScaledLogBeta(1, 9, -3, 12),
    BetaMixture.from_parameters(*PARAMETERS),
    LogBetaMixture.from_parameters(*PARAMETERS),
    WarpedMixture(LogBetaMixture.from_parameters(*PARAMETERS), [3, 4.5, 9], [2.5, 4.5, 7]),
]
FUNCTIONS = ["pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf"]


@pytest.fixture(params=EXAMPLES, ids=lambda dist: type(dist).__name__)
def dist(request):
    return request.param


@pytest.mark.parametrize("shapes", [(1.5, 20), (1, 7), (0.5, 0.5), (3, 1), (1, 1)])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_beta_matches_scipy(shapes, name):
    x = np.linspace(-0.25, 1.25, 25) if name in ("ppf", "isf") else np.linspace(0, 12, 25)
    ours, theirs = ShiftedScaledBeta(*shapes, 2, 8), stats.beta(*shapes, 2, 8)
    assert_allclose(getattr(ours, name)(x), getattr(theirs, name)(x), rtol=1e-11, atol=1e-14)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_shapes_and_nan(dist, name):
    function = getattr(dist, name)
    x = np.array([[0.1, 0.9, np.nan], [3, 6, 50]])
    x.flags.writeable = False
    assert isinstance(function(0.5), float)
    assert function([]).shape == (0,)
    assert np.isnan(function(np.nan))
    assert_array_equal(function(x), [[function(value) for value in row] for row in x])


def test_ends_of_the_support(dist):
    low, high = dist.support()
    points = [-np.inf, low - 1, low, high, high + 1, np.inf]
    assert_array_equal(dist.cdf(points), [0, 0, 0, 1, 1, 1])
    assert_array_equal(dist.sf(points), [1, 1, 1, 0, 0, 0])
    assert_array_equal(dist.logsf(points), [0, 0, 0, -np.inf, -np.inf, -np.inf])
    assert_array_equal(dist.pdf([-np.inf, low - 1, high + 1, np.inf]), 0)
    assert_array_equal(dist.ppf([0, 1, -0.1, 1.1]), [low, high, np.nan, np.nan])
    assert_array_equal(dist.isf([0, 1]), [high, low])


def test_moments_match_the_density(dist):
    def expect(function):
        ends = dist.support()[0], dist.isf(1e-18)
        kinks = [2.5, 4.5, 7, 16.5]
        return integrate.quad(lambda y: function(y) * dist.pdf(y), *ends, points=kinks)[0]

    mean = expect(lambda y: y)
    m2, m3, m4 = (expect(lambda y, k=k: (y - mean) ** k) for k in (2, 3, 4))
    assert_allclose(dist.stats("mvsk"), [mean, m2, m3 / m2**1.5, m4 / m2**2 - 3], rtol=1e-7)
    assert_allclose([dist.std(), dist.moment(3)], [m2**0.5, expect(lambda y: y**3)], rtol=1e-7)
    assert dist.stats() == (dist.mean(), dist.var())
    assert dist.stats("v") == dist.var()
    assert dist.cdf(dist.median()) == pytest.approx(0.5)


def test_random_values(dist):
    assert stats.kstest(dist.rvs(20_000, rng=1), dist.cdf).pvalue > 0.001
    assert dist.rvs((2, 3), 5).shape == (2, 3)
    assert isinstance(dist.rvs(rng=5), float)
    assert_array_equal(dist.rvs(4, 5), dist.rvs(size=4, random_state=5))
    assert dist.rvs(4, random_state=np.random.RandomState(0)).shape == (4,)
    with pytest.raises(TypeError, match="two names"):
        dist.rvs(4, 1, random_state=1)


def test_random_values_where_one_minus_w_underflows():
    dist = ShiftedScaledLogBeta(2.5, 0.001)
    assert stats.kstest(dist.rvs(5000, rng=2), dist.cdf).pvalue > 0.001


def test_probability_plots(dist):
    from matplotlib.figure import Figure
    from statsmodels.graphics.gofplots import qqplot

    y = dist.rvs(2000, rng=3)
    _, (slope, _, correlation) = stats.probplot(y, dist=dist)
    assert slope == pytest.approx(1, abs=0.1)
    assert correlation > 0.99
    for line in ("45", "q"):
        axes = Figure().subplots()
        qqplot(y, dist=dist, line=line, ax=axes)
        assert_allclose(dist.cdf(axes.lines[0].get_xdata()), np.arange(1, 2001) / 2001)


def test_is_a_value(dist):
    stored = pickle.dumps(dist)
    assert b"distributions._" not in stored
    for twin in (pickle.loads(stored), copy.deepcopy(dist), eval(repr(dist))):
        assert twin == dist
        assert hash(twin) == hash(dist)
        assert twin.cdf(6) == dist.cdf(6)
    assert EXAMPLES.count(dist) == 1
    assert ShiftedScaledBeta(1, 2) != ShiftedScaledLogBeta(1, 2)
    with pytest.raises(AttributeError, match="immutable"):
        dist.a = 3
    with pytest.raises(AttributeError, match="immutable"):
        del dist.a


def test_a_mixture_owns_its_arrays():
    b, weights = np.array([5.0, 6.0]), np.array([0.25, 0.75])
    mixture = BetaMixture.from_parameters(1, b, 0, 2, weights)
    b[0] = weights[0] = 9
    parts = [ShiftedScaledBeta(1, 5, 0, 2), ShiftedScaledBeta(1, 6, 0, 2)]
    assert mixture == BetaMixture(parts, [0.25, 0.75])
    with pytest.raises(ValueError, match="read-only"):
        mixture.weights[0] = 1


def test_a_warped_uniform_is_scipys_histogram():
    uniform = BetaMixture.from_parameters(1, 1, 0, 1, [1])
    ours = WarpedMixture(uniform, [0, 0.2, 0.5, 1], [3, 4, 4.5, 8])
    theirs = stats.rv_histogram(([0.2, 0.3, 0.5], [3, 4, 4.5, 8]), density=False)
    x = np.linspace(2.1, 9, 30)
    assert_allclose([ours.cdf(x), ours.pdf(x)], [theirs.cdf(x), theirs.pdf(x)], atol=1e-12)
    assert_allclose([ours.mean(), ours.entropy()], [theirs.mean(), theirs.entropy()], rtol=1e-7)
    assert ours.expect(lb=4, ub=4.5, conditional=True) == pytest.approx(4.25)
    assert ours.expect(lambda y: y > 6.25, points=[6.25]) == pytest.approx(0.25)


def test_quantiles_across_a_gap():
    mixture = BetaMixture.from_parameters(1, 1, [0, 10], 1, [0.25, 0.75])
    assert_allclose(mixture.ppf([0.125, 0.25, 0.25 + 1e-9, 0.625]), [0.5, 1, 10, 10.5], rtol=1e-9)


def test_many_points_and_components_take_little_memory():
    mixture = LogBetaMixture.from_parameters(1, 80, np.linspace(0, 5, 50), 81, np.full(50, 0.02))
    y = np.linspace(0, 20, 200_000)
    tracemalloc.start()
    cdf = mixture.cdf(y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * y.nbytes
    assert_array_equal(cdf[::5000], mixture.cdf(y[::5000]))
    assert repr(mixture).startswith("<LogBetaMixture of 50 components: mean 3.5")


component = st.tuples(
    st.integers(1, 40).map(lambda p: p / 2),
    st.floats(-0.3, 7).map(lambda power: 10**power),
    st.floats(-50, 50),
    st.floats(0.5, 1e4),
    st.floats(0.01, 1),
)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.sampled_from([BetaMixture, LogBetaMixture]), st.lists(component, min_size=1, max_size=5))
def test_any_mixture_is_a_distribution(family, rows):
    *law, weights = np.transpose(rows)
    mixture = family.from_parameters(*law, weights / weights.sum())
    q = np.array([1e-9, 0.001, 0.2, 0.45, 0.7, 0.999])
    y = mixture.ppf(q)
    assert (np.diff(y) >= 0).all()
    assert (mixture.cdf(np.nextafter(y, -np.inf)) <= q * (1 + 1e-9)).all()
    assert (mixture.cdf(np.nextafter(y, np.inf)) >= q * (1 - 1e-9)).all()
    assert_allclose(mixture.cdf(y) + mixture.sf(y), 1, atol=1e-11)
    assert mixture.cdf(np.inf) == 1
    assert pickle.loads(pickle.dumps(mixture)) == mixture


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: ShiftedScaledBeta(0, 1), ValueError, "a must be positive"),
        (lambda: ShiftedScaledBeta(1, np.nan), ValueError, "b must be positive"),
        (lambda: ShiftedScaledBeta(1, 1, np.inf), ValueError, "loc must be finite"),
        (lambda: ShiftedScaledLogBeta(1, 1, 0, -2), ValueError, "scale must be positive"),
        (lambda: ShiftedScaledBeta([1, 2], 1), ValueError, "a must be a number"),
        (lambda: ShiftedScaledBeta("1", 1), TypeError, "a must be real"),
        (lambda: BetaMixture([], []), ValueError, "one or more components"),
        (lambda: BetaMixture(EXAMPLES[:2], [0.5, 0.5]), TypeError, "each be a ShiftedScaledBeta"),
        (lambda: BetaMixture(EXAMPLES[:1], [0.5, 0.5]), ValueError, "one weight a component"),
        (lambda: BetaMixture(EXAMPLES[:1], [0.5]), ValueError, "sum to 1"),
        (lambda: BetaMixture.from_parameters(1, 1, 0, 1, [2, -1]), ValueError, "positive"),
        (lambda: WarpedMixture(EXAMPLES[0], [0], [0]), TypeError, "base must be a BetaMixture"),
        (lambda: WarpedMixture(EXAMPLES[2], [0, 1], [1, 1]), ValueError, "images must increase"),
        (lambda: WarpedMixture(EXAMPLES[2], [], []), ValueError, "one or more finite"),
        (lambda: WarpedMixture(EXAMPLES[2], [0, 1], [1]), ValueError, "one image a knot"),
        (lambda: EXAMPLES[0].moment(1.5), ValueError, "whole number"),
        (lambda: EXAMPLES[0].stats("x"), ValueError, "mvsk"),
    ],
)
def test_refusals(build, error, message):
    with pytest.raises(error, match=message):
        build()
