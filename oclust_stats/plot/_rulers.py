"""One axis of a picture, and the three scales that meet on it.

A value is in the user's *units*. The model is on the *fitted* scale, which is after any power. A
*place* is what is evenly spaced on the page: the value itself, or its logarithm on a log axis.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from oclust_stats._escaping import printable
from oclust_stats._typing import Floats
from oclust_stats.mixture import MixtureFit

if TYPE_CHECKING:
    from matplotlib.axis import Axis

_NAME_WIDTH = 48
# A column that spans less than this ratio looks the same on a plain axis, which is easier to read.
_LEAST_RATIO_FOR_LOG = 10


@dataclass(frozen=True)
class Ruler:
    """An axis on which units, places and the fitted scale are one."""

    name: str
    log: bool = False

    def places(self, values: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log10(values) if self.log else values

    def units(self, places: Floats) -> Floats:
        return 10.0**places if self.log else places

    def to_fitted(self, places: Floats) -> Floats:
        return places

    def from_fitted(self, fitted: Floats) -> Floats:
        return fitted

    def lay(self, axis: "Axis", low: float, high: float) -> None:
        """Give a matplotlib axis this scale, between two places."""
        ax: Any = axis.axes
        letter = "x" if axis is ax.xaxis else "y"
        if self.log:
            ax.set(**{f"{letter}scale": "log"})
            _plain_log_ticks(axis, high - low)
        ax.set(**{f"{letter}lim": tuple(self.units(np.array([low, high])))})


@dataclass(frozen=True, kw_only=True)
class PowerRuler(Ruler):
    """The axis of a column that was fitted to a power."""

    mixture: MixtureFit
    column: int
    positive: bool

    def _in_rows(self, values: Floats, others: Floats) -> Floats:
        rows = np.tile(others, (values.size, 1))
        rows[:, self.column] = values.ravel()
        return rows

    def to_fitted(self, places: Floats) -> Floats:
        values, centre = self.units(places), self.mixture.centres[0]
        possible = (values > 0) | (not self.positive)
        rows = self._in_rows(np.where(possible, values, centre[self.column]), centre)
        fitted = self.mixture.transform_rows(rows)[:, self.column].reshape(places.shape)
        return np.where(possible, fitted, -np.inf)

    def from_fitted(self, fitted: Floats) -> Floats:
        """A point that no value is carried to stands at the nearer end of the column's domain."""
        mean = self.mixture.means[0]
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            rows = self.mixture.restore_rows(self._in_rows(fitted, mean))
        values = rows[:, self.column].reshape(fitted.shape)
        ends = np.where(fitted > mean[self.column], np.inf, 0 if self.positive else -np.inf)
        return self.places(np.where(np.isnan(values), ends, values))


def column_ruler(mixture: MixtureFit, column: int, values: Floats, kept: Floats) -> Ruler:
    """The axis for a column with these values, of which ``kept`` are in clusters."""
    name, power = mixture.columns[column], mixture.powers[mixture.columns[column]]
    if power == 1:
        return Ruler(printable(name, _NAME_WIDTH))
    positive, kept = bool(np.nanmin(values) > 0), kept[~np.isnan(kept)]
    wide = len(kept) > 0 and bool(kept.max() >= _LEAST_RATIO_FOR_LOG * kept.min())
    log = positive and wide and power < 0.25  # nearer the log than the square root
    return PowerRuler(
        printable(name, _NAME_WIDTH), log, mixture=mixture, column=column, positive=positive
    )


def _plain_log_ticks(axis: "Axis", decades: float) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    if decades < 3.5:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2 else (1, 3)))
    else:
        axis.set_major_locator(LogLocator(numticks=7))
        axis.set_ticks([], minor=True)
    axis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    axis.set_minor_formatter(NullFormatter())
