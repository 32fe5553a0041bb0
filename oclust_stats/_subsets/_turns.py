"""What y gains as common axes turn, worked out exactly only where that matters to a step.

Finding the axes without a row takes dozens of steps. One step of Newton's method estimates the
gain, and so tells which rows could be the largest or change their bin. Those rows in
turn show how far the estimates are off, which no expansion about the fit can: where clusters are
nearly round, a row's absence may send the axes to another maximum.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from oclust_stats._em import (
    EQUAL,
    VARIABLE,
    FullComponents,
    Memberships,
    Moments,
    Structure,
    turns_by_descent,
)
from oclust_stats._parallel import map_threads
from oclust_stats._subsets._angles import Turning
from oclust_stats._subsets._downdates import Downdates, descents, downdates_of, fill_scores
from oclust_stats._subsets._held import held_differences
from oclust_stats._subsets._scores import BLAS_WORK, CHUNK_ENTRIES, MAX_ENTRIES, Scores
from oclust_stats._subsets._tangent import Tangent
from oclust_stats._typing import Bools, Floats, Ints

# These two are errors as multiples of a row's estimate, or of the median estimate if that is more.
_SLACK = 0.1  # the usual one, to which the row's leverage is added
_REACH = 5.0  # if the axes turn to another maximum
_MARGIN = 1.25  # on the largest error that has been seen
_CONTENDERS = 24  # the most rows that are tried for being within reach of the top
_PROBES = 32  # rows that are tried only to see how far the estimates are off
_UNKNOWN = 1e4  # an estimate that failed, and so gets its row tried


def _worth_estimating(structure: Structure, p: int) -> bool:
    if structure.orientation != EQUAL or structure.name == "EEE":
        return False
    fewest = 4 if structure.shape == VARIABLE else 8
    return p >= fewest and (p * (p - 1) / 2) ** 2 <= MAX_ENTRIES


def _leverages(fit: Downdates) -> Floats:
    members = fit.members
    by_entry = members.responsibilities * members.distances * fit.stretches**2
    return np.add.reduceat(by_entry / fit.components.sizes[members.clusters], members.starts[:-1])


def _newton_gains(fit: Downdates, basis: Turning, n_jobs: int | None) -> Floats:
    n, n_angles = len(fit.members.rows), len(basis.root)
    stride = int(min(CHUNK_ENTRIES / n_angles, BLAS_WORK / n_angles**2)) + 1

    def from_row(first: int) -> Floats:
        places = np.arange(first, min(first + stride, n))
        scores: np.ndarray = np.empty((len(places), n_angles), np.float32)
        fill_scores(fit, places, scores)
        whitened = basis.whiten(scores.T)
        return np.einsum("ij,ij->j", whitened, whitened) / 2

    gains = np.concatenate(list(map_threads(from_row, range(0, n, stride), n_jobs)), dtype=float)
    return np.fmin(gains, _UNKNOWN)


def _largest(y: Floats) -> float:
    return float(np.max(y, where=np.isfinite(y), initial=-1e300))


class Turns:
    """Estimated gains, and the way to exact ones for some places."""

    def __init__(self, gains: Floats, leverages: Floats, exact: Callable[[Ints], Floats]) -> None:
        self.gains, self._leverages, self._exact = gains, leverages, exact

    def sharpen(self, y: Floats, doubt: Floats, bins: bool = True) -> None:
        """Make y exact where it could be the largest, or with ``bins`` be in another bin."""
        pending, gains, n = np.isfinite(y), self.gains, len(y)
        units = np.maximum(gains, np.median(gains) + 1e-9)

        def settle(wanted: Bools) -> Floats:
            places = np.flatnonzero(wanted & pending)
            errors = self._exact(places) - gains[places]
            y[places], pending[places] = y[places] + errors, False
            return errors / units[places]

        def could_matter(below: Floats, above: Floats) -> Bools:
            wanted = y + above >= _largest(y - below * pending)
            return wanted | (np.floor(y - below) != np.floor(y + above)) if bins else wanted

        slack = units * (_SLACK + self._leverages)
        wanted = could_matter(slack, slack)
        behind = (_largest(y) - y) / (_REACH * units + doubt)
        nearest = np.argpartition(behind, _CONTENDERS)[:_CONTENDERS]
        wanted[nearest[behind[nearest] <= 1]] = True
        if bins:
            wanted[:: n // _PROBES] = True
        least = most = 0.0
        while len(errors := settle(wanted)):
            errors = errors[np.isfinite(errors)]
            least, most = errors.min(initial=least), errors.max(initial=most)
            wanted = could_matter(-least * units, _MARGIN * most * units)


def held_or_estimated(
    structure: Structure,
    components: FullComponents,
    moments: Moments,
    members: Memberships,
    scores: Scores,
    find_tangent: Callable[[], Tangent | None],
    binned: bool,
    n_jobs: int | None,
) -> tuple[Floats, Callable[[Floats, Floats], None] | None]:
    """The bound of ``_held``, or if ``binned`` perhaps an estimate of it.

    An estimate comes with a function of y and its doubt, which corrects y where that matters.
    """
    statistics = scores.points, structure, components, moments, members, scores.stretches
    held, p = partial(held_differences, *statistics, n_jobs), scores.means.shape[1]
    if not (binned and _worth_estimating(structure, p)):
        return held(), None
    fit, unturned, basis = downdates_of(*statistics), held(hold_axes=True), find_tangent()
    assert isinstance(basis, Turning)

    def exact(places: Ints) -> Floats:
        if turns_by_descent(structure, p):
            return descents(fit, places, n_jobs)
        return held(places=places) - unturned[places]

    leverages = _leverages(fit)
    # The third order is about half the row's leverage times the second.
    gains = _newton_gains(fit, basis, n_jobs) * (1 + leverages / 2)
    return unturned + gains, Turns(gains, leverages, exact).sharpen
