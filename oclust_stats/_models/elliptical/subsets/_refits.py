"""Fits without one row: for every row, or only for those whose y is in doubt."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from oclust_stats._models._collapse import Collapsed
from oclust_stats._models.elliptical.em import (
    Guide,
    Memberships,
    Rows,
    Solution,
    iteration_work,
    run_em,
)
from oclust_stats._runtime import map_tasks
from oclust_stats._typing import Bools, Floats, Ints

# The error of a refitted log-likelihood is of the order of this, not of its square root.
REFIT_TOLERANCE = 1e-9
# For a row that is refitted only because its value is in doubt, and what doubt that leaves.
_ROUGH_TOLERANCE, _ROUGH_DOUBT = 1e-5, 1e-3
# Multiplications for one EM iteration of all the rows that are refitted for that reason.
_DOUBT_BUDGET = 2e6
# A hasty refit stops at this share of the row's lag, and is in doubt by this many tolerances.
_HASTE, _HASTY_DOUBT, _HASTIEST = 0.01, 20, 1e-3
_MAX_CONTENDERS = 12
_TASK_WORK = 2e7


def refit_work(rows: Rows, fit: Solution) -> float:
    return iteration_work(rows, len(fit.components.sizes))


def _refit_each(
    rows: Rows, fit: Solution, tolerance: float, guide: Guide | None, numbers: Ints
) -> Floats:
    found = np.full(len(numbers), np.inf)
    for i, number in enumerate(numbers):
        with suppress(Collapsed):
            others = rows.without([number])
            refit = run_em(others, fit.structure, fit.components, tolerance=tolerance, guide=guide)
            found[i] = refit.objective - fit.objective
    return found


def refitted_differences(
    rows: Rows,
    fit: Solution,
    numbers: Ints,
    tolerance: float = REFIT_TOLERANCE,
    guide: Guide | None = None,
) -> Floats:
    """One fit without each of the rows ``numbers``; infinity where that fit collapses."""
    stride = max(1, min(64, int(_TASK_WORK / refit_work(rows, fit))))
    tasks = [numbers[first : first + stride] for first in range(0, len(numbers), stride)]
    refit_each = partial(_refit_each, rows, fit, tolerance, guide)
    return np.concatenate([np.empty(0), *map_tasks(refit_each, tasks)])


def _could_matter(y: Floats, doubt: Floats, top: Floats | float) -> Bools:
    """Whether each value could reach ``top``, or cross a whole number and so change its KL bin."""
    return ~(y + doubt < top) | (np.floor(y - doubt) != np.floor(y + doubt))


@dataclass
class Doubtful:
    """y from one fit, and how far each value may be off. Refits improve both in place."""

    fit: Solution
    members: Memberships
    guide: Guide
    y: Floats
    doubt: Floats
    tolerance: float
    # Both by the absent row's number: its fit, and the change in its y with the doubt that is left.
    fits: dict[int, Solution] = field(default_factory=dict)
    corrections: dict[int, tuple[float, float]] = field(default_factory=dict)

    def _correct(self, place: int, value: float, doubt: float) -> None:
        number = int(self.members.rows[place])
        earlier, _ = self.corrections.get(number, (0.0, 0.0))
        self.corrections[number] = earlier + value - float(self.y[place]), doubt
        self.y[place], self.doubt[place] = value, doubt

    def _refit_contender(self, place: int, tolerance: float) -> None:
        fit, guide, number = self.fit, self.guide, int(self.members.rows[place])
        self.doubt[place] = 0
        with suppress(Collapsed):
            others = guide.rows.without([number])
            refit = run_em(others, fit.structure, fit.components, tolerance=tolerance, guide=guide)
            is_hasty = tolerance > self.tolerance
            self._correct(
                place, refit.objective - fit.objective, _HASTY_DOUBT * tolerance * is_hasty
            )
            if not is_hasty:
                self.fits[number] = refit

    def _refit_roughly(self, places: Ints) -> None:
        y, guide = self.y, self.guide
        if len(places) and (top := int(y.argmax())) in places:
            self._refit_contender(top, self.tolerance)
            places = places[places != top]
        if len(places):
            numbers = self.members.rows[places]
            refitted = refitted_differences(
                guide.rows, self.fit, numbers, tolerance=_ROUGH_TOLERANCE, guide=guide
            )
            self.doubt[places] = 0
            for place, value in zip(places.tolist(), refitted.tolist(), strict=True):
                if value != np.inf:
                    self._correct(place, value, _ROUGH_DOUBT)

    def refit_most_doubtful(self, binned: bool) -> None:
        """As many as a budget allows; if ``binned``, only those that could matter to a step."""
        y, doubt = self.y, self.doubt
        affordable = int(_DOUBT_BUDGET / refit_work(self.guide.rows, self.fit))
        if affordable and len(places := (doubt > 0.01).nonzero()[0]):
            places = places[np.argsort(-doubt[places], kind="stable")[:affordable]]
            if binned:
                places = places[_could_matter(y[places], doubt[places], y.max())]
            self._refit_roughly(places)

    def refit_infinite(self) -> None:
        if self.y[self.y.argmax()] == np.inf:
            places = np.flatnonzero(np.isinf(self.y) & (self.doubt > 0))
            self._refit_roughly(places[:_MAX_CONTENDERS])

    def settle_largest(self, *, hastily: bool) -> None:
        """Decide a close race for the top. ``hastily`` stops a refit once the row has lost it."""
        y, doubt = self.y, self.doubt
        for _ in range(_MAX_CONTENDERS):
            lower = y - doubt
            contenders = (y + doubt >= lower[lower.argmax()]).nonzero()[0]
            unsure = contenders[doubt[contenders] > (1e-7 if len(contenders) > 1 else 0.25)]
            if len(unsure) == 0:
                break
            # In haste the leader goes first, since its refit is the next step's fit if it wins.
            place = int(unsure[(y if hastily else doubt)[unsure].argmax()])
            enough = min(_HASTE * (y.max() - y[place]), _HASTIEST) if hastily else 0.0
            self._refit_contender(place, max(self.tolerance, enough))
