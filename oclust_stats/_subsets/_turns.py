"""What y gains as common axes turn, to second order.

Finding the axes without each row takes sweeps of p³ multiplications. Along a path this estimate
picks out the few rows for which that is worth doing.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from oclust_stats._em import (
    EQUAL,
    IDENTITY,
    VARIABLE,
    FullComponents,
    Memberships,
    Moments,
    Structure,
)
from oclust_stats._parallel import map_threads
from oclust_stats._subsets._held import held_differences
from oclust_stats._subsets._scores import (
    BLAS_WORK,
    MAX_ENTRIES,
    Part,
    Scores,
    features_of,
    row_parts,
)
from oclust_stats._subsets._tangent import Tangent, n_features, tangent_basis
from oclust_stats._typing import Floats

_MANY_COLUMNS = 8
_JUMP = 0.5  # what a row may gain if common axes turn to another maximum
_MOST_ROWS = 512  # in one task


def turning_is_slow(structure: Structure, n_clusters: int, p: int) -> bool:
    """Whether the estimate is worth making, and has room.

    Common axes for unequal shapes can jump to another maximum, which no estimate foresees. So it
    serves for those only where the sweeps are slowest.
    """
    unequal = structure.orientation == EQUAL and structure.shape == VARIABLE
    wanted = p >= _MANY_COLUMNS if structure.name == "VEE" else unequal and p >= 2 * _MANY_COLUMNS
    return wanted and n_clusters * n_features(structure, p) ** 2 <= MAX_ENTRIES


def turning_gains(
    scores: Scores,
    members: Memberships,
    free: Tangent | None,
    held: Tangent | None,
    n_jobs: int | None,
) -> tuple[Floats, Floats]:
    """Each row's gain, and how far it may be off. The tangents have the axes free, and held."""
    n, (n_clusters, p) = len(members.rows), scores.means.shape
    size = (p + 1) * (p + 2) // 2
    stride = int(min(_MOST_ROWS, 4 * BLAS_WORK / (n_clusters * size**2))) + 1

    def gains_from(first: int) -> Floats:
        last = min(first + stride, n)
        whole: np.ndarray = np.zeros((n_clusters, size, last - first), np.float32)
        for g, part in row_parts(scores, members, first, last).items():
            # Features of the absent rows are zero, and cheaper to make than to leave out.
            filled = [np.zeros((last - first, *array.shape[1:]), array.dtype) for array in part]
            for array, values in zip(filled, part, strict=True):
                array[part.owners] = values
            whole[g] = features_of(scores, Part._make(filled), size)
        gains = np.zeros(last - first)
        for tangent, count, sign in (free, size, 0.5), (held, 1 + 2 * p, -0.5):
            moves = whole[:, :count].reshape(n_clusters * count, -1)
            moves = tangent.project(moves) if tangent else moves
            gains += sign * np.einsum("ij,ij->j", moves, moves)
        return gains

    gains = np.concatenate(list(map_threads(gains_from, range(0, n, stride), n_jobs))).clip(0)
    # The third order is about the row's leverage times the second.
    by_entry = members.responsibilities * members.distances * scores.stretches**2
    leverages = np.add.reduceat(by_entry / scores.sizes[members.clusters], members.starts[:-1])
    return gains * (1 + leverages / 2), gains * (0.15 + 2 * leverages)


def held_or_estimated(
    structure: Structure,
    components: FullComponents,
    moments: Moments,
    members: Memberships,
    scores: Scores,
    binned: bool,
    n_jobs: int | None,
) -> tuple[Floats, Callable[[Floats, Floats], None] | None]:
    """The bound of ``_held``, or if ``binned`` perhaps an estimate of it.

    An estimate comes with a function of y and its doubt, which corrects y where that matters.
    """
    fit = scores.points, structure, components, moments, members, scores.stretches
    held = partial(held_differences, *fit, n_jobs)
    if not (binned and turning_is_slow(structure, *components.means.shape)):
        return held(), None
    free = tangent_basis(structure, components, moments)
    fixed = tangent_basis(structure._replace(orientation=IDENTITY), components, moments)
    turning, slack = turning_gains(scores, members, free, fixed, n_jobs)
    estimates = held(hold_axes=True) + turning

    def sharpen(y: Floats, doubt: Floats) -> None:
        top = np.max(y - slack - doubt, where=np.isfinite(y), initial=-np.inf) - doubt - _JUMP
        matters = ~(y + slack < top) | (np.floor(y - slack) != np.floor(y + slack))
        places = np.flatnonzero(matters & np.isfinite(y))
        y[places] += held(places=places) - estimates[places]

    return estimates.copy(), sharpen
