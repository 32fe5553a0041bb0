"""A user's own kind of cluster: a model, a function that fits one cluster, or an estimator."""

from oclust_stats._models.own._checked import Own
from oclust_stats._models.own._family import Family
from oclust_stats._models.own._fitter import FITTER_METHODS, Fitter
