"""The subset log-likelihood differences y of every row, from one fit."""

from oclust_stats._models.elliptical.subsets._carried import Haste
from oclust_stats._models.elliptical.subsets._differences import MANY_ROWS, Foresight, differences

__all__ = ["MANY_ROWS", "Foresight", "Haste", "differences"]
