"""Checks of the samples and distributions that the tests take."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from oclust_stats._typing import Floats
from oclust_stats.errors import InputError

# A cdf may stray this far from [0, 1], or from being monotone, through rounding alone.
CDF_ROUNDING = 1e-9


class HasCdf(Protocol):
    """Any distribution with a vectorised ``cdf``, scipy's frozen ones included."""

    def cdf(self, x: Any, /) -> Any: ...


def read_sample(y: ArrayLike) -> Floats:
    """``y`` as a vector of floats. Infinite values pass: they lie beyond every support."""
    if np.ma.is_masked(y):
        raise InputError("y has masked values. Drop them, with y.compressed().")
    try:
        if np.iscomplexobj(y):
            raise TypeError("it is complex")
        sample = np.asarray(y, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"y must hold real numbers ({error}).") from None
    if sample.ndim != 1 or len(sample) == 0:
        raise InputError(f"y must be a vector of one or more values, not of shape {sample.shape}.")
    if np.isnan(sample).any():
        raise InputError(
            f"y has missing values, the first at position {np.isnan(sample).argmax()}. Drop them."
        )
    return sample


def evaluate_cdf(dist: HasCdf, points: Floats) -> Floats:
    """The cdf at sorted ``points``, refusing values that no cdf could take."""
    if not callable(getattr(dist, "cdf", None)):
        raise TypeError(
            f"dist must be a distribution with a cdf method, such as scipy.stats.norm(0, 1), "
            f"not a {type(dist).__name__}."
        )
    values = np.asarray(dist.cdf(points), dtype=float)
    if not (
        values.shape == points.shape
        and values[0] >= -CDF_ROUNDING
        and values[-1] <= 1 + CDF_ROUNDING
        and (values[1:] - values[:-1] >= -CDF_ROUNDING).all()
    ):
        raise InputError(
            "dist.cdf must map an array of increasing points to as many probabilities that never "
            "fall, but it gave something else, such as NaN. Check the distribution's parameters."
        )
    return values
