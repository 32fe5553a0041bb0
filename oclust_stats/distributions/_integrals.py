"""Integrals that have no closed form: expectations, and the overlap of a mixture's components."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import entr, expit, logsumexp

from oclust_stats._typing import Floats
from oclust_stats.distributions import _special

QUAD_OPTIONS = {"epsabs": 1e-13, "epsrel": 1e-9, "limit": 200, "complex_func": False}

# The tanh-sinh rule on (0, 1), whose nodes crowd at the ends, where a density may be infinite.
_STEPS = np.arange(-24, 25) / 8
_NODES = expit(np.pi * np.sinh(_STEPS))
_LOG_WEIGHTS = np.log(np.cosh(_STEPS)) - 2 * np.log(np.cosh(np.pi / 2 * np.sinh(_STEPS)))


def partial_means(
    function: Callable[[float], Any], a: float, b: float, depths: Floats, options: dict[str, Any]
) -> Iterator[tuple[float, Any]]:
    """Cut the range of ``depths`` into pieces; give each one's mass and mean of ``function``.

    The variable of integration is the probability of the nearer tail. In it the density is flat,
    so a narrow peak, an infinite end and a far tail are all alike.
    """
    from scipy.integrate import quad

    def at_share(share: float, low: float, mass: float, upper: bool) -> Any:
        return function(_special.depth_at(a, b, low + share * mass, upper=upper))

    for upper, tail in enumerate((_special.cdf, _special.sf)):
        with np.errstate(all="ignore"):
            tails = tail(np.array([a]), np.array([b]), depths[:, None])[:, 0]
        for low, high in pairwise(np.unique(np.minimum(tails, 0.5))):
            yield high - low, quad(at_share, 0, 1, (low, high - low, upper), **options)[0]


def label_entropy(log_terms: Callable[[Floats], Floats], knots: Floats, masses: Floats) -> float:
    """H(component | Y), from log(weight × density) of each component, and the masses between knots.

    Quadrature gives only the average over each piece. Its mass is exact, also where much of it
    lies within rounding of an infinite end.
    """
    total = 0.0
    for (low, high), mass in zip(pairwise(knots), masses, strict=True):
        if mass <= 0:
            continue
        inside = np.nextafter(low, high), np.nextafter(high, low)
        terms = log_terms(np.clip(low + (high - low) * _NODES, *inside))
        density = logsumexp(terms, axis=1)
        if (usable := np.isfinite(density)).any():
            entropies = entr(np.exp(terms[usable] - density[usable, None])).sum(axis=1)
            weights = (density + _LOG_WEIGHTS)[usable]
            total += mass * np.average(entropies, weights=np.exp(weights - weights.max()))
    return float(total)
