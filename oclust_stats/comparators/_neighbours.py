"""Nearest neighbours, a part of the rows at a time."""

from collections.abc import Iterator

from scipy.spatial import cKDTree

from oclust_stats._runtime import map_threads
from oclust_stats._typing import Floats, Ints

# Coordinates of neighbours that one part may hold, and rows that it may look up between Ctrl-Cs.
_PART_CELLS = 4_000_000
_PART_ROWS = 1024


def nearest_rows(values: Floats, count: int, n_jobs: int | None) -> Iterator[tuple[Floats, Ints]]:
    """The distances and positions of each row's ``count`` nearest, of which it is the first."""
    tree = cKDTree(values)
    size = min(_PART_ROWS, max(1, _PART_CELLS // (count * values.shape[1])))

    def query(first: int) -> tuple[Floats, Ints]:
        return tree.query(values[first : first + size], range(1, count + 1))

    return map_threads(query, range(0, len(values), size), n_jobs)
