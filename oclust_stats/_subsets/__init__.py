"""The subset log-likelihood differences y of every row, from one fit."""

from oclust_stats._subsets._carried import Haste
from oclust_stats._subsets._differences import (
    MANY_ROWS,
    METHODS,
    Foresight,
    differences,
    differences_with_foresight,
)

__all__ = [
    "MANY_ROWS",
    "METHODS",
    "Foresight",
    "Haste",
    "differences",
    "differences_with_foresight",
]
