"""The subset log-likelihood differences y of every row, from one fit."""

from oclust_stats._subsets._carried import EARLY_TOLERANCE, Overlap
from oclust_stats._subsets._differences import (
    MANY_ROWS,
    METHODS,
    Foresight,
    differences,
    differences_with_foresight,
)

__all__ = [
    "EARLY_TOLERANCE",
    "MANY_ROWS",
    "METHODS",
    "Foresight",
    "Overlap",
    "differences",
    "differences_with_foresight",
]
