"""The change of units between a user's table and the array that is fitted."""

from typing import NamedTuple

import numpy as np

from oclust_stats._typing import Bools, Floats

# In interquartile ranges from the median; 67 standard deviations of a normal column.
WILD = 50.0


class Scaling(NamedTuple):
    centre: Floats
    scale: Floats

    @classmethod
    def from_state(cls, state: dict[str, Floats]) -> "Scaling":
        return cls(state["centre"], state["scale"])

    def to_state(self) -> dict[str, Floats]:
        return {"centre": self.centre, "scale": self.scale}

    def apply(self, values: Floats) -> Floats:
        working = values - self.centre
        working /= self.scale
        return working

    @property
    def log_volume(self) -> float:
        """What a log-density loses in going back to the user's units."""
        return float(np.log(self.scale).sum())


def robust_spread(values: Floats) -> Floats:
    """Each column's interquartile range, or a wider range where ties make that zero."""
    stride = max(1, len(values) // 100_000)
    ordered = np.sort(values[::stride], axis=0)
    spread = np.zeros(values.shape[1])
    for share in (0.25, 0.1, 0.01, 0.0):
        cut = int(share * len(ordered))
        spread = np.where(spread > 0, spread, ordered[-1 - cut] - ordered[cut])
        if spread.all():
            return spread
    return np.where(spread > 0, spread, 1.0)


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
