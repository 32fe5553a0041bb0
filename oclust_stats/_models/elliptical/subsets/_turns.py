"""What y gains as common axes turn, worked out exactly only where that matters to a step.

Finding the axes without a row takes dozens of steps. One step of Newton's method estimates the
gain, and so tells which rows could be the largest or change their bin. Those rows then show how far
the estimates are off, which no expansion about the fit can: where clusters are nearly round, a
row's absence may send the axes to another maximum.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from oclust_stats._models.elliptical.em import (
    EQUAL,
    VARIABLE,
    FullComponents,
    Memberships,
    Moments,
    Structure,
    turns_by_descent,
)
from oclust_stats._models.elliptical.subsets._angles import Turning
from oclust_stats._models.elliptical.subsets._downdates import (
    Downdates,
    descents,
    downdates_of,
    fill_scores,
)
from oclust_stats._models.elliptical.subsets._held import held_differences
from oclust_stats._models.elliptical.subsets._scores import (
    BLAS_WORK,
    CHUNK_ENTRIES,
    MAX_ENTRIES,
    Scores,
)
from oclust_stats._models.elliptical.subsets._tangent import Tangent
from oclust_stats._models.elliptical.subsets._volumes import Volumes
from oclust_stats._runtime import map_threads
from oclust_stats._typing import Bools, Floats, Ints

# These two are errors as multiples of a row's estimate, or of the median estimate if that is more.
_SLACK = 0.1  # the usual one, to which the row's leverage is added
_REACH = 5.0  # if the axes turn to another maximum
_MARGIN = 1.25  # on the largest error that has been seen
_RARE = 0.002  # the share of those errors that is left out of account
_CONTENDERS = 24  # the most rows that are tried for being within reach of the top
_PROBES = 32  # rows that are tried only to see how far the estimates are off
# With more rows a path runs in batches, and only about so many are tried near the bins' edges.
_FEW_ROWS, _NEAR_EDGES = 4000, 1000
_FEWEST_FOR_VOLUMES = 8  # columns; in fewer, plane rotations are as quick
_UNKNOWN = 1e4  # an estimate that failed, and so gets its row tried


def _worth_estimating(structure: Structure, p: int) -> bool:
    turns = structure.orientation == EQUAL and structure.shape == VARIABLE
    return turns and p >= 3 and (p * (p - 1) / 2) ** 2 <= MAX_ENTRIES


def _leverages(fit: Downdates) -> Floats:
    members = fit.members
    by_entry = members.responsibilities * members.distances * fit.stretches**2
    return np.add.reduceat(by_entry / fit.components.sizes[members.clusters], members.starts[:-1])


def _newton_gains(fit: Downdates, basis: Turning) -> Floats:
    n, n_angles = len(fit.members.rows), len(basis.root)
    stride = int(min(CHUNK_ENTRIES / n_angles, BLAS_WORK / n_angles**2)) + 1

    def from_row(first: int) -> Floats:
        places = np.arange(first, min(first + stride, n))
        scores: np.ndarray = np.empty((len(places), n_angles), np.float32)
        fill_scores(fit, places, scores)
        whitened = basis.whiten(scores.T)
        return np.einsum("ij,ij->j", whitened, whitened) / 2

    gains = np.concatenate(list(map_threads(from_row, range(0, n, stride))), dtype=float)
    return np.fmin(gains, _UNKNOWN)


def _largest(y: Floats) -> float:
    return float(np.max(y, where=np.isfinite(y), initial=-1e300))


def _near_an_edge(y: Floats, below: Floats, above: Floats) -> Bools:
    if len(y) > _FEW_ROWS:  # a width is also the share of rows that it brings near an edge
        scale = _NEAR_EDGES / max(len(y) * float(np.median(below + above)), _NEAR_EDGES)
        below, above = scale * below, scale * above
    return np.floor(y - below) != np.floor(y + above)


class Turns(NamedTuple):
    """Estimated gains, and the way to exact ones for some places."""

    gains: Floats
    leverages: Floats
    exact: Callable[[Ints], Floats]

    def sharpen(self, y: Floats, doubt: Floats) -> None:
        """Make y exact where it could be the largest, or be in another bin."""
        pending, gains = np.isfinite(y), self.gains
        units = np.maximum(gains, np.median(gains) + 1e-9)

        def settle(wanted: Bools) -> Floats:
            """Make those rows exact, and return their errors."""
            places = np.flatnonzero(wanted & pending)
            errors = self.exact(places) - gains[places]
            y[places], pending[places] = y[places] + errors, False
            return errors / units[places]

        def could_matter(below: Floats, above: Floats) -> Bools:
            return (y + above >= _largest(y - below * pending)) | _near_an_edge(y, below, above)

        slack = units * (_SLACK + self.leverages)
        wanted = could_matter(slack, slack)
        behind = (_largest(y) - y) / (_REACH * units + doubt)
        nearest = np.argpartition(behind, _CONTENDERS)[:_CONTENDERS]
        wanted[nearest[behind[nearest] <= 1]] = True
        wanted[:: len(y) // _PROBES] = True
        seen = np.zeros(1)
        while len(errors := settle(wanted)):
            seen = np.sort(np.r_[seen, errors[np.isfinite(errors)]])
            rare = int(_RARE * len(seen))
            wanted = could_matter(-seen[rare] * units, _MARGIN * seen[-1 - rare] * units)


def held_or_estimated(
    structure: Structure,
    components: FullComponents,
    moments: Moments,
    members: Memberships,
    scores: Scores,
    find_tangent: Callable[[], Tangent | None],
    binned: bool,
) -> tuple[Floats, Turns | None]:
    """The bound of ``_held``; or if ``binned`` perhaps an estimate, with the turns that it has."""
    statistics = scores.points, structure, components, moments, members, scores.stretches
    held, p = partial(held_differences, *statistics), scores.means.shape[1]
    if structure.name == "VEE" and p >= _FEWEST_FOR_VOLUMES:
        volumes = Volumes.of(scores.points, components, moments, members, scores.stretches)
        if not binned:
            return volumes.exact(np.arange(len(members.rows))), None
        fixed, gains = volumes.estimate()
        turns = Turns(
            gains, np.zeros(len(gains)), lambda places: volumes.exact(places) - fixed[places]
        )
        return fixed + gains, turns
    if not (binned and _worth_estimating(structure, p)):
        return held(), None
    fit, unturned = downdates_of(*statistics), held(hold_axes=True)

    def exact(places: Ints) -> Floats:
        if turns_by_descent(structure, p):
            return descents(fit, places)
        return held(places=places) - unturned[places]

    leverages, basis = _leverages(fit), find_tangent()
    assert isinstance(basis, Turning)
    # The third order is about half the row's leverage times the second.
    gains = _newton_gains(fit, basis) * (1 + leverages / 2)
    return unturned + gains, Turns(gains, leverages, exact)
