"""The beta and log-beta distributions, and their mixtures."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from oclust_stats._typing import Floats
from oclust_stats.distributions import _special
from oclust_stats.distributions._base import Distribution, Link
from oclust_stats.distributions._laws import Law, beta_law, cluster_scatters, exact_law
from oclust_stats.errors import InputError

_BETA = Link(
    upper=1.0,
    to_depth=lambda z: -np.log1p(-z),
    from_depth=lambda depth: -np.expm1(-depth),
    jacobian_power=0,
    moments=_special.beta_moments,
)
_LOG_BETA = Link(
    upper=np.inf,
    to_depth=lambda z: z,
    from_depth=lambda depth: depth,
    jacobian_power=1,
    moments=_special.depth_moments,
)
_COMPONENTS_IN_REPR = 4
_LOWER_BOUNDS = np.array([[0], [0], [-np.inf], [0]])  # of a, b, loc and scale


class _Component(Distribution):
    """A mixture of one, whose parameters are numbers."""

    a: float
    b: float
    loc: float
    scale: float

    def __init__(self, a: float, b: float, loc: float = 0.0, scale: float = 1.0) -> None:
        law = _read_law(1, a, b, loc, scale)
        vars(self).update({name: values.item() for name, values in law._asdict().items()})
        vars(self).update(_law=law, _weights=np.ones(1))

    def _arguments(self) -> tuple[float, ...]:
        return self.a, self.b, self.loc, self.scale

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}"
            f"(a={self.a:.6g}, b={self.b:.6g}, loc={self.loc:.6g}, scale={self.scale:.6g})"
        )


class _Mixture(Distribution):
    """A weighted mixture of components of one family."""

    _family: ClassVar[type[_Component]]

    def __init__(self, components: Iterable[_Component], weights: ArrayLike) -> None:
        components = tuple(components)
        for component in components:
            if not isinstance(component, self._family):
                raise TypeError(
                    f"The components of a {type(self).__name__} must each be a "
                    f"{self._family.__name__}, not a {type(component).__name__}."
                )
        shares = _read_weights(weights)
        if len(shares) != len(components):
            raise InputError(
                f"There are {len(components)} components and {len(shares)} weights. "
                "Give one weight a component."
            )
        law = _read_law(len(shares), *np.transpose([part._arguments() for part in components]))
        vars(self).update(_law=law, _weights=shares)

    @classmethod
    def from_parameters(
        cls, a: ArrayLike, b: ArrayLike, loc: ArrayLike, scale: ArrayLike, weights: ArrayLike
    ) -> Self:
        """Build the mixture from arrays, which is quicker than building each component.

        Parameters
        ----------
        a, b, loc, scale : float or array_like
            The components' parameters: one value each, or a number that they share.
        weights : array_like
            The components' probabilities, which are positive and sum to 1.
        """
        shares = _read_weights(weights)
        mixture = cls.__new__(cls)
        vars(mixture).update(_law=_read_law(len(shares), a, b, loc, scale), _weights=shares)
        return mixture

    @cached_property
    def components(self) -> tuple[_Component, ...]:
        """The components, as a tuple."""
        return tuple(self._family(*parameters) for parameters in zip(*self._law, strict=True))

    @property
    def weights(self) -> Floats:
        """The components' probabilities, as a read-only array."""
        return self._weights.view()  # a view's write flag cannot be set again

    def _arguments(self) -> tuple[Any, ...]:
        return self.components, tuple(self._weights.tolist())

    def __repr__(self) -> str:
        name = type(self).__name__
        if len(self._weights) > _COMPONENTS_IN_REPR:
            return (
                f"<{name} of {len(self._weights)} components: "
                f"mean {self.mean():.6g}, std {self.std():.6g}>"
            )
        components = "".join(f"    {component!r},\n" for component in self.components)
        weights = ", ".join(f"{weight:.6g}" for weight in self._weights)
        return f"{name}([\n{components}], weights=[{weights}])"


class ShiftedScaledBeta(_Component):
    """The distribution of ``loc + scale * W``, where W ~ Beta(a, b).

    It is the approximate law of y within one cluster, by Clark and McNicholas's theorem.

    Parameters
    ----------
    a, b : float
        The positive shapes of W.
    loc : float, default 0
        The lower end of the support.
    scale : float, default 1
        The width of the support.

    Examples
    --------
    >>> dist = ShiftedScaledBeta(1, 3, loc=2, scale=8)
    >>> dist.support(), dist.mean()
    ((2.0, 10.0), 4.0)
    >>> dist.cdf([2, 6, 10]).round(3).tolist()
    [0.0, 0.875, 1.0]
    """

    _link = _BETA


class ShiftedScaledLogBeta(_Component):
    """The distribution of ``loc - scale * log(1 - W)``, where W ~ Beta(a, b).

    It is the exact law of y within one of several separated Gaussian clusters. Unlike
    `ShiftedScaledBeta`, it has no upper end.

    Parameters
    ----------
    a, b : float
        The positive shapes of W.
    loc : float, default 0
        The lower end of the support.
    scale : float, default 1
        The positive factor on ``-log(1 - W)``.

    Examples
    --------
    >>> dist = ShiftedScaledLogBeta(1, 4, loc=2, scale=8)
    >>> dist.support()
    (2.0, inf)
    >>> float(dist.logsf(4002))
    -2000.0
    """

    _link = _LOG_BETA


class BetaMixture(_Mixture):
    """A mixture of `ShiftedScaledBeta` distributions: the published reference for y.

    Parameters
    ----------
    components : sequence of ShiftedScaledBeta
        One distribution a cluster.
    weights : array_like
        The components' probabilities, which are positive and sum to 1.

    Examples
    --------
    >>> parts = [ShiftedScaledBeta(1, 3, 0, 4), ShiftedScaledBeta(1, 3, 2, 8)]
    >>> mixture = BetaMixture(parts, [0.5, 0.5])
    >>> mixture.support(), mixture.mean()
    ((0.0, 10.0), 2.5)
    """

    _link = _BETA
    _family = ShiftedScaledBeta

    @classmethod
    def from_clusters(cls, X: ArrayLike, labels: ArrayLike) -> Self:
        """The reference of Clark and McNicholas's theorem, with unbiased sample covariances.

        Parameters
        ----------
        X : array_like of shape (n, p)
            The rows. Each cluster needs at least p + 2.
        labels : array_like of shape (n,)
            Each row's cluster. Rows with a negative label are left out, and the components
            follow the other labels in sorted order.
        """
        sizes, log_scatters, p = cluster_scatters(X, labels)
        law = beta_law(sizes, log_scatters - p * np.log(sizes - 1), p)
        return cls.from_parameters(*law, sizes / sizes.sum())


class LogBetaMixture(_Mixture):
    """A mixture of `ShiftedScaledLogBeta` distributions: the exact reference for y.

    Parameters
    ----------
    components : sequence of ShiftedScaledLogBeta
        One distribution a cluster.
    weights : array_like
        The components' probabilities, which are positive and sum to 1.

    Examples
    --------
    >>> X = [[0.0], [1.0], [2.0], [4.0], [50.0], [51.0], [53.0], [56.0], [99.0]]
    >>> mixture = LogBetaMixture.from_clusters(X, [0, 0, 0, 0, 1, 1, 1, 1, -1])
    >>> mixture.weights.tolist(), mixture.components[0].b
    ([0.5, 0.5], 1.0)
    """

    _link = _LOG_BETA
    _family = ShiftedScaledLogBeta

    @classmethod
    def from_clusters(
        cls, X: ArrayLike, labels: ArrayLike, covariates: ArrayLike | None = None
    ) -> Self:
        """The exact reference of separated clusters, with maximum-likelihood covariances.

        Parameters
        ----------
        X : array_like of shape (n, p)
            The rows. Each cluster needs at least p + 2.
        labels : array_like of shape (n,)
            Each row's cluster. Rows with a negative label are left out, and the components
            follow the other labels in sorted order.
        covariates : array_like of shape (n, k), optional
            Numbers on which each cluster has its own regression. It then needs k rows more, and
            the second shape of its W is less by k/2.
        """
        sizes, log_scatters, p = cluster_scatters(X, labels, covariates)
        k = 0 if covariates is None else np.size(covariates) // len(np.asarray(labels))
        law = exact_law(sizes, log_scatters - p * np.log(sizes), p, residual_rows=sizes - 1 - k)
        return cls.from_parameters(*law, sizes / sizes.sum())


Mixture = TypeVar("Mixture", bound=_Mixture)


def fitted_mixture(kind: type[Mixture], law: Law, weights: Floats) -> Mixture:
    """``from_parameters`` for a fit's own arrays. A path cannot afford the checks at each step."""
    mixture = kind.__new__(kind)
    vars(mixture).update(_law=law, _weights=weights)
    for array in (*law, weights):
        array.setflags(write=False)
    return mixture


def mixture_parts(mixture: BetaMixture | LogBetaMixture) -> tuple[Law, Floats]:
    """The components' parameters as arrays, and their weights."""
    return mixture._law, mixture._weights


def _read_law(count: int, *parameters: ArrayLike) -> Law:
    """Checked, read-only copies of a, b, loc and scale, each of length ``count``."""
    table = np.empty((4, count))
    for row, name, given in zip(table, Law._fields, parameters, strict=True):
        values = read_numbers(name, given)
        if values.shape not in ((), (count,)):
            wanted = "a number" if count == 1 else f"a number or {count} of them, one a weight"
            raise InputError(f"{name} must be {wanted}, but its shape is {values.shape}.")
        row[:] = values
    valid = (table > _LOWER_BOUNDS) & (table < np.inf)
    if not valid.all():
        name = Law._fields[valid.all(axis=1).argmin()]
        wanted = "finite" if name == "loc" else "positive and finite"
        raise InputError(f"{name} must be {wanted}, not {table[~valid][0]:g}.")
    table.flags.writeable = False
    return Law(*table)


def _read_weights(weights: ArrayLike) -> Floats:
    shares = read_numbers("weights", weights)
    if shares.ndim != 1 or len(shares) == 0:
        raise InputError("weights must list one probability for each of one or more components.")
    if not (shares > 0).all():
        raise InputError(
            f"weights must be positive, not {shares.min():g}. Leave out a component that has none."
        )
    total = shares.sum()
    if abs(total - 1) > 1e-5:
        raise InputError(f"weights must sum to 1, not {total:g}. Divide them by their sum.")
    if abs(total - 1) > 1e-13:  # weights that were normalised once must come back unchanged
        shares /= total
    shares.flags.writeable = False
    return shares


def read_numbers(name: str, given: ArrayLike) -> Floats:
    values = np.asarray(given)
    if values.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be real and numeric, not {given!r}.")
    return values.astype(float)
