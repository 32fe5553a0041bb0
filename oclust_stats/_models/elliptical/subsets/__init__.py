"""The subset log-likelihood differences y of every row, from one fit."""

from oclust_stats._models.elliptical.subsets._differences import Foresight, differences

__all__ = ["Foresight", "differences"]
