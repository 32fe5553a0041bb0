"""The E-step, a block of rows at a time, over the components within reach of the block."""

from typing import NamedTuple

import numpy as np

from oclust_stats._compile import kernel
from oclust_stats._em._components import LOG_2PI, Components, Moments, empty_moments, whiteners
from oclust_stats._em._rows import LANES, Blocks, Rows
from oclust_stats._typing import Floats, Ints

# A term below exp(-REACH) times a row's largest is as small as the rounding in that one.
REACH = 30.0
# Memberships lists responsibilities above this; the rest enter y only at second order.
LISTED = 1e-5


class Memberships(NamedTuple):
    """The responsibilities of the kept rows, as a compressed sparse row matrix."""

    rows: Ints  # their numbers, in no useful order
    labels: Ints  # -1 where the uniform component is the likeliest
    log_densities: Floats
    starts: Ints  # row i holds the entries starts[i]:starts[i + 1]
    clusters: Ints
    responsibilities: Floats

    def in_row_order(self, by_member: np.ndarray) -> np.ndarray:
        """One value for each member, sorted by the rows' numbers."""
        return by_member[np.argsort(self.rows)]

    def labels_of(self, n: int) -> Ints:
        """A label for each of n rows, with -1 for those that are not kept."""
        labels = np.full(n, -1)
        labels[self.rows] = self.labels
        return labels

    def classification_gap(self) -> float:
        """The log-likelihood minus the complete-data one, for a fit with no uniform component."""
        return float(-np.log(np.maximum.reduceat(self.responsibilities, self.starts[:-1])).sum())

    def ambiguity(self) -> float:
        """The same among the clusters alone, over the rows that are in a cluster."""
        padded, inside = np.append(self.responsibilities, 0.0), self.labels >= 0
        largest = np.maximum.reduceat(padded, self.starts[:-1])[inside]
        return float(np.log(np.add.reduceat(padded, self.starts[:-1])[inside] / largest).sum())


class _Block(NamedTuple):
    """What the E-step knows of the components, and its working space for one block."""

    whiteners: Floats
    peaks: Floats  # log π_g φ_g(μ_g); the last is that of the uniform component
    across: Floats  # the whiteners, means and peaks with the component last, to vectorise over
    bounds: Floats
    active: Ints
    terms: Floats  # (G, LANES) for the active components
    largest: Floats
    totals: Floats
    noise: Floats
    centred: Floats  # (p, LANES)
    lane: Floats


@kernel
def _new_block(components: Components) -> _Block:
    n_clusters, p = components.means.shape
    total = components.noise[0]
    for g in range(n_clusters):
        total += components.sizes[g]
    peaks = np.empty(n_clusters + 1)
    for g in range(n_clusters):
        peaks[g] = np.log(components.sizes[g] / total) - p * LOG_2PI / 2
        for a in range(p):
            peaks[g] -= np.log(components.spectra[g, a]) / 2
    peaks[n_clusters] = np.log(components.noise[0] / total) + components.noise[1]
    frames, across = whiteners(components), np.empty((p + 1, p + 1, n_clusters))
    for g in range(n_clusters):
        across[p, p, g] = peaks[g]
        for b in range(p):
            across[p, b, g] = components.means[g, b]
            for a in range(p):
                across[a, b, g] = frames[g, a, b]
    return _Block(
        frames,
        peaks,
        across,
        np.empty((4, n_clusters)),
        np.empty(n_clusters, np.int64),
        np.empty((n_clusters, LANES)),
        np.empty(LANES),
        np.empty(LANES),
        np.empty(LANES),
        np.empty((p, LANES)),
        np.empty(LANES),
    )


@kernel
def _exp_within_reach(x: float) -> float:
    """exp(x) for x ≤ 0 to within 1e-14, as a polynomial to the 64th power, which vectorises."""
    t = max(x, -REACH) * (1 / 64)
    square = t * t
    high = 1 / 720 + t * (1 / 5040) + square * (1 / 40320 + t * (1 / 362880))
    middle = 1 / 2 + t * (1 / 6) + square * (1 / 24 + t * (1 / 120) + square * high)
    value = 1 + t + square * middle
    for _ in range(6):
        value *= value
    return value if x > -REACH else 0.0


@kernel
def _bound_components(centre: Floats, half_width: Floats, across: Floats, bounds: Floats) -> int:
    """Bound each term over a box, in ``bounds[0]``; return the one largest at the box's centre."""
    p, n_clusters = len(centre), across.shape[2]
    for g in range(n_clusters):
        bounds[0, g] = bounds[1, g] = across[p, p, g]
    for a in range(p):
        for g in range(n_clusters):
            bounds[2, g] = bounds[3, g] = 0.0
        for b in range(p):
            middle, half = centre[b], half_width[b]
            for g in range(n_clusters):
                bounds[2, g] += across[a, b, g] * (middle - across[p, b, g])
                bounds[3, g] += abs(across[a, b, g]) * half
        for g in range(n_clusters):
            bounds[0, g] -= max(abs(bounds[2, g]) - bounds[3, g], 0.0) ** 2 / 2
            bounds[1, g] -= bounds[2, g] ** 2 / 2
    nearest = 0
    for g in range(n_clusters):
        if bounds[1, g] > bounds[1, nearest]:
            nearest = g
    return nearest


@kernel
def _evaluate_block(blocks: Blocks, index: int, means: Floats, block: _Block) -> int:
    """Fill ``block`` with each active term over the row's largest; return how many are active."""
    n_clusters, p = means.shape
    points = blocks.points
    frames, peaks, across, bounds, active, terms, largest, totals, noise, centred, lane = block

    nearest = _bound_components(blocks.centres[index], blocks.half_widths[index], across, bounds)
    uniform = peaks[n_clusters]
    for i in range(LANES):
        largest[i] = uniform
    n_active, least = 0, uniform
    for turn in range(n_clusters):
        g = nearest if turn == 0 else turn - (turn <= nearest)
        if bounds[0, g] + REACH < least:
            continue
        for b in range(p):
            mean = means[g, b]
            for i in range(LANES):
                centred[b, i] = points[index, b, i] - mean
        peak = peaks[g]
        for i in range(LANES):
            terms[n_active, i] = peak
        for a in range(p):
            for i in range(LANES):
                lane[i] = 0.0
            for b in range(p):
                entry = frames[g, a, b]
                if entry != 0:
                    for i in range(LANES):
                        lane[i] += entry * centred[b, i]
            for i in range(LANES):
                terms[n_active, i] -= 0.5 * lane[i] * lane[i]
        reached = raised = 0
        for i in range(LANES):
            reached += terms[n_active, i] + REACH >= largest[i]
            raised += terms[n_active, i] > largest[i]
            largest[i] = max(largest[i], terms[n_active, i])
        if raised > 0:
            least = largest[0]
            for i in range(LANES):
                least = min(least, largest[i])
        if reached > 0:
            active[n_active] = g
            n_active += 1

    for i in range(LANES):
        noise[i] = totals[i] = _exp_within_reach(uniform - largest[i])
    for k in range(n_active):
        for i in range(LANES):
            terms[k, i] = _exp_within_reach(terms[k, i] - largest[i])
            totals[i] += terms[k, i]
    return n_active


@kernel
def accumulate(
    blocks: Blocks, first: int, last: int, components: Components, sums: Moments
) -> float:
    """Add blocks ``first:last`` to ``sums``, about the current means; return their loglik."""
    means, points = components.means, blocks.points
    p = means.shape[1]
    block = _new_block(components)
    _, _, _, _, active, terms, largest, totals, noise, centred, lane = block
    sizes, firsts, seconds, flat = sums
    kept = blocks.kept.reshape((-1, LANES))
    loglik = 0.0
    for index in range(first, last):
        n_active = _evaluate_block(blocks, index, means, block)
        subtotal, product, noise_size = 0.0, 1.0, 0.0
        for i in range(LANES):
            subtotal += kept[index, i] * largest[i]
            product *= 1 + kept[index, i] * (totals[i] - 1)
            totals[i] = kept[index, i] / totals[i]
            noise_size += noise[i] * totals[i]
        loglik += subtotal + np.log(product)
        flat[-1] += noise_size
        for k in range(n_active):
            g = active[k]
            size = 0.0
            for i in range(LANES):
                terms[k, i] *= totals[i]
                size += terms[k, i]
            sizes[g] += size
            for a in range(p):
                mean, total = means[g, a], 0.0
                for i in range(LANES):
                    centred[a, i] = points[index, a, i] - mean
                    lane[i] = terms[k, i] * centred[a, i]
                    total += lane[i]
                firsts[g, a] += total
                for b in range(a + 1):
                    total = 0.0
                    for i in range(LANES):
                        total += lane[i] * centred[b, i]
                    seconds[g, a, b] += total
    return loglik


def weighted_sums(rows: Rows, components: Components) -> tuple[float, Moments]:
    """The log-likelihood, and each component's sums about its mean, in the lower triangles."""
    sums = empty_moments(*components.means.shape)
    return accumulate(rows.blocks, 0, len(rows.blocks.points), components, sums), sums


@kernel
def centre_sums(means: Floats, sums: Moments, variance_floor: Floats) -> bool:
    """Turn what ``accumulate`` summed about ``means`` into means and scatter matrices.

    Return False if a mean moved so far that its scatter is lost to cancellation.
    """
    accurate = True
    n_clusters, p = means.shape
    sizes, firsts, seconds, _ = sums
    for g in range(n_clusters):
        size = max(sizes[g], 1e-300)
        for a in range(p):
            for b in range(a + 1):
                seconds[g, a, b] -= firsts[g, a] * firsts[g, b] / size
                seconds[g, b, a] = seconds[g, a, b]
            shift = (firsts[g, a] / size) ** 2
            if shift > max(
                1e6 * seconds[g, a, a] / size, variance_floor[a] + 1e-24 * means[g, a] ** 2
            ):
                accurate = False
        for a in range(p):
            firsts[g, a] = means[g, a] + firsts[g, a] / size
    return accurate


@kernel
def _list_memberships(blocks: Blocks, order: Ints, components: Components, out: Memberships) -> int:
    """Fill ``out`` as far as it has room; return the number of entries that it needs."""
    numbers, labels, log_densities, starts, clusters, responsibilities = out
    block = _new_block(components)
    _, _, _, _, active, terms, largest, totals, noise, _, _ = block
    kept = blocks.kept
    row = entry = starts[0] = 0
    for index in range(len(blocks.points)):
        n_active = _evaluate_block(blocks, index, components.means, block)
        for i in range(LANES):
            if kept[index * LANES + i] == 0:
                continue
            label, best = -1, noise[i]
            for k in range(n_active):
                if terms[k, i] > best:
                    label, best = active[k], terms[k, i]
                if terms[k, i] > LISTED * totals[i]:
                    if entry < len(clusters):
                        clusters[entry] = active[k]
                        responsibilities[entry] = terms[k, i] / totals[i]
                    entry += 1
            numbers[row] = order[index * LANES + i]
            labels[row] = label
            log_densities[row] = largest[i] + np.log(totals[i])
            row += 1
            starts[row] = entry
    return entry


def memberships(rows: Rows, components: Components) -> Memberships:
    n = rows.n_kept
    room = n * min(len(components.sizes), 5)
    while True:
        out = Memberships(
            np.empty(n, np.int64),
            np.empty(n, np.int64),
            np.empty(n),
            np.empty(n + 1, np.int64),
            np.empty(room, np.int64),
            np.empty(room),
        )
        needed = _list_memberships(rows.blocks, rows.order, components, out)
        if needed <= room:
            return out._replace(
                clusters=out.clusters[:needed], responsibilities=out.responsibilities[:needed]
            )
        room = needed
