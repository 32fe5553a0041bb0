"""The distributions against mpmath, far into both tails."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from oclust_stats.distributions import (
    BetaMixture,
    LogBetaMixture,
    ShiftedScaledBeta,
    ShiftedScaledLogBeta,
)

SHAPES = [
    (0.5, 0.5),
    (0.5, 20),
    (1, 24),
    (1, 1e8),
    (2, 1),
    (2.5, 0.01),
    (6.5, 18),
    (16, 3e4),
    (1.5, 1e6),
    (0.5, 1e8),
    (6.5, 1e8),
    (250, 700),
]
TAILS = np.array([1e-300, 1e-150, 1e-90, 1e-30, 1e-8, 0.01, 0.3])
families = pytest.mark.parametrize("family", [ShiftedScaledBeta, ShiftedScaledLogBeta])
shapes = pytest.mark.parametrize(("a", "b"), SHAPES)


@pytest.fixture(autouse=True)
def _many_digits():
    with mp.workdps(60):
        yield


def incomplete_beta(a, b, x, rest):
    """I_x(a, b) by DLMF 8.17.8, a series of positive terms."""
    term = total = mp.mpf(1)
    k = 0
    while term > total * mp.eps:
        term *= (a + b + k) * x / (a + 1 + k)
        total += term
        k += 1
    return x**a * rest**b / (a * mp.beta(a, b)) * total


def upper_tail_by_quadrature(a, b, w, rest):
    """P(W > w), with 1 - W = (1 - w) exp(-s / b)."""
    integral = mp.quad(
        lambda s: mp.exp(-s) * ((1 - rest * mp.exp(-s / b)) / w) ** (a - 1), [0, 10, 100, mp.inf]
    )
    return w ** (a - 1) * rest**b / (b * mp.beta(a, b)) * integral


def exact(dist, y):
    """The pdf, cdf and sf."""
    a, b = mp.mpf(dist.a), mp.mpf(dist.b)
    z = (mp.mpf(y) - dist.loc) / dist.scale
    logarithmic = isinstance(dist, ShiftedScaledLogBeta)
    w, rest = (-mp.expm1(-z), mp.exp(-z)) if logarithmic else (z, 1 - z)
    pdf = w ** (a - 1) * rest ** (b - 1 + logarithmic) / mp.beta(a, b) / dist.scale
    if w < 0.7 and w * b < a + 40:
        cdf = incomplete_beta(a, b, w, rest)
        return pdf, cdf, 1 - cdf
    sf = incomplete_beta(b, a, rest, w) if w > 0.1 else upper_tail_by_quadrature(a, b, w, rest)
    return pdf, 1 - sf, sf


def assert_matches(dist, y, pdf, cdf, sf):
    logs = {
        "pdf": mp.log(pdf),
        "cdf": mp.log(cdf) if cdf < 0.5 else mp.log1p(-sf),
        "sf": mp.log(sf) if sf < 0.5 else mp.log1p(-cdf),
    }
    for name, log in logs.items():
        value, log_value = getattr(dist, name)(y), getattr(dist, "log" + name)(y)
        near_zero = 1e-11 if name == "pdf" else 1e-305
        assert_allclose(value, float(mp.exp(log)), rtol=1e-9, atol=1e-305, err_msg=f"{name}({y})")
        assert_allclose(log_value, float(log), rtol=1e-9, atol=near_zero, err_msg=f"log{name}({y})")


@families
@shapes
def test_functions_of_a_point(family, a, b):
    dist = family(a, b, 0, 4)
    points = [*dist.ppf(TAILS), *dist.isf(TAILS), 1e-200, 0.05, 3, 4 - 1e-12, 200, 2900, 1e5]
    for y in points:
        if 1e-300 < y < dist.support()[1]:
            assert_matches(dist, y, *exact(dist, y))


@families
@shapes
def test_quantiles_invert_the_tails(family, a, b):
    dist = family(a, b, 0, 4)
    for quantile, tail in [(dist.ppf, dist.cdf), (dist.isf, dist.sf)]:
        y = quantile(TAILS)
        # Near an end of the support, no float may have the tail that was asked for.
        around = tail([np.nextafter(y, -np.inf), np.nextafter(y, np.inf)])
        assert (around.min(axis=0) * (1 - 1e-10) <= TAILS).all()
        assert (around.max(axis=0) * (1 + 1e-10) >= TAILS).all()


@pytest.mark.parametrize(
    ("mixture", "family"),
    [(BetaMixture, ShiftedScaledBeta), (LogBetaMixture, ShiftedScaledLogBeta)],
)
def test_mixtures(mixture, family):
    parts = [family(1, 900, 2, 1000), family(2.5, 4000, 1, 4002), family(6.5, 3e5, -3, 3e5)]
    weights = [0.25, 0.625, 0.125]
    dist = mixture(parts, weights)
    for y in [2.001, 3, 8, 40, 400, 990]:
        columns = zip(*(exact(part, y) for part in parts), strict=True)
        assert_matches(dist, y, *(mp.fdot(weights, column) for column in columns))
    assert_allclose(dist.sf(dist.isf(TAILS)), TAILS, rtol=1e-10)
    assert_allclose(dist.cdf(dist.ppf(TAILS[3:])), TAILS[3:], rtol=1e-9)


@families
@shapes
def test_moments(family, a, b):
    dist = family(a, b, 1e6, 4)
    a, b = mp.mpf(a), mp.mpf(b)
    if family is ShiftedScaledBeta:
        raw = [mp.rf(a, k) / mp.rf(a + b, k) for k in range(7)]
    else:
        raw = list(mp.diffs(lambda t: mp.beta(a, b - t) / mp.beta(a, b), 0, 6))

    def about(centre, order):
        terms = (
            mp.binomial(order, k) * raw[k] * (-centre) ** (order - k) for k in range(order + 1)
        )
        return 4**order * mp.fsum(terms)

    m2, m3, m4 = (about(raw[1], order) for order in (2, 3, 4))
    mean, variance, skewness, kurtosis = dist.stats("mvsk")
    assert_allclose([mean, variance], [float(1e6 + 4 * raw[1]), float(m2)], rtol=1e-13)
    assert_allclose([skewness, kurtosis], [float(m3 / m2**1.5), float(m4 / m2**2 - 3)], atol=1e-11)
    for loc in (0, 2):
        moments = [family(dist.a, dist.b, loc, 4).moment(order) for order in range(7)]
        assert_allclose(moments, [float(about(-loc / 4, order)) for order in range(7)], rtol=1e-12)
