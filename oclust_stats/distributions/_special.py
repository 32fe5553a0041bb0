"""Tails and moments of W ~ Beta(a, b).

A point is given by its depth t = -log(1 - w), from which both w and 1 - w follow to full relative
precision. Points run down the rows, and the shapes ``a`` and ``b`` along the columns.
"""

from math import comb, factorial

import numpy as np
from scipy import special

from oclust_stats._typing import Floats

# Nearer to 1 than this, rounding x costs digits and the tail is taken from 1 - x, which is slower.
_NEAR_ONE = 1 / 64
# Below this, betainc's intermediate powers may underflow.
_DEEP_TAIL = 1e-100
# B_2i / (2i)!
_EULER_MACLAURIN = (1 / 12, -1 / 720, 1 / 30240, -1 / 1209600, 1 / 47900160)


def cdf(a: Floats, b: Floats, depth: Floats) -> Floats:
    """P(W <= w)."""
    if (a == 1).all():
        return -np.expm1(-b * depth)
    w = -np.expm1(-depth)
    mass = special.betainc(a, b, w)
    near = (w > 1 - _NEAR_ONE) & (depth < np.inf)
    if near.any():
        a, b, depth = _select(near, a, b, depth)
        mass[near] = np.where(
            depth < 700,
            special.betaincc(b, a, np.exp(-depth)),
            -np.expm1(-b * depth - np.log(b) - log_beta(a, b)),  # 1 - w underflows
        )
    return mass


def sf(a: Floats, b: Floats, depth: Floats) -> Floats:
    """P(W > w)."""
    return np.exp(logsf(a, b, depth))


def logcdf(a: Floats, b: Floats, depth: Floats) -> Floats:
    """log P(W <= w), finite where the probability underflows."""
    mass = cdf(a, b, depth)
    result = np.log(mass)
    deep = (mass < _DEEP_TAIL) & (depth > 0)
    if deep.any():
        a, b, depth = _select(deep, a, b, depth)
        result[deep] = _log_deep_tail(a, b, _log_w(depth), -depth)
    return result


def logsf(a: Floats, b: Floats, depth: Floats) -> Floats:
    """log P(W > w), finite where the probability underflows."""
    if (a == 1).all():
        return -b * depth
    mass = special.betainc(b, a, np.exp(-depth))
    near = (depth > 0) & (depth < _NEAR_ONE)
    if near.any():
        near_a, near_b, near_depth = _select(near, a, b, depth)
        mass[near] = special.betaincc(near_a, near_b, -np.expm1(-near_depth))
    result = np.log(mass)
    deep = ((mass < _DEEP_TAIL) | (depth > 700)) & (depth < np.inf)
    if deep.any():
        a, b, depth = _select(deep, a, b, depth)
        result[deep] = _log_deep_tail(b, a, -depth, _log_w(depth))
    return result


def depth_at(a: float, b: float, tail: float, *, upper: bool) -> float:
    """The depth with probability ``tail`` above it, or else below it."""
    inverses = (special.betainccinv, special.betaincinv)
    find_w, find_rest = inverses if upper else inverses[::-1]
    if (w := find_w(a, b, tail)) < 0.5:
        return -np.log1p(-w)
    if (rest := find_rest(b, a, tail)) > 1e-300:
        return -np.log(rest)
    above = max(tail, 5e-324) if upper else 1 - tail
    return -(np.log(above) + np.log(b) + special.betaln(a, b)) / b  # 1 - w underflows


def log_kernel(a: Floats, b: Floats, depth: Floats) -> Floats:
    """log(w^(a - 1) (1 - w)^(b - 1)), taking 0^0 as 1."""
    return np.where(a == 1, 0, (a - 1) * _log_w(depth)) - np.where(b == 1, 0, (b - 1) * depth)


def log_beta(a: Floats, b: Floats) -> Floats:
    """log B(a, b). scipy's subtracts log-gammas, and has lost seven digits by b = 1e6."""
    small, large = np.minimum(a, b), np.maximum(a, b)
    total = a + b
    stirling = (
        special.gammaln(small)
        + small * (1 - np.log(total))
        - (large - 0.5) * np.log1p(small / large)
        + (_stirling_remainder(large) - _stirling_remainder(total))
    )
    return np.where(large < 50, special.betaln(a, b), stirling)


def beta_moments(a: Floats, b: Floats, scale: Floats, order: int) -> tuple[Floats, list[Floats]]:
    """The mean of scale W, and its central moments from 0 to at least ``order``."""
    below, above = scale * a / (a + b), scale * b / (a + b)
    central = [np.ones_like(a), np.zeros_like(a)]
    for k in range(1, order):  # Stein's identity for the beta distribution
        central.append(
            k * ((above - below) * central[k] + below * above * central[k - 1]) / (a + b + k)
        )
    return below, central


def depth_moments(a: Floats, b: Floats, scale: Floats, order: int) -> tuple[Floats, list[Floats]]:
    """The mean of -scale log(1 - W), and its central moments from 0 to at least ``order``."""
    cumulant = {k: _depth_cumulant(a, b, scale, k) for k in range(1, max(order, 1) + 1)}
    central = [np.ones_like(a), np.zeros_like(a)]
    for k in range(2, order + 1):
        terms = [float(comb(k - 1, j - 1)) * cumulant[j] * central[k - j] for j in range(2, k + 1)]
        central.append(np.sum(terms, axis=0))
    return cumulant[1], central


def mean_depth(a: Floats, b: Floats) -> Floats:
    """E[-log(1 - W)]. With the shapes swapped, it is E[-log W]."""
    return _depth_cumulant(a, b, np.ones_like(a), 1)


def _depth_cumulant(a: Floats, b: Floats, scale: Floats, k: int) -> Floats:
    """scale^k (k - 1)! Σ_j [(b + j)^-k - (a + b + j)^-k], by Euler-Maclaurin summation.

    This is a difference of polygammas, which would cancel when b is much larger than a.
    """

    def gap(x: Floats, power: int) -> Floats:  # scale^k (x^-power - (x + a)^-power)
        return (scale / x) ** k * x ** (k - power) * -np.expm1(-power * np.log1p(a / x))

    n_terms = 32 + 2 * k
    x = b + n_terms
    total = gap(b + np.arange(n_terms)[:, None], k).sum(axis=0) + gap(x, k) / 2
    total += scale * np.log1p(a / x) if k == 1 else gap(x, k - 1) / (k - 1)
    for i, coefficient in enumerate(_EULER_MACLAURIN):
        total += coefficient * special.poch(k, 2 * i + 1) * gap(x, k + 2 * i + 1)
    return float(factorial(k - 1)) * total


def _log_deep_tail(a: Floats, b: Floats, log_x: Floats, log_rest: Floats) -> Floats:
    """log I_x(a, b) far below the mean, where the continued fraction DLMF 8.17.22 is quick."""
    x = np.exp(log_x)
    # Lentz's method: c and d are the ratios of successive numerators and denominators.
    c = np.ones_like(x)
    d = 1 / (1 - (a + b) * x / (a + 1))
    fraction = d
    unsettled = np.ones(x.shape, dtype=bool)
    for m in range(1, 200):
        change = np.ones_like(x)
        for numerator in (
            m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m)),
            -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1)),
        ):
            c, d = 1 + numerator / c, 1 / (1 + numerator * d)
            change *= c * d
        fraction = np.where(unsettled, fraction * change, fraction)
        unsettled &= np.abs(change - 1) > 1e-14
        if not unsettled.any():
            break
    return a * log_x + b * log_rest - np.log(a) - log_beta(a, b) + np.log(fraction)


def _log_w(depth: Floats) -> Floats:
    return np.where(depth < 1, np.log(-np.expm1(-depth)), np.log1p(-np.exp(-depth)))


def _stirling_remainder(x: Floats) -> Floats:
    r = (1 / x) ** 2
    return (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r / 1680))) / x


def _select(mask: np.ndarray, *arrays: Floats) -> list[Floats]:
    return [np.broadcast_to(array, mask.shape)[mask] for array in arrays]
