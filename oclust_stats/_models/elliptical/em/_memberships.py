"""Which clusters each kept row belongs to."""

from typing import NamedTuple

import numpy as np

from oclust_stats._models.elliptical.em._components import FullComponents
from oclust_stats._models.elliptical.em._estep import (
    LARGEST,
    NOISE,
    TOTAL,
    Block,
    evaluate_block,
    first_line,
    gaps_for,
    new_block,
)
from oclust_stats._models.elliptical.em._gaps import DISTANCE, TERM, Gaps
from oclust_stats._models.elliptical.em._rows import Blocks, Rows
from oclust_stats._runtime import LANES, kernel, largest_of, lean_kernel, load, log_of, store
from oclust_stats._typing import Floats, Ints

# Responsibilities above these are listed; the rest enter y only at second order. A t cluster
# reaches far more rows, but bounds the pull of each.
LISTED, _LISTED_FOR_T = 1e-5, 1e-3


class Memberships(NamedTuple):
    """The responsibilities of the kept rows, as a compressed sparse row matrix."""

    rows: Ints  # their numbers, in no useful order
    labels: Ints  # -1 where the uniform component is the likeliest
    log_densities: Floats
    starts: Ints  # row i holds the entries starts[i]:starts[i + 1]
    clusters: Ints
    responsibilities: Floats
    distances: Floats  # squared, over the row's observed cells

    def in_row_order(self, by_member: np.ndarray) -> np.ndarray:
        """One value for each member, sorted by the rows' numbers."""
        return by_member[np.argsort(self.rows)]

    def labels_of(self, n: int) -> Ints:
        """A label for each of n rows, with -1 for those that are not kept."""
        labels = np.full(n, -1)
        labels[self.rows] = self.labels
        return labels

    def own_distances(self) -> Floats:
        """Each row's squared distance in its likeliest cluster, in a fit with no background."""
        is_own = self.clusters == np.repeat(self.labels, np.diff(self.starts))
        return np.maximum(self.distances[is_own], 0)

    def ambiguity(self) -> float:
        """-Σ log of each row's largest responsibility, among the clusters and their rows alone."""
        padded, inside = np.append(self.responsibilities, 0.0), self.labels >= 0
        largest = np.maximum.reduceat(padded, self.starts[:-1])[inside]
        return float(np.log(np.add.reduceat(padded, self.starts[:-1])[inside] / largest).sum())


@lean_kernel
def _list_block(
    kept: Floats,
    order: Ints,
    block: Block,
    n_active: int,
    listed: float,
    row: int,
    out: Memberships,
) -> int:
    """Append an evaluated block's rows to the ``row`` that ``out`` has; return how many it has."""
    numbers, labels, log_densities, starts, clusters, responsibilities, distances = out
    active, lanes, p = block.active, block.lanes, block.whiteners.shape[1]
    store(lanes, LARGEST, load(lanes, LARGEST) + log_of(load(lanes, TOTAL)))
    store(lanes, TOTAL, 1 / load(lanes, TOTAL))
    entry, n_listed = np.uint64(starts[row]), 0
    for k in range(n_active):  # keep only the components that some row lists
        terms = load(lanes, first_line(k, p) + TERM)
        if largest_of(terms * load(lanes, TOTAL)) > listed:
            at, active[n_listed] = first_line(n_listed, p), active[k]
            store(lanes, at + DISTANCE, load(lanes, first_line(k, p) + DISTANCE))
            store(lanes, at + TERM, terms)
            n_listed += 1
    for i in range(LANES):
        if kept[i] == 0:
            continue
        label, best = -1, lanes[NOISE, i]
        for k in range(n_listed):
            term = lanes[np.uint64(first_line(k, p) + TERM), i]
            label, best = active[k] if term > best else label, max(best, term)
            # Every entry is written, and a small one overwritten, which is quicker than a branch.
            clusters[entry], responsibilities[entry] = active[k], term * lanes[TOTAL, i]
            distances[entry] = lanes[np.uint64(first_line(k, p) + DISTANCE), i]
            entry += np.uint64(term * lanes[TOTAL, i] > listed)
        numbers[row], labels[row], log_densities[row] = order[i], label, lanes[LARGEST, i]
        row += 1
        starts[row] = entry
    return row


@kernel
def _list_memberships(
    blocks: Blocks, order: Ints, components: FullComponents, out: Memberships, gaps: Gaps | None
) -> int:
    """Fill ``out`` as far as it has room; return the number of rows done."""
    block, eta = new_block(components, gaps), components.tails[0]
    listed = _LISTED_FOR_T if eta > 0 else LISTED
    row = out.starts[0] = 0 * len(order)  # a literal 0 would compile the callee a second time
    for index in range(len(blocks.points)):
        n_active = evaluate_block(blocks, index, components, block, gaps)
        if out.starts[row] + n_active * LANES > len(out.clusters):
            break
        first = index * LANES
        row = _list_block(blocks.kept[first:], order[first:], block, n_active, listed, row, out)
    return row


def memberships(rows: Rows, components: FullComponents) -> Memberships:
    n, n_clusters, gaps = rows.n_kept, len(components.sizes), gaps_for(rows, components)
    room = n * min(n_clusters, 8 if n < 100_000 else 5)  # pages that stay unused cost nothing
    while True:
        room += LANES * n_clusters
        out = Memberships(
            np.empty(n, np.int64),
            np.empty(n, np.int64),
            np.empty(n),
            np.empty(n + 1, np.int64),
            np.empty(room, np.int64),
            np.empty(room),
            np.empty(room),
        )
        done = _list_memberships(rows.blocks, rows.order, components, out, gaps)
        if done == n:
            return Memberships._make([*out[:4], *(part[: out.starts[n]] for part in out[4:])])
        room = min(max(2 * room, room * n // done), n * n_clusters)
