"""Overlap terms carried from one step to the next, since a removal changes them very little.

A term is nearly linear in the missing information, to which a row adds its *ambiguity* 1 - Σ τ²
times its leverage. So the change in the ambiguities says how far a carried term may be off.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from oclust_stats._models.elliptical.em import Memberships, Newton, Structure
from oclust_stats._runtime import lean_kernel
from oclust_stats._typing import Floats

# A cluster's drift is the summed change in what its rows add, as a share of their sum.
_MOST_DRIFT = 0.5
_SPREAD = 6  # how many times its cluster's drift one term may move, as a share of itself
_LITTLE_INFORMATION = 1e-3  # in a whole cluster
# The share of its doubt that a refitted row gets back in a step. It grows as a random walk does.
_FORGETTING = 0.1
_EARLY_TOLERANCE, _CROWDED_TOLERANCE = 1e-6, 3e-5


@lean_kernel
def _carry(earlier: Floats, members: Memberships, held: Floats, sums: Floats, out: Floats) -> float:
    """Write each member's term and its doubt in ``out``. Return the clusters' largest drift."""
    numbers, labels, log_densities, starts, _, responsibilities, _ = members
    for i in range(len(held)):
        before, ambiguity, g = earlier[1, numbers[i]], 1.0, labels[i]
        for entry in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            ambiguity -= responsibilities[entry] ** 2
        leverage = min(abs(held[i] + log_densities[i]), 3.0)
        change = abs(ambiguity - before) * leverage
        sums[0, g] += change
        sums[1, g] += before * leverage
        # A row's own part of its term is its ambiguity times the square of twice its leverage.
        out[0, i], out[1, i] = earlier[0, numbers[i]], 4 * change * leverage
    largest = 0.0
    for g in range(sums.shape[1]):
        sums[0, g] /= sums[1, g] + _LITTLE_INFORMATION
        largest = max(largest, sums[0, g])
    for i in range(len(held)):
        out[1, i] += out[0, i] * _SPREAD * sums[0, labels[i]]
    return largest


class Overlap:
    """The overlap terms of a fit to some of ``n`` rows, and the matrix that came with them.

    Under common axes, ``turns`` has what their turning should add to y, by the rows' numbers.
    """

    def __init__(
        self,
        n: int,
        members: Memberships,
        terms: Floats,
        newton: Newton | None,
        turns: Floats | None = None,
    ) -> None:
        self._n, self._members, self._terms, self.newton = n, members, terms, newton
        self.turns = turns

    @cached_property
    def _learnt(self) -> Floats:
        """For each row that was refitted: the fit's rows then, the change in y, and its doubt."""
        return np.zeros((3, self._n))

    @cached_property
    def _by_number(self) -> Floats:
        members, table = self._members, np.zeros((2, self._n))
        table[0, members.rows] = self._terms
        table[1, members.rows] = 1 - np.add.reduceat(
            members.responsibilities**2, members.starts[:-1]
        )
        return table

    def carried_to(
        self, members: Memberships, n_clusters: int, held: Floats
    ) -> tuple[Floats, Floats] | None:
        """The terms for a later fit, and how far each may be off. None if that fit is too unlike.

        ``held`` is that fit's y without the terms.
        """
        out, sums = np.empty((2, len(held))), np.zeros((2, n_clusters))
        drift = _carry(self._by_number, members, held, sums, out)
        return (out[0], out[1]) if drift < _MOST_DRIFT else None

    def learn(self, n_rows: int, corrections: dict[int, tuple[float, float]]) -> None:
        """Keep what refits found in a fit to ``n_rows``, since their rows will contend again."""
        for number, (change, doubt) in corrections.items():
            if np.isfinite(change):
                self._learnt[:, number] = n_rows, self._learnt[1, number] + change, doubt

    def correct(self, members: Memberships, y: Floats, doubt: Floats) -> None:
        """Apply that in place to a later fit's y, which has the carried terms."""
        places = (self._learnt[0] > 0).take(members.rows).nonzero()[0]
        if len(places):
            n_rows, changes, doubts = self._learnt[:, members.rows[places]]
            y[places] += changes
            doubt[places] = doubts + doubt[places] * _FORGETTING * np.sqrt(n_rows - len(y))


class Haste(NamedTuple):
    """Given to a step that needs only its largest y to be sure."""

    tolerance: float  # at which its fits may stop
    carried: Overlap | None

    @classmethod
    def of(cls, structure: Structure, parameters_a_row: float, carried: Overlap | None) -> "Haste":
        if structure.name not in ("VVV", "EEE"):
            return cls(0.0, carried)  # a y not in closed form is shifted by the fit's error
        # With many parameters for each row, y from one fit is itself less exact.
        loose = _CROWDED_TOLERANCE * min(parameters_a_row, 1.5) ** 2
        return cls(max(_EARLY_TOLERANCE, loose), carried)

    @property
    def doubt(self) -> float:
        """The error that stopping there may leave in y."""
        return 0.3 * self.tolerance**0.5
