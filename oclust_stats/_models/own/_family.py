"""``family=`` a function: EM around a weighted fit of one cluster."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from oclust_stats._data import Data
from oclust_stats._inputs import Scaling, checked_array, part_error
from oclust_stats._models._collapse import Collapsed
from oclust_stats._runtime import checkpoint
from oclust_stats._typing import Floats

_TOLERANCE = 1e-3  # in the log-likelihood
_MAX_ITERATIONS = 200


@dataclass(frozen=True)
class FamilyFit:
    """The distributions are in the user's units, in which their supports have a meaning."""

    part: str
    weights: Floats
    fitted: list[Any]  # a distribution for each cluster
    scaling: Scaling
    converged: bool = False
    n_iterations: int = 0

    @property
    def n_parameters(self) -> int | None:
        counts = [getattr(one, "n_parameters", None) for one in self.fitted]
        return None if None in counts else sum(counts) + len(counts) - 1  # type: ignore[arg-type]

    def log_joint(self, data: Data) -> Floats:
        rows = data.original
        # scipy drops an axis of length 1 here, and keeps it there.
        found = [np.squeeze(one.logpdf(rows.copy())) for one in self.fitted]
        shape = (len(rows),) if len(rows) != 1 else ()
        columns = [checked_array(self.part, "logpdf", one, shape, logs=True) for one in found]
        return np.column_stack(columns) + np.log(self.weights) + self.scaling.log_volume

    def simulate(self, n: int, rng: np.random.Generator) -> Data:
        scaling, p, parts = self.scaling, len(self.scaling.scale), []
        counts = np.diff(np.rint(n * np.append(0, self.weights.cumsum()))).astype(int)
        for one, count, stream in zip(self.fitted, counts, rng.spawn(len(counts)), strict=True):
            drawn = np.asarray(one.rvs(size=max(int(count), 2), random_state=stream))
            drawn = drawn[:, None] if drawn.ndim == p == 1 else drawn
            parts.append(checked_array(self.part, "rvs", drawn, (max(count, 2), p)))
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
            distributions.append(one := self.fit_one(rows.copy(), weights.copy()))
            if lacking := [name for name in ("logpdf", "rvs") if not hasattr(one, name)]:
                fault = f"returned a {type(one).__name__}, which has no {lacking[0]}()"
                raise part_error(self.part, fault, "Return a frozen distribution, as scipy's are.")
        return FamilyFit(self.part, sizes / sizes.sum(), distributions, data.scaling)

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
    """A row that no cluster reaches is shared among them, so that one may take it."""
    joint = fit.log_joint(data)
    joint[joint.max(axis=1) == -np.inf] = np.log(fit.weights)
    densities = logsumexp(joint, axis=1, keepdims=True)
    return np.exp(joint - densities), float(densities.sum())
