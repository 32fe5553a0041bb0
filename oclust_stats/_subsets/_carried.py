"""Overlap terms carried from one step to the next, since a removal changes them very little.

A term is nearly linear in the missing information, to which a row adds its *ambiguity* 1 - Σ τ²
times its leverage. So the change in the ambiguities says how far a carried term may be off.
"""

from functools import cached_property

import numpy as np

from oclust_stats._em import Memberships, Newton, Structure
from oclust_stats._typing import Floats

# A cluster's drift is the summed change in what its rows add, as a share of their sum.
_MOST_DRIFT = 0.5
_SPREAD = 6  # how many times its cluster's drift one term may move, as a share of itself
_LITTLE_INFORMATION = 1e-3  # in a whole cluster
# The share of its doubt that a refitted row gets back in a step. It grows as a random walk does.
_FORGETTING = 0.1
EARLY_TOLERANCE, EARLY_DOUBT = 1e-6, 2e-3  # the second is the error that it may leave in y


def _ambiguities(members: Memberships) -> Floats:
    return 1 - np.add.reduceat(members.responsibilities**2, members.starts[:-1])


class Overlap:
    """The overlap terms of a fit to some of ``n`` rows, and the matrix that came with them.

    Under common axes, ``turns`` has what their turning should add to y, by the rows' numbers.
    """

    def __init__(
        self,
        n: int,
        structure: Structure,
        members: Memberships,
        terms: Floats,
        newton: Newton | None,
        turns: Floats | None = None,
    ) -> None:
        self._n, self._members, self._terms, self.newton = n, members, terms, newton
        self.turns = turns
        # Whether fits that carry these terms stop at EARLY_TOLERANCE. Newton's steps leave little
        # to spare, and a y that is not in closed form would be shifted by the fit's error.
        self.stops_early = newton is None and structure.name in ("VVV", "EEE")

    @cached_property
    def _learnt(self) -> Floats:
        """For each row that was refitted: the fit's rows then, the change in y, and its doubt."""
        return np.zeros((3, self._n))

    @cached_property
    def _by_number(self) -> Floats:
        table = np.zeros((2, self._n))
        table[:, self._members.rows] = self._terms, _ambiguities(self._members)
        return table

    def carried_to(self, members: Memberships, held: Floats) -> tuple[Floats, Floats] | None:
        """The terms for a later fit, and how far each may be off. None if that fit is too unlike.

        ``held`` is that fit's y without the terms.
        """
        terms, before = self._by_number.take(members.rows, axis=1)
        labels, leverages = members.labels, np.minimum(held + members.log_densities, 3.0)
        changes = np.abs((_ambiguities(members) - before) * leverages)
        totals = np.bincount(labels, before * leverages)
        drifts = np.bincount(labels, changes) / (np.abs(totals) + _LITTLE_INFORMATION)
        if not drifts.max() < _MOST_DRIFT:
            return None
        # A row's own part of its term is its ambiguity times the square of twice its leverage.
        return terms, terms * (_SPREAD * drifts)[labels] + 4 * changes * np.abs(leverages)

    def learn(self, n_rows: int, corrections: dict[int, tuple[float, float]]) -> None:
        """Keep what refits found in a fit to ``n_rows``, since their rows will contend again."""
        for number, (change, doubt) in corrections.items():
            if np.isfinite(change):
                self._learnt[:, number] = n_rows, self._learnt[1, number] + change, doubt

    def correct(self, members: Memberships, y: Floats, doubt: Floats) -> None:
        """Apply that in place to a later fit's y, which has the carried terms."""
        places = self._learnt[0].take(members.rows).nonzero()[0]
        if len(places):
            n_rows, changes, doubts = self._learnt[:, members.rows[places]]
            y[places] += changes
            doubt[places] = doubts + doubt[places] * _FORGETTING * np.sqrt(n_rows - len(y))
