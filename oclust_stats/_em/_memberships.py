"""Which clusters each kept row belongs to."""

from typing import NamedTuple

import numpy as np

from oclust_stats._compile import kernel
from oclust_stats._em._components import FullComponents
from oclust_stats._em._estep import LARGEST, NOISE, TOTAL, evaluate_block, new_block, special_parts
from oclust_stats._em._gaps import Gaps
from oclust_stats._em._rows import LANES, Blocks, Rows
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
        return self.distances[self.clusters == np.repeat(self.labels, np.diff(self.starts))]

    def classification_gap(self) -> float:
        """The log-likelihood minus the complete-data one, for a fit with no uniform component."""
        return float(-np.log(np.maximum.reduceat(self.responsibilities, self.starts[:-1])).sum())

    def ambiguity(self) -> float:
        """The same among the clusters alone, over the rows that are in a cluster."""
        padded, inside = np.append(self.responsibilities, 0.0), self.labels >= 0
        largest = np.maximum.reduceat(padded, self.starts[:-1])[inside]
        return float(np.log(np.add.reduceat(padded, self.starts[:-1])[inside] / largest).sum())


@kernel
def _list_memberships(
    blocks: Blocks,
    order: Ints,
    components: FullComponents,
    out: Memberships,
    tails: Floats | None,
    gaps: Gaps | None,
) -> int:
    """Fill ``out`` as far as it has room; return the number of entries that it needs."""
    numbers, labels, log_densities, starts, clusters, responsibilities, distances = out
    block = new_block(components, tails, gaps)
    active, terms, lanes, kept = block.active, block.terms, block.lanes, blocks.kept
    listed = LISTED if tails is None else _LISTED_FOR_T
    row = entry = starts[0] = 0
    for index in range(len(blocks.points)):
        n_active = evaluate_block(blocks, index, components.means, block, tails, gaps)
        for i in range(LANES):
            if kept[index * LANES + i] == 0:
                continue
            label, best = -1, lanes[NOISE, i]
            for k in range(n_active):
                if terms[k, i] > best:
                    label, best = active[k], terms[k, i]
                if terms[k, i] > listed * lanes[TOTAL, i]:
                    if entry < len(clusters):
                        clusters[entry] = active[k]
                        responsibilities[entry] = terms[k, i] / lanes[TOTAL, i]
                        distances[entry] = block.distances[k, i]
                    entry += 1
            numbers[row] = order[index * LANES + i]
            labels[row] = label
            log_densities[row] = lanes[LARGEST, i] + np.log(lanes[TOTAL, i])
            row += 1
            starts[row] = entry
    return entry


def full_memberships(rows: Rows, components: FullComponents) -> Memberships:
    n, special = rows.n_kept, special_parts(rows, components)
    room = n * min(len(components.sizes), 5)
    while True:
        out = Memberships(
            np.empty(n, np.int64),
            np.empty(n, np.int64),
            np.empty(n),
            np.empty(n + 1, np.int64),
            np.empty(room, np.int64),
            np.empty(room),
            np.empty(room),
        )
        needed = _list_memberships(rows.blocks, rows.order, components, out, *special)
        if needed <= room:
            return out._replace(
                clusters=out.clusters[:needed],
                responsibilities=out.responsibilities[:needed],
                distances=out.distances[:needed],
            )
        room = needed
