"""What y gains as common axes turn, to second order.

Finding the axes without each row takes sweeps of p³ multiplications. Along a path this estimate
picks out the few rows for which that is worth doing.
"""

import numpy as np

from oclust_stats._em import Memberships, Structure
from oclust_stats._parallel import map_threads
from oclust_stats._subsets._held import held_error
from oclust_stats._subsets._scores import (
    BLAS_WORK,
    MAX_ENTRIES,
    Part,
    Scores,
    features_of,
    row_parts,
)
from oclust_stats._subsets._tangent import Tangent, n_features
from oclust_stats._typing import Floats

_MANY_COLUMNS = 8
_MOST_ROWS = 512  # in one task


def turning_is_slow(structure: Structure, n_clusters: int, p: int) -> bool:
    """Whether the estimate is worth making, and has room.

    Common axes for unequal shapes can jump to another maximum, which no estimate foresees. So it
    serves for those only where the sweeps themselves are cut short.
    """
    wanted = p >= _MANY_COLUMNS if structure.name == "VEE" else held_error(structure, p) > 0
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
