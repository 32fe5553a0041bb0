"""A Bayesian check of the reference distribution. Running it needs the extra ``bayes``."""

from oclust_stats.bayes._check import posterior_check
from oclust_stats.bayes._result import PosteriorCheck

__all__ = ["PosteriorCheck", "posterior_check"]
