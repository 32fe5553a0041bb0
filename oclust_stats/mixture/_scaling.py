"""The change of units between a user's table and the array that is fitted."""

from typing import NamedTuple

import numpy as np

from oclust_stats._typing import Bools, Floats
from oclust_stats.mixture._rows import robust_spread

# In interquartile ranges from the median; 67 standard deviations of a normal column.
WILD = 50.0


class Scaling(NamedTuple):
    centre: Floats
    scale: Floats

    def apply(self, values: Floats) -> Floats:
        working = values - self.centre
        working /= self.scale
        return working

    @property
    def log_volume(self) -> float:
        """What a log-density loses in going back to the user's units."""
        return float(np.log(self.scale).sum())


def wild_cells(values: Floats) -> Bools:
    """Cells such as a sentinel code, far enough out to swamp their column's variance."""
    return np.abs(values - np.median(values, axis=0)) > WILD * robust_spread(values)


def scaling_for(values: Floats, *, standardize: bool) -> Scaling:
    """Centre every column and, if asked, divide by its standard deviation without wild cells."""
    centre, scale = np.median(values, axis=0), np.ones(values.shape[1])
    if standardize:
        for j, wild in enumerate(wild_cells(values).T):
            column = values[:, j] - centre[j]
            scale[j] = column[~wild].std(ddof=1) or column.std(ddof=1)
    return Scaling(centre, scale)
