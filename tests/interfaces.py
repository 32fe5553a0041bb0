"""The way in to ``Model`` and ``Fit``, for tests of what a path relies on."""

import numpy as np

from oclust_stats._data import Data
from oclust_stats._models import Collapsed, read_models

__all__ = ["Collapsed", "Data", "fitted", "model_for", "refitted"]


def model_for(covariance, family="gaussian", prior=None, **settings):
    (model,) = read_models(covariance, family, prior)
    return model.tuned(**{"tolerance": 1e-12, "subsets": "fast", **settings})


def fitted(X, labels, covariance, **how):
    """The fit that EM reaches from these labels, in the units of X."""
    start = np.eye(labels.max() + 1)[labels]
    return model_for(covariance, **how).fit(Data.of(np.array(X)), start)


def refitted(fit, numbers):
    """y of these rows by its definition, with nothing handed from the one fit to the others."""
    model = fit.model.tuned(tolerance=1e-9)
    return np.array([model.fit(fit.data.without([j]), fit).loglik for j in numbers]) - fit.loglik
