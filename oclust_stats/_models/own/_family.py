"""``family=`` a function: EM around a weighted fit of one cluster."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from oclust_stats._data import Data
from oclust_stats._inputs import Scaling, checked_array, part_error
from oclust_stats._models._collapse import Collapsed
from oclust_stats._runtime import checkpoint
from oclust_stats._typing import Floats

_TOLERANCE = 1e-3  # in the log-likelihood
_MAX_ITERATIONS = 200


@dataclass(frozen=True)
class FamilyFit:
    """The distributions are in the user's units, in which their supports have a meaning.

    One that gives a density for each cell, as scipy's of one variable do, has independent columns.
    """

    part: str
    weights: Floats
    fitted: list[Any]  # a distribution for each cluster
    means: Floats
    scaling: Scaling
    converged: bool = False
    n_iterations: int = 0

    @property
    def n_parameters(self) -> int | None:
        counts = [getattr(one, "n_parameters", None) for one in self.fitted]
        return None if None in counts else sum(counts) + len(counts) - 1  # type: ignore[arg-type]

    def log_joint(self, data: Data) -> Floats:
        rows, columns = data.original, []
        for one in self.fitted:
            found = np.atleast_1d(one.logpdf(rows.copy()))  # scipy drops the axis of one row
            by_cell = found.shape == rows.shape
            found = checked_array(self.part, "logpdf", found, rows.shape[: 1 + by_cell], logs=True)
            columns.append(np.einsum("ij->i", found) if by_cell else found)
        return np.column_stack(columns) + np.log(self.weights) + self.scaling.log_volume

    def simulate(self, n: int, rng: np.random.Generator) -> Data:
        scaling, p, parts = self.scaling, len(self.scaling.scale), []
        for one, weight, mean in zip(self.fitted, self.weights, self.means, strict=True):
            count, by_cell = max(ceil(n * weight), 2), np.shape(one.logpdf(mean[None])) == (1, p)
            size = (count, p) if by_cell else count
            drawn = np.asarray(one.rvs(size=size, random_state=rng.spawn(1)[0]))
            drawn = drawn[:, None] if drawn.ndim == p == 1 else drawn
            parts.append(checked_array(self.part, "rvs", drawn, (count, p)))
        # They are already on the scale of any powers.
        centre = scaling.transformed(np.zeros(p))
        return Data.of(np.concatenate(parts), Scaling(centre, scaling.scale))

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        return rng.permutation(self.simulate(n, rng).table)[:n]

    def describe(self) -> str:
        return f"Each cluster has the distribution that {self.part} fits to it."


@dataclass(frozen=True)
class Family:
    part: str
    fit_one: Callable[[Floats, Floats], Any]

    def _maximise(self, data: Data, memberships: Floats) -> FamilyFit:
        sizes, rows, distributions = memberships.sum(axis=0), data.original, []
        if sizes.min() < data.n_columns + 1:
            raise Collapsed
        for weights in memberships.T:
            distributions.append(one := self.fit_one(rows[weights > 0], weights[weights > 0]))
            if lacking := [name for name in ("logpdf", "rvs") if not hasattr(one, name)]:
                fault = f"returned a {type(one).__name__}, which has no {lacking[0]}()"
                raise part_error(self.part, fault, "Return a frozen distribution, as scipy's are.")
        means = memberships.T @ rows / sizes[:, None]
        return FamilyFit(self.part, sizes / sizes.sum(), distributions, means, data.scaling)

    def fit(self, data: Data, start: FamilyFit | Floats) -> FamilyFit:
        memberships, loglik = (
            _expect(start, data) if isinstance(start, FamilyFit) else (start, None)
        )
        for iteration in range(1, _MAX_ITERATIONS + 1):
            checkpoint()
            fit, before, earlier = self._maximise(data, memberships), memberships, loglik
            memberships, loglik = _expect(fit, data)
            # An estimator that is not the likeliest can lower the likelihood on its way.
            is_level = earlier is not None and abs(loglik - earlier) < _TOLERANCE
            if is_level or np.abs(memberships - before).sum() < _TOLERANCE:
                return replace(fit, converged=True, n_iterations=iteration)
        return fit


def _expect(fit: FamilyFit, data: Data) -> tuple[Floats, float]:
    """A row that no cluster reaches goes to the nearest, whose support may then grow."""
    joint, scale = fit.log_joint(data), data.scaling.scale
    lost = np.flatnonzero(joint.max(axis=1) == -np.inf)
    joint[lost, cdist(data.original[lost] / scale, fit.means / scale).argmin(axis=1)] = 0
    densities = np.logaddexp.reduce(joint, axis=1, keepdims=True)
    return np.exp(joint - densities), float(densities.sum())
