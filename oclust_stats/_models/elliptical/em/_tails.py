"""What t clusters add to EM. Their one ν is held as η = 1/ν, which is 0 for Gaussian clusters."""

import math

from oclust_stats._runtime import lean_kernel

# Above 2 a covariance exists. Beyond 200 no table of a likely size tells a t from a Gaussian.
LEAST_DEGREES, MOST_DEGREES = 2.1, 200.0
FIRST_DEGREES = 20.0


@lean_kernel
def log_peak_ratio(eta: float, p: float) -> float:
    """The log of a t density over a Gaussian one at their centre, in p columns."""
    half = 1 / (2 * eta)
    return math.lgamma(half + p / 2) - math.lgamma(half) - p / 2 * math.log(half)


@lean_kernel
def _digamma_less_log(x: float) -> tuple[float, float]:
    """ψ(x) - log x and its derivative, without the cancellation of the plain difference."""
    value, slope, far = 0.0, 0.0, x
    while far < 12:
        value, slope, far = value - 1 / far, slope + 1 / far**2, far + 1
    r = 1 / far**2
    value += -0.5 / far - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    slope += r / 2 + r / far * (1 / 6 - r * (1 / 30 - r * (1 / 42 - r * (1 / 30 - r * 5 / 66))))
    return value + math.log(far / x), slope + 1 / far - 1 / x


@lean_kernel
def degree_terms(eta: float, p: float) -> tuple[float, float, float]:
    """For one row of p cells: the constants of ∂ℓ/∂ν and -∂²ℓ/∂ν², and the information in ν.

    With w = (ν + p)/(ν + d), the first adds ½(1 + log w - w) and the second -½(1 - w)²/(ν + p).
    """
    nu = 1 / eta
    upper, lower = _digamma_less_log((nu + p) / 2), _digamma_less_log(nu / 2)
    curvature = (lower[1] - upper[1]) / 4
    return (upper[0] - lower[0]) / 2, curvature, curvature - p / (nu * (nu + p) * (nu + p + 2))


@lean_kernel
def next_eta(eta: float, score: float, curvature: float, information: float) -> float:
    """Newton's step in η from derivatives in ν, no longer than Fisher's step."""
    nu = 1 / eta
    steepness = max(nu**4 * curvature - 2 * nu**3 * score, nu**4 * information)
    proposed = eta - nu**2 * score / steepness
    return min(max(proposed, eta / 4, 1 / MOST_DEGREES), 4 * eta, 1 / LEAST_DEGREES)
