"""What y gains as common axes turn, worked out exactly only where that matters to a step.

Finding the axes without a row takes dozens of p × p matrix products. Newton's first step costs
about as much as one of the dozens, and tells which rows could be the largest or change their bin.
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
from oclust_stats._subsets._downdates import (
    EXACT,
    Aim,
    Downdates,
    descents,
    downdates_of,
    fill_scores,
)
from oclust_stats._subsets._held import held_differences
from oclust_stats._subsets._scores import BLAS_WORK, CHUNK_ENTRIES, MAX_ENTRIES, Scores
from oclust_stats._subsets._tangent import Tangent
from oclust_stats._typing import Floats, Ints

Sharpen = Callable[[Floats, Floats], None]

_MANY_ROWS = 1000  # among which estimates hardly move Kuiper's statistic
_LOOSE, _LOOSE_SLACK = 1e-5, 2e-3  # a descent's tolerance, and what it may leave to gain
_EDGE_SHARE = 0.02  # a descent that steps by less than this share of the way will not get there
_REACH = 5  # times its estimate: what a row may gain if the axes turn to another maximum
_CONTENDERS, _PROBES = 24, 32
_JUMP = 0.1  # an excess over the slack that shows another maximum


def _worth_estimating(structure: Structure, n: int, p: int) -> bool:
    if structure.orientation != EQUAL or structure.name == "EEE":
        return False
    fewest = 4 if structure.shape == VARIABLE else 8
    return n >= _MANY_ROWS and p >= fewest and (p * (p - 1) / 2) ** 2 <= MAX_ENTRIES


def _newton(fit: Downdates, basis: Turning, places: Ints) -> tuple[Floats, Floats]:
    """What Newton's step should gain without each row, and its angles, one row a line."""
    scores: np.ndarray = np.empty((len(places), len(basis.root)), np.float32)
    fill_scores(fit, places, scores)
    whitened = basis.whiten(scores.T)
    return np.einsum("ij,ij->j", whitened, whitened) / 2, basis.solve(whitened).T


def _first_steps(fit: Downdates, basis: Turning, places: Ints) -> Floats:
    return np.nan_to_num(_newton(fit, basis, places)[1], posinf=0, neginf=0).astype(float, "C")


def _estimates(fit: Downdates, basis: Turning, n_jobs: int | None) -> tuple[Floats, Floats]:
    """Each row's gain, and how far that may be off unless the axes turn to another maximum."""
    members, n, n_angles = fit.members, len(fit.members.rows), len(basis.root)
    stride = int(min(CHUNK_ENTRIES / n_angles, BLAS_WORK / n_angles**2)) + 1

    def from_row(first: int) -> Floats:
        gains, steps = _newton(fit, basis, np.arange(first, min(first + stride, n)))
        return np.stack([gains, np.sqrt(np.einsum("ij,ij->i", steps, steps))])

    with np.errstate(over="ignore", invalid="ignore"):
        found = np.hstack(list(map_threads(from_row, range(0, n, stride), n_jobs)))
    known = np.isfinite(found).all(axis=0)
    gains, radians = np.where(known, found, 0).astype(float)
    # The third order is about the second times the row's leverage, or times the step's length.
    by_entry = members.responsibilities * members.distances * fit.stretches**2
    by_entry /= fit.components.sizes[members.clusters]
    leverages = np.add.reduceat(by_entry, members.starts[:-1])
    slack = gains * np.minimum(0.02 + (leverages + radians) / 2, 1)
    return gains * (1 + leverages / 2), np.where(known, slack, 1e30)


def _near_an_edge(y: Floats, below: Floats | float, above: Floats | float) -> np.ndarray:
    return np.isfinite(y) & (np.floor(y - below) != np.floor(y + above))


def _largest(y: Floats) -> float:
    return float(np.max(y, where=np.isfinite(y), initial=-1e300))


class _Turns:
    """What turning gains without each row of one fit. ``held`` gives the bounds of ``_held``."""

    def __init__(self, fit: Downdates, held: Callable[..., Floats], n_jobs: int | None) -> None:
        self.fit, self.held, self.n_jobs = fit, held, n_jobs
        self.unturned = held(hold_axes=True)
        self.by_descent = turns_by_descent(fit.structure, fit.points.shape[1])

    def exact(self, places: Ints) -> Floats:
        if self.by_descent:
            return descents(self.fit, places, EXACT, self.n_jobs)
        return self.held(places=places) - self.unturned[places]

    def loose(self, places: Ints) -> Floats:
        return descents(self.fit, places, _LOOSE, self.n_jobs)

    def another_maximum_is_near(self, limits: Floats) -> bool:
        """Whether many rows send the axes there, which no expansion about the fit foresees."""
        probes = np.arange(_PROBES) * len(limits) // _PROBES
        return self.by_descent and int(np.sum(self.loose(probes) > limits[probes] + _JUMP)) > 1

    def finish(self, gains: Floats, y: Floats, doubt: Floats) -> None:
        """Replace loose gains near the top, and just under a bin's edge."""
        on_top = np.isfinite(y) & (y + _JUMP > _largest(y))
        places = np.flatnonzero(on_top | _near_an_edge(y, 0.0, _LOOSE_SLACK))
        y[places] += self.exact(places) - gains[places]

    def correct(
        self, basis: Turning, gains: Floats, slack: Floats, y: Floats, doubt: Floats
    ) -> None:
        """Replace the estimates of rows that could be the largest, or in another bin."""
        pending = np.isfinite(y)
        rest = y - gains

        def settle(places: Ints) -> Floats:
            found, pending[places] = self.exact(places), False
            y[places] = rest[places] + found
            return found - gains[places] - slack[places]

        reach = slack + doubt + _REACH * gains + EXACT
        behind = np.where(pending, _largest(y) - y, np.inf) / reach
        contenders = np.argpartition(behind, _CONTENDERS)[:_CONTENDERS]
        jump = settle(contenders[behind[contenders] <= 1]).max(initial=0.0)
        settle(np.flatnonzero(pending & (y + slack + jump >= _largest(y[~pending]))))

        places = np.flatnonzero(pending & _near_an_edge(y, slack, slack))
        if not self.by_descent:
            settle(places)
            return
        aim = Aim(partial(_first_steps, self.fit, basis), -rest[places], _EDGE_SHARE)
        least = rest[places] + descents(self.fit, places, _LOOSE, self.n_jobs, aim)
        # These descents stop short, so an estimate that they bear out is the better value.
        y[places] = np.where((y[places] > least) & (y[places] < np.ceil(least)), y[places], least)


def held_or_estimated(
    structure: Structure,
    components: FullComponents,
    moments: Moments,
    members: Memberships,
    scores: Scores,
    find_tangent: Callable[[], Tangent | None],
    binned: bool,
    n_jobs: int | None,
) -> tuple[Floats, Sharpen | None]:
    """The bound of ``_held``, or if ``binned`` perhaps an estimate of it.

    An estimate comes with a function of y and its doubt, which corrects y where that matters.
    """
    statistics = scores.points, structure, components, moments, members, scores.stretches
    held, (n, p) = (
        partial(held_differences, *statistics, n_jobs),
        (len(members.rows), scores.means.shape[1]),
    )
    estimating = _worth_estimating(structure, n, p)
    if not (binned and (estimating or turns_by_descent(structure, p))):
        return held(), None
    turns = _Turns(downdates_of(*statistics), held, n_jobs)
    if estimating and isinstance(basis := find_tangent(), Turning):
        gains, slack = _estimates(turns.fit, basis, n_jobs)
        if not turns.another_maximum_is_near(gains + slack):
            return turns.unturned + gains, partial(turns.correct, basis, gains, slack)
    gains = turns.loose(np.arange(n))
    return turns.unturned + gains, partial(turns.finish, gains)
