"""The methods of every distribution here: a mixture of increasing functions of beta variables."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import comb
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainccinv, betaincinv, entr, logsumexp

from oclust_stats._typing import Floats, Seed
from oclust_stats.distributions import _special
from oclust_stats.distributions._integrals import QUAD_OPTIONS, label_entropy, partial_means
from oclust_stats.distributions._laws import Law
from oclust_stats.distributions._roots import invert
from oclust_stats.errors import InputError

# Points times components in one broadcast: small enough to stay in cache.
_CHUNK = 1 << 15
_MAX_ORDER = 100
# Each component's quantiles at these tail probabilities bracket those of the mixture.
_GRID_TAILS = np.array([1e-12, 1e-6, 1e-3, 0.02, 0.1, 0.3, 0.5])[:, None]


class Link(NamedTuple):
    """How Z = (Y - loc) / scale depends on the depth T = -log(1 - W), where W ~ Beta(a, b)."""

    upper: float  # the largest Z
    to_depth: Callable[[Floats], Floats]
    from_depth: Callable[[Floats], Floats]
    jacobian_power: int  # dW/dZ = (1 - W) ** jacobian_power
    moments: Callable[[Floats, Floats, Floats, int], tuple[Floats, list[Floats]]]


class Distribution(ABC):
    """An immutable distribution with the method names of scipy's frozen ones.

    The functions of a point or a probability take a number or an array of any shape, and return
    the same. NaN gives NaN, as does a probability outside [0, 1].
    """

    _link: ClassVar[Link]
    _law: Law
    _weights: Floats

    @abstractmethod
    def _arguments(self) -> tuple[Any, ...]:
        """The constructor's arguments, which are the object's value."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Distribution):
            return NotImplemented
        return type(self) is type(other) and self._arguments() == other._arguments()

    def __hash__(self) -> int:
        return hash((type(self), self._arguments()))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A {type(self).__name__} is immutable. Make a new one.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"A {type(self).__name__} is immutable. Make a new one.")

    def pdf(self, x: ArrayLike) -> Any:
        """The density at ``x``."""
        return self._map(lambda y: np.exp(self._logpdf(y)), x)

    def logpdf(self, x: ArrayLike) -> Any:
        """The log-density at ``x``."""
        return self._map(self._logpdf, x)

    def cdf(self, x: ArrayLike) -> Any:
        """P(Y <= x)."""
        return self._map(self._cdf, x)

    def logcdf(self, x: ArrayLike) -> Any:
        """log P(Y <= x), finite even where `cdf` underflows."""
        return self._map(lambda y: self._log_tail(y, _special.logcdf, self._sf), x)

    def sf(self, x: ArrayLike) -> Any:
        """P(Y > x), accurate where ``1 - cdf(x)`` is not."""
        return self._map(self._sf, x)

    def logsf(self, x: ArrayLike) -> Any:
        """log P(Y > x), finite even where `sf` underflows."""
        return self._map(lambda y: self._log_tail(y, _special.logsf, self._cdf), x)

    def ppf(self, q: ArrayLike) -> Any:
        """The quantile with probability ``q`` below it: the inverse of `cdf`."""
        return self._map(lambda below: self._quantile(below, 1 - below), q)

    def isf(self, q: ArrayLike) -> Any:
        """The quantile with probability ``q`` above it: the inverse of `sf`."""
        return self._map(lambda above: self._quantile(1 - above, above), q)

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        rng: Seed = None,
        *,
        random_state: Seed | np.random.RandomState = None,
    ) -> Any:
        """Draw random values.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the sample. By default, one number is drawn.
        rng : int or numpy.random.Generator, optional
            The seed or generator. By default, every call gives fresh values.
        random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
            scipy's older name for ``rng``.
        """
        if rng is not None and random_state is not None:
            raise TypeError("rng and random_state are two names for one option. Give only rng.")
        seed: Any = random_state if rng is None else rng
        generator = seed if isinstance(seed, np.random.RandomState) else np.random.default_rng(seed)
        chosen = generator.choice(len(self._weights), size=size, p=self._weights)
        a, b, loc, scale = (parameter[chosen] for parameter in self._law)

        def log_gamma(shape: Floats) -> Floats:  # G_s = G_(s+1) U^(1/s), which cannot underflow
            boosted = np.log(generator.standard_gamma(shape + 1))
            return boosted - generator.standard_exponential(size) / shape

        depth = np.logaddexp(0, log_gamma(a) - log_gamma(b))  # 1 / (1 - W) = 1 + G_a / G_b
        return loc + scale * self._link.from_depth(depth)

    def support(self) -> tuple[float, float]:
        """The ends of the smallest interval that holds all the mass."""
        return min(self._law.loc.tolist()), max(self._upper_ends().tolist())

    def mean(self) -> float:
        """The mean."""
        return self._moment_about(0.0, 1)

    def var(self) -> float:
        """The variance."""
        return self._central_moment(2)

    def std(self) -> float:
        """The standard deviation."""
        return self.var() ** 0.5

    def median(self) -> float:
        """The median."""
        return float(self.ppf(0.5))

    def moment(self, order: int) -> float:
        """The raw moment E[Y ** order], for a whole ``order`` from 0 to 100."""
        if order not in range(_MAX_ORDER + 1):
            raise InputError(f"order must be a whole number from 0 to {_MAX_ORDER}, not {order!r}.")
        return self._moment_about(0.0, int(order))

    def stats(self, moments: str = "mv") -> Any:
        """The mean ("m"), variance ("v"), skewness ("s") and excess kurtosis ("k").

        As in scipy, those named in ``moments`` come in that order, and a single one comes bare.
        """
        if not moments or set(moments) - set("mvsk"):
            raise InputError(f"moments must be made of the letters 'mvsk', not {moments!r}.")
        variance = self.var()
        values = {
            "m": self.mean(),
            "v": variance,
            "s": self._central_moment(3) / variance**1.5,
            "k": self._central_moment(4) / variance**2 - 3,
        }
        wanted = tuple(value for letter, value in values.items() if letter in moments)
        return wanted[0] if len(wanted) == 1 else wanted

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """The ends of the range that holds ``confidence`` of the mass, with equal tails."""
        level = np.asarray(confidence, dtype=float)
        if confidence is None or ((level < 0) | (level > 1)).any():
            raise InputError(f"confidence must be from 0 to 1, such as 0.95, not {confidence!r}.")
        return self.ppf((1 - level) / 2), self.isf((1 - level) / 2)

    def entropy(self) -> float:
        """The differential entropy, in nats.

        It has a closed form for one component. A mixture's is integrated, to about 1e-9.
        """
        a, b, _, scale = self._law
        own = (
            _special.log_beta(a, b)
            + np.log(scale)
            + (a - 1) * _special.mean_depth(b, a)
            + (b - 1 + self._link.jacobian_power) * _special.mean_depth(a, b)
        )
        if len(own) == 1:
            return float(own[0])
        # H(Y) = H(Y | component) + H(component) - H(component | Y)
        with np.errstate(all="ignore"):
            far = self.isf(_GRID_TAILS[:, 0])  # a component's own knots stop where w rounds to 1
            knots = np.concatenate([self._knots(), far, self._law.loc, self._upper_ends()])
            knots = np.unique(knots[np.isfinite(knots)])
            overlap = label_entropy(
                lambda y: self._component_logpdfs(y) + np.log(self._weights),
                knots,
                np.diff(self.cdf(knots)),
            )
        return float(self._weights @ own + entr(self._weights).sum() - overlap)

    def expect(
        self,
        func: Callable[[float], Any] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        **kwds: Any,
    ) -> Any:
        """The integral of ``func(y) * pdf(y)`` from ``lb`` to ``ub``.

        Parameters
        ----------
        func : callable, optional
            A function of one number. By default it is the identity.
        lb, ub : float, optional
            The bounds. By default they are the ends of the support.
        conditional : bool, default False
            Whether to divide by the probability between the bounds. If that is 0, NaN results.
        **kwds
            ``epsabs``, ``epsrel``, ``limit``, ``complex_func`` and ``points``, as in
            :func:`scipy.integrate.quad`. List in ``points`` where ``func`` jumps.
        """
        points = kwds.pop("points", None)
        if unknown := sorted(kwds.keys() - QUAD_OPTIONS.keys()):
            raise TypeError(
                f"expect has no option {unknown[0]!r}. It takes points, {', '.join(QUAD_OPTIONS)}. "
                "Put a weight or further arguments into func."
            )
        bounds = np.array([-np.inf if lb is None else lb, np.inf if ub is None else ub], float)
        inner = np.clip(np.ravel([] if points is None else points), bounds.min(), bounds.max())
        edges = np.concatenate([bounds, inner])
        if np.isnan(edges).any():
            return np.nan
        with np.errstate(divide="ignore"):
            depths = self._depth(edges).T

        masses, means = [], []
        for weight, a, b, loc, scale, cuts in zip(self._weights, *self._law, depths, strict=True):

            def at_depth(depth: Any, loc: float = loc, scale: float = scale) -> Any:
                y: Any = loc + scale * self._link.from_depth(depth)
                return y if func is None else func(y)

            for mass, mean in partial_means(at_depth, a, b, cuts, QUAD_OPTIONS | kwds):
                masses.append(weight * mass)
                means.append(mean)
        if conditional:
            return np.average(means, weights=masses).item() if sum(masses) else np.nan
        return np.dot(masses, means).item() * (-1 if bounds[0] > bounds[1] else 1)

    def _map(self, function: Callable[[Floats], Floats], x: ArrayLike) -> Any:
        points = np.asarray(x, dtype=float)
        flat = points.ravel()
        step = max(1, _CHUNK // len(self._weights))
        with np.errstate(all="ignore"):  # the ends of the support pass through log(0)
            if 0 < len(flat) <= step:
                return function(flat).reshape(points.shape)[()]
            result = np.empty(len(flat))
            for start in range(0, len(flat), step):
                result[start : start + step] = function(flat[start : start + step])
        return result.reshape(points.shape)[()]

    def _upper_ends(self) -> Floats:
        return self._law.loc + self._law.scale * self._link.upper

    def _depth(self, y: Floats) -> Floats:
        column = y[:, None]
        z = np.maximum((column - self._law.loc) / self._law.scale, 0.0)
        if self._link.upper < np.inf:  # at the end itself, z may have rounded to just under it
            z[column >= self._upper_ends()] = self._link.upper
            np.minimum(z, self._link.upper, out=z)
        return self._link.to_depth(z)

    def _mix(self, values: Floats) -> Floats:
        # Unlike a matrix product, this rounds a point the same way in any batch, and reaches
        # exactly 1. The KL divergence relies on both to tell which bins have no mass.
        return np.add.reduce(values * self._weights, 1) / np.add.reduce(self._weights)

    def _log_mix(self, logs: Floats) -> Floats:
        if len(self._weights) == 1:
            return logs[:, 0]
        return logsumexp(logs + np.log(self._weights), axis=1)

    def _cdf(self, y: Floats) -> Floats:
        return self._mix(_special.cdf(self._law.a, self._law.b, self._depth(y)))

    def _sf(self, y: Floats) -> Floats:
        return self._mix(_special.sf(self._law.a, self._law.b, self._depth(y)))

    def _logpdf(self, y: Floats) -> Floats:
        return np.where(np.isnan(y), np.nan, self._log_mix(self._component_logpdfs(y)))

    def _component_logpdfs(self, y: Floats) -> Floats:
        a, b, loc, scale = self._law
        logs = _special.log_kernel(a, b + self._link.jacobian_power, self._depth(y))
        logs -= _special.log_beta(a, b) + np.log(scale)
        logs[(y[:, None] < loc) | (y[:, None] > self._upper_ends())] = -np.inf
        return logs

    def _log_tail(
        self,
        y: Floats,
        log_tail: Callable[[Floats, Floats, Floats], Floats],
        other_tail: Callable[[Floats], Floats] | None = None,
    ) -> Floats:
        """The log of one tail; given the other, it keeps its relative precision near zero."""
        logs = self._log_mix(log_tail(self._law.a, self._law.b, self._depth(y)))
        if other_tail is not None:
            large = logs > -0.1
            logs[large] = np.log1p(-other_tail(y[large])) + 0.0  # not -0.0
        return logs

    def _knots(self) -> Floats:
        """The components' quantiles at ``_GRID_TAILS``, in order."""
        a, b, loc, scale = self._law
        w = np.vstack([betaincinv(a, b, _GRID_TAILS), betainccinv(a, b, _GRID_TAILS)])
        knots = np.sort(loc + scale * self._link.from_depth(-np.log1p(-w)), axis=None)
        return knots[np.isfinite(knots)]

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        """The points with these probabilities on either side, each found from its smaller tail."""
        lowest, highest = self.support()
        knots = self._knots()[:: 1 + len(self._weights) // 4]
        grid = np.concatenate([[lowest], knots, [highest]])

        def solve(log_tail: Callable[..., Floats], sign: int, mass: Floats) -> Floats:
            return invert(
                lambda y: sign * self._log_tail(y, log_tail),
                lambda y, height: np.exp(self._logpdf(y) - sign * height),
                sign * np.log(mass),
                grid,
            )

        points = np.select([below == 0, above == 0], [lowest, highest], np.nan)
        left, right = (below > 0) & (below <= above), (above > 0) & (above < below)
        if left.any():
            points[left] = solve(_special.logcdf, 1, below[left])
        if right.any():
            points[right] = solve(_special.logsf, -1, above[right])
        return points

    def _central_moment(self, order: int) -> float:
        # Measuring from the lower end keeps a large location out of the rounding.
        origin = self.support()[0]
        return self._moment_about(origin, order, beyond=self._moment_about(origin, 1))

    def _moment_about(self, origin: float, order: int, beyond: float = 0.0) -> float:
        """E[(Y - origin - beyond) ** order]."""
        a, b, loc, scale = self._law
        mean, central = self._link.moments(a, b, scale, order)
        offset = (loc - origin) + mean - beyond
        terms = [
            float(comb(order, k)) * central[k] * offset ** (order - k) for k in range(order + 1)
        ]
        return float(self._mix(np.sum(terms, axis=0)[None, :])[0])
