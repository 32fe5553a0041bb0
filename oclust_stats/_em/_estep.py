"""The E-step, a block of rows at a time, over the components within reach of the block.

``tails`` is None for Gaussian clusters and ``gaps`` for a complete table. numba then compiles none
of the code for them.
"""

from typing import NamedTuple

import numpy as np

from oclust_stats._compile import kernel
from oclust_stats._em._components import LOG_2PI, FullComponents, Moments, empty_moments, whiteners
from oclust_stats._em._gaps import Gaps, add_conditionals, fill_block, reset_gaps, working_space
from oclust_stats._em._rows import LANES, Blocks, Rows
from oclust_stats._em._tails import degree_terms, log_of_large, log_peak_ratio, next_eta
from oclust_stats._typing import Floats, Ints

# A term below exp(-REACH) times a row's largest is as small as the rounding in that one.
REACH = 30.0


class Block(NamedTuple):
    """What the E-step knows of the components, and its working space for one block."""

    whiteners: Floats
    peaks: Floats  # log π_g φ_g(μ_g); then the uniform term, and its log-density for a column
    across: Floats  # the whiteners, means and peaks with the component last, to vectorise over
    bounds: Floats
    active: Ints
    terms: Floats  # (G, LANES) for the active components
    distances: Floats  # (G, LANES) likewise
    depths: Floats  # (G, LANES) log(1 + d/ν)
    centred: Floats  # (G, p, LANES)
    lanes: Floats  # a value for each row, in the rows named below
    by_cells: Floats  # (p + 1, 5) by a t row's cells: the peak ratio, degree_terms, log(1 + p/ν)


LARGEST, TOTAL, NOISE, CELLS, _RATIO, _SCRATCH = range(6)


def special_parts(rows: Rows, components: FullComponents) -> tuple[Floats | None, Gaps | None]:
    """The kernels' ``tails`` and ``gaps``."""
    tails = components.tails if components.tails[0] > 0 else None
    return tails, working_space(rows.patterns, *components.means.shape)


@kernel
def new_block(components: FullComponents, tails: Floats | None, gaps: Gaps | None) -> Block:
    n_clusters, p = components.means.shape
    total = components.noise[0]
    for g in range(n_clusters):
        total += components.sizes[g]
    peaks = np.empty(n_clusters + 2)
    for g in range(n_clusters):
        peaks[g] = np.log(components.sizes[g] / total) - p * LOG_2PI / 2
        for a in range(p):
            peaks[g] -= np.log(components.spectra[g, a]) / 2
    peaks[n_clusters] = np.log(components.noise[0] / total) + components.noise[1]
    peaks[n_clusters + 1] = components.noise[1] / p
    frames, across = whiteners(components), np.empty((p + 1, p + 1, n_clusters))
    for g in range(n_clusters):
        across[p, p, g] = peaks[g]
        for b in range(p):
            across[p, b, g] = components.means[g, b]
            for a in range(p):
                across[a, b, g] = frames[g, a, b]
    lanes, by_cells = np.empty((6, LANES)), np.empty((p + 1, 5))
    if tails is not None:
        for cells in range(p if gaps is None else 0, p + 1):
            by_cells[cells, 0] = log_peak_ratio(tails[0], float(cells))
            constants = degree_terms(tails[0], float(cells))
            by_cells[cells, 1], by_cells[cells, 2], by_cells[cells, 3] = constants
            by_cells[cells, 4] = np.log1p(tails[0] * cells)
        for i in range(LANES):
            lanes[CELLS, i], lanes[_RATIO, i] = p, by_cells[p, 0]
    if gaps is not None:
        reset_gaps(gaps, frames)
    return Block(
        frames,
        peaks,
        across,
        np.empty((4, n_clusters)),
        np.empty(n_clusters, np.int64),
        np.empty((n_clusters, LANES)),
        np.empty((n_clusters, LANES)),
        np.empty((n_clusters, LANES)),
        np.empty((n_clusters, p, LANES)),
        lanes,
        by_cells,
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
def evaluate_block(
    blocks: Blocks, index: int, means: Floats, block: Block, tails: Floats | None, gaps: Gaps | None
) -> int:
    """Fill ``block`` with each active term over the row's largest; return how many are active."""
    n_clusters, p = means.shape
    points = blocks.points
    frames, peaks, across, bounds, active, terms, distances, depths, centred, lanes, by_cells = (
        block
    )

    nearest = _bound_components(blocks.centres[index], blocks.half_widths[index], across, bounds)
    least = peaks[n_clusters]
    for i in range(LANES):
        lanes[NOISE, i] = least
    if tails is not None:
        for g in range(n_clusters):
            depth = log_of_large(1 + 2 * (peaks[g] - bounds[0, g]) * tails[0])
            bounds[0, g] = peaks[g] + by_cells[p, 0] - (1 / tails[0] + p) / 2 * depth
    if gaps is not None:
        of_slot, starts, _, _, log_widths = gaps.patterns
        for g in range(n_clusters):
            bounds[0, g] = np.inf  # a row with a gap is in no box
        for i in range(LANES):
            pattern = of_slot[index * LANES + i]
            m = starts[pattern + 1] - starts[pattern]
            lanes[NOISE, i] += log_widths[pattern] - m * peaks[n_clusters + 1]
            lanes[CELLS, i], lanes[_RATIO, i] = p - m, by_cells[p - m, 0]
    for i in range(LANES):
        lanes[LARGEST, i] = lanes[NOISE, i]

    k = 0
    for turn in range(n_clusters):
        g = nearest if turn == 0 else turn - (turn <= nearest)
        if bounds[0, g] + REACH < least:
            continue
        for b in range(p):
            mean = means[g, b]
            for i in range(LANES):
                centred[k, b, i] = points[index, b, i] - mean
        peak = peaks[g]
        for i in range(LANES):
            terms[k, i], distances[k, i] = peak, 0.0
        if gaps is not None:
            fill_block(gaps, index * LANES, g, centred[k], terms[k])
        for a in range(p):
            for i in range(LANES):
                lanes[_SCRATCH, i] = 0.0
            for b in range(p):
                entry = frames[g, a, b]
                if entry != 0:
                    for i in range(LANES):
                        lanes[_SCRATCH, i] += entry * centred[k, b, i]
            for i in range(LANES):
                distances[k, i] += lanes[_SCRATCH, i] * lanes[_SCRATCH, i]
        if tails is None:
            for i in range(LANES):
                terms[k, i] -= 0.5 * distances[k, i]
        else:
            eta = tails[0]
            for i in range(LANES):
                depths[k, i] = log_of_large(1 + eta * distances[k, i])
            for i in range(LANES):
                terms[k, i] += lanes[_RATIO, i] - (1 / eta + lanes[CELLS, i]) / 2 * depths[k, i]
        reached = raised = 0
        for i in range(LANES):
            reached += terms[k, i] + REACH >= lanes[LARGEST, i]
            raised += terms[k, i] > lanes[LARGEST, i]
            lanes[LARGEST, i] = max(lanes[LARGEST, i], terms[k, i])
        if raised > 0:
            least = lanes[LARGEST, 0]
            for i in range(LANES):
                least = min(least, lanes[LARGEST, i])
        if reached > 0:
            active[k] = g
            k += 1

    for i in range(LANES):
        lanes[NOISE, i] = lanes[TOTAL, i] = _exp_within_reach(lanes[NOISE, i] - lanes[LARGEST, i])
    for m in range(k):
        for i in range(LANES):
            terms[m, i] = _exp_within_reach(terms[m, i] - lanes[LARGEST, i])
            lanes[TOTAL, i] += terms[m, i]
    return k


@kernel
def _weigh_by_distance(block: Block, k: int, eta: float, sums: Floats) -> float:
    """Turn each τ into τw, add to the sums that depend on w, and return Σ τw."""
    terms, distances, depths, lanes = block.terms, block.distances, block.depths, block.lanes
    total = score = curvature = 0.0
    for i in range(LANES):
        width = 1 + eta * lanes[CELLS, i]
        weight = width / (1 + eta * distances[k, i])
        score += terms[k, i] * (1 - depths[k, i] - weight)
        curvature += terms[k, i] * (1 - weight) ** 2 / width
        terms[k, i] *= weight
        total += terms[k, i]
    sums[-3] += score / 2
    sums[-2] -= curvature * eta / 2
    return total


@kernel
def accumulate(
    blocks: Blocks,
    first: int,
    last: int,
    components: FullComponents,
    sums: Moments,
    tails: Floats | None,
    gaps: Gaps | None,
) -> float:
    """Add blocks ``first:last`` to ``sums``, about the current means; return their loglik."""
    p = components.means.shape[1]
    block = new_block(components, tails, gaps)
    _, _, _, _, active, terms, _, _, centred, lanes, by_cells = block
    sizes, firsts, seconds, flat, heavy = sums
    kept = blocks.kept.reshape((-1, LANES))
    loglik = 0.0
    for index in range(first, last):
        n_active = evaluate_block(blocks, index, components.means, block, tails, gaps)
        subtotal, product, noise_size = 0.0, 1.0, 0.0
        for i in range(LANES):
            subtotal += kept[index, i] * lanes[LARGEST, i]
            product *= 1 + kept[index, i] * (lanes[TOTAL, i] - 1)
            lanes[TOTAL, i] = kept[index, i] / lanes[TOTAL, i]
            noise_size += lanes[NOISE, i] * lanes[TOTAL, i]
        loglik += subtotal + np.log(product)
        flat[-1] += noise_size
        if tails is not None:
            for i in range(LANES):
                share, cells = (
                    kept[index, i] - lanes[NOISE, i] * lanes[TOTAL, i],
                    int(lanes[CELLS, i]),
                )
                heavy[-3] += share * (by_cells[cells, 1] + by_cells[cells, 4] / 2)
                heavy[-2] += share * by_cells[cells, 2]
                heavy[-1] += share * by_cells[cells, 3]
        for k in range(n_active):
            g = active[k]
            size = 0.0
            for i in range(LANES):
                terms[k, i] *= lanes[TOTAL, i]
                size += terms[k, i]
            sizes[g] += size
            if gaps is not None:
                of_slot, totals = gaps.patterns.of_slot, gaps.totals
                for i in range(LANES):
                    totals[g, of_slot[index * LANES + i]] += terms[k, i]
            if tails is not None:
                heavy[g] += _weigh_by_distance(block, k, tails[0], heavy)
            for a in range(p):
                total = 0.0
                for i in range(LANES):
                    lanes[_SCRATCH, i] = terms[k, i] * centred[k, a, i]
                    total += lanes[_SCRATCH, i]
                firsts[g, a] += total
                for b in range(a + 1):
                    total = 0.0
                    for i in range(LANES):
                        total += lanes[_SCRATCH, i] * centred[k, b, i]
                    seconds[g, a, b] += total
    if gaps is not None:
        add_conditionals(gaps, seconds)
    return loglik


def weighted_sums(
    rows: Rows, components: FullComponents, first: int = 0, last: int | None = None
) -> tuple[float, Moments]:
    """The log-likelihood, and each component's sums about its mean, in the lower triangles."""
    sums, blocks = empty_moments(*components.means.shape), rows.blocks
    last = len(blocks.points) if last is None else min(last, len(blocks.points))
    return accumulate(blocks, first, last, components, sums, *special_parts(rows, components)), sums


@kernel
def centre_sums(means: Floats, sums: Moments, variance_floor: Floats, tails: Floats | None) -> bool:
    """Turn what ``accumulate`` summed about ``means`` into means, scatter matrices and the next η.

    Return False if a mean moved so far that its scatter is lost to cancellation.
    """
    accurate = True
    n_clusters, p = means.shape
    sizes, firsts, seconds, flat, heavy = sums
    if tails is not None:
        flat[-2] = next_eta(tails[0], heavy[-3], heavy[-2], heavy[-1])
    for g in range(n_clusters):
        size = max(sizes[g] if tails is None else heavy[g], 1e-300)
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
