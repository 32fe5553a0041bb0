"""The rows of each pair of clusters, gathered, so that sums over rows become matrix products.

Both the missing information and a row's quadratic form are sums over the pairs of that row's
entries, an entry with itself included.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from oclust_stats._models.elliptical.em import Memberships
from oclust_stats._runtime import formula, lean_kernel, map_threads
from oclust_stats._typing import Floats, Ints

# The weights below which a pair is left out of the missing information, and of a row's form.
_LEAST_MISSING, _LEAST_FORM = 1e-5, 2e-4
_MOST_ROWS = 1 << 16
KINDS = 3  # of pairs: those for the missing information only, for both sums, and for a form only


class Pairs(NamedTuple):
    """Sorted by group. Clusters g ≥ h have the groups from ``first_group(g, h)``, one a kind."""

    starts: Ints  # of each group
    rows: Ints  # their numbers
    firsts: Ints  # the entry of cluster g
    seconds: Ints  # that of h
    weights: Floats  # in the missing information: -τ_g τ_h, or τ_g (1 - τ_g)


@formula
def first_group(g: int, h: int) -> int:
    return (g * (g + 1) // 2 + h) * KINDS


@lean_kernel
def _list_pairs(members: Memberships, first: int, last: int, groups: np.ndarray, out: Pairs) -> int:
    """Fill ``out`` row by row and count each group. Return the pairs, or -1 without room."""
    numbers, _, _, starts, clusters, responsibilities, _ = members
    counts, rows, firsts, seconds, weights = out
    at = np.uint64(0)
    for row in range(first, last):
        begin, end, listed = np.uint64(starts[row]), np.uint64(starts[row + 1]), 0.0
        if at + (end - begin) * (end - begin) > np.uint64(len(rows)):
            return -1
        for k in range(begin, end):
            listed += responsibilities[k]
        for k in range(begin, end):
            g, tau = clusters[k], responsibilities[k]
            weight = tau * (listed - tau)
            kind = (tau * tau > _LEAST_FORM) + (weight < _LEAST_MISSING / 2)
            groups[at], weights[at] = first_group(g, g) + kind, weight
            rows[at], firsts[at], seconds[at] = numbers[row], k, k
            at += np.uint64(1)
            for m in range(begin, k):  # a light pair is overwritten, which spares a branch
                h, weight = clusters[m], tau * responsibilities[m]
                groups[at] = first_group(max(g, h), min(g, h)) + (weight > _LEAST_FORM)
                rows[at], weights[at] = numbers[row], -weight
                firsts[at], seconds[at] = k if g > h else m, m if g > h else k
                at += np.uint64(weight > _LEAST_MISSING)
    count = int(np.int64(at))
    for i in range(count):
        counts[np.uint64(groups[i] + 2)] += 1
    return count


@lean_kernel
def _sort_pairs(groups: np.ndarray, listed: Pairs, out: Pairs) -> None:
    """A counting sort, which leaves ``starts`` at the beginning of each group."""
    starts, rows, firsts, seconds, weights = out
    for i in range(2, len(starts)):
        starts[i] += starts[i - 1]
    for i in range(len(rows)):
        group = np.uint64(groups[i] + 1)
        at = np.uint64(starts[group])
        starts[group] += 1
        rows[at], weights[at] = listed.rows[i], listed.weights[i]
        firsts[at], seconds[at] = listed.firsts[i], listed.seconds[i]


def _pairs_from(members: Memberships, n_clusters: int, first: int) -> Pairs:
    last = min(first + _MOST_ROWS, len(members.rows))
    starts = np.zeros(n_clusters * (n_clusters + 1) // 2 * KINDS + 2, np.int64)

    def empty(count: int) -> Pairs:
        places: np.ndarray = np.empty((3, count), np.uint32)
        return Pairs(starts, places[0], places[1], places[2], np.empty(count))

    n_entries, count = int(members.starts[last] - members.starts[first]), -1
    room = int(n_entries * min(n_entries / (last - first), 4)) + n_clusters**2
    while count < 0:
        groups, listed = np.empty(room, np.int32), empty(room)
        count, room = _list_pairs(members, first, last, groups, listed), 3 * room
    pairs = empty(count)
    _sort_pairs(groups, listed, pairs)
    return pairs


def find_pairs(members: Memberships, n_clusters: int) -> list[Pairs]:
    """In batches of rows, which bounds the working space."""
    firsts = range(0, len(members.rows), _MOST_ROWS)
    return list(map_threads(partial(_pairs_from, members, n_clusters), firsts))


def between_clusters(batches: list[Pairs]) -> Pairs:
    """The pairs of two different clusters, in no groups."""
    parts = [[array[pairs.weights < 0] for array in pairs[1:]] for pairs in batches]
    return Pairs._make([np.zeros(0, np.int64), *map(np.concatenate, zip(*parts, strict=True))])
