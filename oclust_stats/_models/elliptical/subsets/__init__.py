"""y for every row of an elliptical fit."""

from oclust_stats._models.elliptical.subsets._differences import (
    MANY_ROWS,
    STEP_TOLERANCE,
    Foresight,
    differences,
    refits_are_cheap,
)
from oclust_stats._models.elliptical.subsets._refits import refitted_differences
