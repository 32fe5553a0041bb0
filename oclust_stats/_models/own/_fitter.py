"""``fitter=`` an estimator of a whole mixture, in the manner of scikit-learn."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from oclust_stats._data import Data
from oclust_stats._inputs import checked_array
from oclust_stats._typing import Floats

FITTER_METHODS = ("fit", "predict_proba", "score_samples", "sample")


@dataclass(frozen=True)
class FitterFit:
    part: str
    fitted: Any  # the estimator
    n_clusters: int
    offset: Floats  # from working units to those that the estimator sees
    n_parameters: int | None

    @property
    def converged(self) -> bool:
        return bool(getattr(self.fitted, "converged_", True))

    @property
    def n_iterations(self) -> int:
        return int(getattr(self.fitted, "n_iter_", 0))

    def log_joint(self, data: Data) -> Floats:
        n, part, estimator = len(data), self.part, self.fitted
        shares = estimator.predict_proba(data.values + self.offset)
        densities = estimator.score_samples(data.values + self.offset)
        shares = checked_array(part, "predict_proba", shares, (n, self.n_clusters))
        densities = checked_array(part, "score_samples", densities, (n,), logs=True)
        with np.errstate(divide="ignore"):
            return np.log(shares) + densities[:, None]

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        estimator = deepcopy(self.fitted)
        if hasattr(estimator, "random_state"):
            estimator.random_state = int(rng.integers(2**32))
        drawn = estimator.sample(n)
        drawn = drawn[0] if isinstance(drawn, tuple) else drawn
        return checked_array(self.part, "sample", drawn, (n, len(self.offset))) - self.offset


@dataclass(frozen=True)
class Fitter:
    part: str
    estimator: Any  # never fitted itself
    seed: int

    def _fresh(self) -> Any:
        """Seeded, and set to start each fit from the last, as far as it has such parameters."""
        if not hasattr(self.estimator, "get_params"):
            return deepcopy(self.estimator)
        from sklearn.base import clone

        estimator = clone(self.estimator)
        known = estimator.get_params()
        if known.get("random_state", 0) is None:
            estimator.set_params(random_state=self.seed % 2**32)
        return estimator.set_params(warm_start=True) if "warm_start" in known else estimator

    def fit(self, data: Data, start: FitterFit | Floats) -> FitterFit:
        if isinstance(start, FitterFit):
            estimator, n_clusters = deepcopy(start.fitted), start.n_clusters
        else:
            estimator, n_clusters = self._fresh(), start.shape[1]
        # Without standardising it sees the user's own values, in which its priors were set.
        is_unscaled = (data.scaling.scale == 1).all()
        offset = data.scaling.transformed(np.zeros(data.n_columns)) * is_unscaled
        values = data.values + offset
        estimator.fit(values)
        n_parameters = None
        if hasattr(estimator, "aic") and hasattr(estimator, "score"):
            n_parameters = round(estimator.aic(values[:1]) / 2 + estimator.score(values[:1]))
        return FitterFit(self.part, estimator, n_clusters, offset, n_parameters)
