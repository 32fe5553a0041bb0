"""``interval``, ``entropy`` and ``expect``, against scipy, closed forms and mpmath."""

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

from oclust_stats.distributions import (
    BetaMixture,
    LogBetaMixture,
    ShiftedScaledBeta,
    ShiftedScaledLogBeta,
)
from oclust_stats.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")

SHAPES = [(1, 3), (0.5, 40), (6.5, 22), (3, 0.7), (0.2, 0.05), (2, 5e5)]
TWINS = [
    (ShiftedScaledBeta(2.5, 7, -3, 11), stats.beta(2.5, 7, -3, 11)),
    (ShiftedScaledBeta(0.5, 30, 4, 31), stats.beta(0.5, 30, 4, 31)),
    (ShiftedScaledLogBeta(1, 4, 2, 8), stats.expon(2, 2)),
]


@pytest.mark.parametrize(("ours", "theirs"), TWINS)
def test_interval_and_entropy_equal_scipys(ours, theirs):
    levels = [[0, 0.5, np.nan], [0.95, 0.999, 1]]
    np.testing.assert_allclose(ours.interval(levels), theirs.interval(levels), rtol=1e-10)
    assert ours.interval(confidence=0.9) == pytest.approx(theirs.interval(confidence=0.9))
    assert ours.entropy() == pytest.approx(theirs.entropy(), abs=1e-12)


@pytest.mark.parametrize(("ours", "theirs"), TWINS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"func": lambda y: 1 / (1 + y * y)},
        {"func": np.square, "lb": 4.5},
        {"ub": 5, "conditional": True},
        {"lb": 4.1, "ub": 6, "conditional": True, "epsrel": 1e-10},
        {"lb": 6, "ub": 4.5},
    ],
)
def test_expect_equals_scipys(ours, theirs, options):
    assert ours.expect(**options) == pytest.approx(theirs.expect(**options), rel=1e-7)


@pytest.mark.parametrize("confidence", [-0.1, 95, [0.5, 1.5], None])
def test_a_confidence_that_is_no_probability_is_refused(confidence):
    with pytest.raises(InputError, match="confidence must be from 0 to 1"):
        TWINS[0][0].interval(confidence)


@pytest.mark.parametrize(("a", "b"), SHAPES)
def test_the_entropy_of_a_component_has_its_closed_form(a, b):
    with mp.workdps(40):
        p, q = mp.mpf(a), mp.mpf(b)
        depth = mp.digamma(p + q) - mp.digamma(q)
        beta = mp.log(7 * mp.beta(p, q)) + (p - 1) * (mp.digamma(p + q) - mp.digamma(p))
        beta += (q - 1) * depth
    assert ShiftedScaledBeta(a, b, 3, 7).entropy() == pytest.approx(float(beta), abs=1e-12)
    log_beta = ShiftedScaledLogBeta(a, b, 3, 7)
    assert log_beta.entropy() == pytest.approx(float(beta + depth), abs=1e-12)


@pytest.mark.parametrize("family", [BetaMixture, LogBetaMixture])
@pytest.mark.parametrize(("a", "b"), SHAPES)
def test_a_mixture_of_equal_parts_has_their_entropy(family, a, b):
    mixture = family.from_parameters(a, b, 3, 7, [0.2, 0.8])
    assert mixture.entropy() == pytest.approx(mixture.components[0].entropy(), abs=1e-9)


def test_parts_that_lie_apart_add_the_entropy_of_their_weights():
    mixture = BetaMixture.from_parameters(1, 1, [0, 1e6], [2, 1e-3], [0.25, 0.75])
    assert mixture.entropy() == pytest.approx(-0.25 * np.log(0.125) - 0.75 * np.log(750))


@pytest.mark.parametrize("family", [BetaMixture, LogBetaMixture])
@pytest.mark.parametrize("a", [0.5, 1, 3.5])
def test_the_entropy_of_overlapping_parts_equals_mpmaths(family, a):
    parts = [(20, 1, 21, 0.5), (4, 1.5, 5, 0.2), (300, 2.25, 301, 0.3)]

    def density(y):
        total = mp.mpf(0)
        for b, loc, scale, weight in parts:
            z = (y - loc) / scale
            if z > 0 and family is LogBetaMixture:
                total += weight * (-mp.expm1(-z)) ** (a - 1) * mp.exp(-b * z) / norms[b] / scale
            elif 0 < z < 1:
                total += weight * z ** (a - 1) * (1 - z) ** (b - 1) / norms[b] / scale
        return total

    with mp.workdps(25):
        norms = {b: mp.beta(a, b) for b, *_ in parts}
        cuts = [1, 1.5, 2.25, 4, 6.5, 22, 60, 302]
        expected = mp.quad(lambda y: -(f := density(y)) * mp.log(f or 1), cuts)
    mixture = family.from_parameters(a, *np.transpose(parts))
    assert mixture.entropy() == pytest.approx(float(expected), abs=1e-9)


@pytest.mark.parametrize("family", [BetaMixture, LogBetaMixture])
@pytest.mark.parametrize(("a", "b"), SHAPES)
def test_expect_gives_the_moments_and_the_cdf_of_a_mixture(family, a, b):
    mixture = family.from_parameters([a, 2], [b, 9], [1, 1000], [b, 0.01], [0.7, 0.3])
    assert mixture.expect() == pytest.approx(mixture.mean(), rel=1e-9)
    assert mixture.expect(lambda y: y**3) == pytest.approx(mixture.moment(3), rel=1e-9)
    cut = float(mixture.ppf(0.1))
    below = pytest.approx(mixture.cdf(cut), rel=1e-12)
    assert mixture.expect(lambda y: 1, ub=cut) == below
    assert mixture.expect(lambda y: y < cut, points=[cut]) == below


def test_expect_gives_the_log_betas_generating_functions():
    dist = ShiftedScaledLogBeta(2.5, 6)
    for t in (3, 2j):  # E[(1 - W)^-t] = B(a, b - t) / B(a, b)
        expected = special.gamma(6 - t) / special.gamma(8.5 - t) * special.poch(6, 2.5)
        found = dist.expect(lambda y, t=t: np.exp(t * y), complex_func=True)
        assert found == pytest.approx(expected, rel=1e-8)


def test_expect_in_a_far_tail_and_outside_the_support():
    dist = ShiftedScaledLogBeta(1, 4, 2, 8)  # an exponential, which has no memory
    assert dist.expect(lb=500, conditional=True) == pytest.approx(502, rel=1e-10)
    assert dist.expect(ub=1) == 0
    assert np.isnan(dist.expect(ub=1, conditional=True))
    assert np.isnan(dist.expect(lb=np.nan))
    with pytest.raises(TypeError, match="no option 'weight'"):
        dist.expect(weight="cos", wvar=1)
