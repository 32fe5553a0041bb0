"""A mixture whose values are moved by an increasing map."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oclust_stats._typing import Floats, Seed
from oclust_stats.distributions._base import Distribution
from oclust_stats.distributions._families import BetaMixture, LogBetaMixture, read_numbers
from oclust_stats.errors import InputError

_KNOTS_IN_REPR = 4


class WarpedMixture(Distribution):
    """The distribution of ``h(Y)``, for a mixture Y and an increasing, piecewise linear h.

    It is the reference for t clusters. Their tails always reach one another, so a row's density is
    higher, and its y lower, than its own cluster alone would make it.

    Parameters
    ----------
    base : BetaMixture or LogBetaMixture
        The distribution of Y.
    knots, images : array_like
        Increasing numbers, as many of each, with ``h(knots) == images``. Beyond the first and the
        last knot, h has slope 1.

    Examples
    --------
    >>> base = LogBetaMixture.from_parameters(a=1, b=2, loc=0, scale=2, weights=[1])
    >>> dist = WarpedMixture(base, knots=[0, 2], images=[0, 1])
    >>> dist.cdf([0.5, 4]).tolist() == base.cdf([1, 5]).tolist()
    True
    """

    base: BetaMixture | LogBetaMixture
    _points: Floats  # the knots, and under them their images

    def __init__(
        self, base: BetaMixture | LogBetaMixture, knots: ArrayLike, images: ArrayLike
    ) -> None:
        if not isinstance(base, BetaMixture | LogBetaMixture):
            raise TypeError(
                f"base must be a BetaMixture or a LogBetaMixture, not a {type(base).__name__}."
            )
        knots, images = _read_increasing("knots", knots), _read_increasing("images", images)
        if len(knots) != len(images):
            raise InputError(
                f"There are {len(knots)} knots and {len(images)} images. Give one image a knot."
            )
        points = np.array([knots, images])
        points.flags.writeable = False
        vars(self).update(base=base, _points=points, _weights=base.weights)

    @property
    def knots(self) -> Floats:
        """Where the slope of h changes, as a read-only array."""
        return self._points[0]

    @property
    def images(self) -> Floats:
        """The values of h at the knots, as a read-only array."""
        return self._points[1]

    def _arguments(self) -> tuple[Any, ...]:
        return self.base, tuple(self.knots.tolist()), tuple(self.images.tolist())

    def __repr__(self) -> str:
        if len(self.knots) > _KNOTS_IN_REPR:
            return f"<WarpedMixture with {len(self.knots)} knots, of {self.base!r}>"
        return f"WarpedMixture({self.base!r}, {self.knots.tolist()}, {self.images.tolist()})"

    def _warp(self, y: Any) -> Any:
        return y + np.interp(y, self.knots, self.images - self.knots)

    def _unwarp(self, y: Any) -> Any:
        return y + np.interp(y, self.images, self.knots - self.images)

    def _log_slopes(self) -> Floats:
        """Of h, below the first knot and then above each."""
        return np.pad(np.log(np.diff(self.images) / np.diff(self.knots)), 1)

    def _cdf(self, y: Floats) -> Floats:
        return self.base._cdf(self._unwarp(y))

    def _sf(self, y: Floats) -> Floats:
        return self.base._sf(self._unwarp(y))

    def _logpdf(self, y: Floats) -> Floats:
        pieces = self.images.searchsorted(y, "right")
        return self.base._logpdf(self._unwarp(y)) - self._log_slopes()[pieces]

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        return self._warp(self.base._quantile(below, above))

    def _moment_about(self, origin: float, order: int, beyond: float = 0.0) -> float:
        return float(self.expect(lambda y: (y - origin - beyond) ** order))

    def logcdf(self, x: ArrayLike) -> Any:
        return self._map(lambda y: self.base.logcdf(self._unwarp(y)), x)

    def logsf(self, x: ArrayLike) -> Any:
        return self._map(lambda y: self.base.logsf(self._unwarp(y)), x)

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        rng: Seed = None,
        *,
        random_state: Seed | np.random.RandomState = None,
    ) -> Any:
        return self._warp(self.base.rvs(size, rng, random_state=random_state))

    def support(self) -> tuple[float, float]:
        low, high = self._warp(self.base.support()).tolist()
        return low, high

    def entropy(self) -> float:
        masses = np.diff(self.base.cdf(self.knots), prepend=0, append=1)
        return self.base.entropy() + float(masses @ self._log_slopes())

    def expect(
        self,
        func: Callable[[float], Any] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        **kwds: Any,
    ) -> Any:
        given = kwds.get("points")
        kwds["points"] = self._unwarp(np.append(self.images, [] if given is None else given))
        lb, ub = (None if end is None else self._unwarp(end) for end in (lb, ub))
        warped = self._warp if func is None else lambda y: func(self._warp(y))
        return self.base.expect(warped, lb, ub, conditional, **kwds)


def _read_increasing(name: str, given: ArrayLike) -> Floats:
    values = read_numbers(name, given)
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise InputError(f"{name} must list one or more finite numbers.")
    if (values[1:] <= values[:-1]).any():
        raise InputError(f"{name} must increase, or h has no inverse. Sort them and drop repeats.")
    return values


def unwarped(
    y: Floats, dist: BetaMixture | LogBetaMixture | WarpedMixture
) -> tuple[Floats, BetaMixture | LogBetaMixture]:
    """A sample and a plain mixture that gives it the cdf values which ``dist`` gives to ``y``."""
    return (dist._unwarp(y), dist.base) if isinstance(dist, WarpedMixture) else (y, dist)
