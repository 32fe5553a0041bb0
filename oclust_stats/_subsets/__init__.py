"""The subset log-likelihood differences y of every row, from one fit."""

from oclust_stats._subsets._differences import (
    METHODS,
    Foresight,
    differences,
    differences_with_foresight,
)

__all__ = ["METHODS", "Foresight", "differences", "differences_with_foresight"]
