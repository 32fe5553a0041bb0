"""The change of units between a user's table and the array that is fitted."""

from typing import Any, NamedTuple

import numpy as np

from oclust_stats._inputs._powers import Powers
from oclust_stats._typing import Bools, Floats

# In interquartile ranges from the median; 67 standard deviations of a normal column.
WILD = 50.0


class Scaling(NamedTuple):
    """Any powers come first, and then the centre and the scale."""

    centre: Floats
    scale: Floats
    powers: Powers | None = None

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Scaling":
        powers = Powers(state["powers"], state["pivots"]) if "powers" in state else None
        return cls(state["centre"], state["scale"], powers)

    def to_state(self) -> dict[str, Floats]:
        state = {"centre": self.centre, "scale": self.scale}
        if self.powers:
            state |= {"powers": self.powers.exponents, "pivots": self.powers.pivots}
        return state

    def apply(self, values: Floats) -> Floats:
        working = (self.powers.apply(values) if self.powers else values) - self.centre
        working /= self.scale
        return working

    def invert(self, working: Floats) -> Floats:
        """Back in the user's units."""
        changed = working * self.scale + self.centre
        return self.powers.invert(changed) if self.powers else changed

    def transformed(self, working: Floats) -> Floats:
        """On the scale of the powers, which is the user's own if there are none."""
        changed = working * self.scale + self.centre
        return changed + self.powers.offsets if self.powers else changed

    def impossible(self, values: Floats) -> Bools:
        return self.powers.impossible(values) if self.powers else np.zeros(values.shape, bool)

    @property
    def log_volume(self) -> float:
        """What a complete row's log-density loses when the scale is undone."""
        return float(np.log(self.scale).sum())

    def log_jacobians(self, values: Floats) -> Floats:
        """What each row's log-density gains in going back to the user's units."""
        gains = np.einsum("ij,j->i", np.isnan(values), np.log(self.scale)) - self.log_volume
        return gains + self.powers.log_slopes(values).sum(axis=1) if self.powers else gains


def robust_spread(values: Floats) -> Floats:
    """Each column's interquartile range, or a wider range where ties make that zero."""
    stride = max(1, len(values) // 100_000)
    ordered = np.sort(values[::stride], axis=0)  # NaN goes last
    counts, columns = np.sum(ordered == ordered, axis=0), np.arange(values.shape[1])
    spread = np.zeros(values.shape[1])
    for share in (0.25, 0.1, 0.01, 0.0):
        cuts = (share * counts).astype(np.int64)
        ranges = ordered[counts - 1 - cuts, columns] - ordered[cuts, columns]
        spread = np.where(spread > 0, spread, ranges)
        if (spread > 0).all():
            return spread
    return np.where(spread > 0, spread, 1.0)


def recording_steps(values: Floats) -> Floats:
    """The median distance from a cell to the nearest other value of its column.

    That is the step of a rounded column, on any scale, and next to nothing for a continuous one.
    """
    steps = np.zeros(values.shape[1])
    for j, column in enumerate(values[:: len(values) // 2000 + 1].T):
        distinct, counts = np.unique(column[column == column], return_counts=True)
        if len(distinct) > 1:
            gaps = np.diff(distinct)
            nearest = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
            step = np.sort(nearest.repeat(counts))[counts.sum() // 2]
            # A heap of one value may lie far from the rest of a finely recorded column.
            steps[j] = min(step, np.sort(gaps)[(len(gaps) - 1) * 3 // 4])
    return steps


def column_medians(values: Floats) -> Floats:
    medians = np.median(values, axis=0)
    return np.nanmedian(values, axis=0) if np.isnan(medians).any() else medians


def wild_cells(values: Floats) -> Bools:
    """Cells such as a sentinel code, far enough out to swamp their column's variance."""
    return np.abs(values - column_medians(values)) > WILD * robust_spread(values)


def scaling_for(values: Floats, *, standardize: bool, powers: Powers | None = None) -> Scaling:
    """Centre every column and, if asked, divide by its standard deviation without wild cells."""
    values = powers.apply(values) if powers else values
    centre, scale = column_medians(values), np.ones(values.shape[1])
    if standardize:
        for j, wild in enumerate(wild_cells(values).T):
            column = values[:, j] - centre[j]
            scale[j] = np.nanstd(column[~wild], ddof=1) or np.nanstd(column, ddof=1)
    return Scaling(centre, scale, powers)
