"""The subset log-likelihood differences y of every row, from one fit."""

from oclust_stats._subsets._differences import METHODS, differences, guided_differences

__all__ = ["METHODS", "differences", "guided_differences"]
