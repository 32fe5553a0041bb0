"""What covariates, known groups and categories add to EM.

Slopes and the levels' counts stand beside the means among the statistics that are extrapolated.
"""

import numpy as np

from oclust_stats._models.elliptical.em._components import (
    FullComponents,
    Moments,
    assign,
    whiten,
)
from oclust_stats._models.elliptical.em._rows import SlotFacts
from oclust_stats._runtime import LANES, lean_kernel, load, store, sum_of
from oclust_stats._typing import Floats, Ints

_NEVER = -1e300  # a known row's term in another cluster; infinities would give NaN
# Of a cluster's rows. A slope that they say nothing about then stays as it is.
DAMPING = 1e-9
PSEUDO_COUNT = 1.0  # of each level in each cluster: Laplace's rule


@lean_kernel
def add_shifts(design: Floats, slopes: Floats, sign: float, lines: Floats) -> None:
    """Add or subtract the covariates' effects on a block, which has a line for each column."""
    n_terms, p = slopes.shape
    for b in range(p):
        total = load(lines, b)
        for a in range(n_terms):
            total += sign * slopes[a, b] * load(design, a)
        store(lines, b, total)


@lean_kernel
def add_priors(facts: SlotFacts, index: int, g: int, log_shares: Floats, terms: Floats) -> None:
    """Add the log-chance, in cluster g, of each row's categories and known group."""
    for i in range(LANES):
        slot, total = index * LANES + i, terms[i]
        for j in range(facts.places.shape[1]):
            if facts.places[slot, j] >= 0:
                total += log_shares[g, np.uint64(facts.places[slot, j])]
        is_other = len(facts.known) > 0 and facts.known[slot] >= 0 and facts.known[slot] != g
        terms[i] = _NEVER if is_other else total


@lean_kernel
def count_levels(places: Ints, shares: Floats, counts: Floats) -> None:
    for i in range(LANES):
        for j in range(places.shape[1] if shares[i] > 0 else 0):
            if places[i, j] >= 0:
                counts[np.uint64(places[i, j])] += shares[i]


@lean_kernel
def add_products(design: Floats, pulls: Floats, residuals: Floats, joint: Floats) -> None:
    """Add a block's sums of each term, alone and times the terms and the residuals."""
    k = len(design)
    for a in range(k):
        weighted = load(pulls, 0) * load(design, a)
        joint[a, -1] += sum_of(weighted)
        for b in range(a + 1):
            joint[a, b] += sum_of(weighted * load(design, b))
        for b in range(joint.shape[1] - k - 1):
            joint[a, k + b] += sum_of(weighted * load(residuals, b))


@lean_kernel
def _solve(system: Floats) -> None:
    """Gauss and Jordan's elimination. The last column is the right side, and then the solution."""
    k = len(system)
    for a in range(k):
        for b in range(k):
            factor = system[b, a] / system[a, a]
            for c in range(a, k + 1 if b != a else 0):
                system[b, c] -= factor * system[a, c]
    for a in range(k):
        system[a, k] /= system[a, a]


@lean_kernel
def _move_slopes(found: Moments, g: int, change: Floats, axis: Floats, covered: Floats) -> None:
    """Add the last column of ``change`` times ``axis`` to the slopes, and keep the sums in step."""
    joint, (k, p), square = found.joint[g], found.slopes[g].shape, 0.0
    for b in range(p):
        covered[b] = 0.0
    for a in range(k):
        moved = 0.0
        for c in range(k):
            moved += joint[a, c] * change[c, k]
        square += change[a, k] * moved
        for b in range(p):
            covered[b] += change[a, k] * joint[a, k + b]
            joint[a, k + b] -= moved * axis[b]
            found.slopes[g, a, b] += change[a, k] * axis[b]
            found.means[g, b] -= joint[a, -1] * change[a, k] * axis[b]
    for b in range(p):
        for c in range(p):
            found.scatters[g, b, c] += (square * axis[b] - covered[b]) * axis[c]
            found.scatters[g, b, c] -= axis[b] * covered[c]


@lean_kernel
def regress(components: FullComponents, found: Moments, shared: bool) -> None:
    """Give centred moments their best slopes, one axis of a covariance at a time.

    That is least squares, or for shared slopes generalised least squares. It is reached at once
    unless they are shared by clusters with different axes, and then every round comes nearer.
    """
    (n_clusters, k, p), joint = found.slopes.shape, found.joint
    sizes = found.heavy if components.tails[0] > 0 else found.sizes
    assign(found.slopes, components.slopes)
    for g in range(n_clusters):
        for a in range(k):
            total = joint[g, a, -1]
            joint[g, a, -1] /= max(sizes[g], 1e-300)
            for b in range(a + 1):
                joint[g, a, b] -= total * joint[g, b, -1]
                joint[g, b, a] = joint[g, a, b]
            for b in range(p):
                joint[g, a, k + b] -= total * (found.means[g, b] - components.means[g, b])
    system, pulled = np.empty((k, k + 1)), np.empty(p)
    for first in range(1 if shared else n_clusters):
        last = n_clusters if shared else first + 1
        for j in range(p):
            axis = components.axes[first, j]
            for i in range(system.size):
                system.flat[i] = 0.0
            for g in range(first, last):
                precision = 0.0  # u'Σ⁻¹u along the axis u; pulled is Σ⁻¹u
                for b in range(p):
                    pulled[b] = 0.0
                for c in range(p):
                    along = 0.0
                    for b in range(p):
                        along += components.axes[g, c, b] * axis[b]
                    along *= g != first or c == j  # and no rounding error
                    precision += along * along / components.spectra[g, c]
                    for b in range(p):
                        pulled[b] += components.axes[g, c, b] * along / components.spectra[g, c]
                for a in range(k):
                    system[a, a] += precision * (DAMPING * sizes[g] + 1e-300)
                    for b in range(k):
                        system[a, b] += precision * joint[g, a, b]
                    for b in range(p):
                        system[a, k] += joint[g, a, k + b] * pulled[b]
            _solve(system)
            for g in range(first, last):
                _move_slopes(found, g, system, axis, pulled)


@lean_kernel
def set_effects(moments: Moments, facts: SlotFacts, components: FullComponents) -> None:
    """The M-step."""
    assign(components.slopes, moments.slopes)
    starts, counts = facts.level_starts, moments.counts
    for g in range(len(components.log_shares)):
        for j in range(len(starts) - 1):
            total = 0.0
            for level in range(starts[j], starts[j + 1]):
                total += max(counts[g, level], 0.0) + PSEUDO_COUNT
            for level in range(starts[j], starts[j + 1]):
                count = max(counts[g, level], 0.0) + PSEUDO_COUNT
                components.log_shares[g, level] = np.log(count / total)


@lean_kernel
def smoothing(components: FullComponents) -> float:
    """What the pseudo-counts take from the log-likelihood."""
    total = 0.0
    for i in range(components.log_shares.size):
        total -= PSEUDO_COUNT * components.log_shares.flat[i]
    return total


@lean_kernel
def effect_residuals(given: Moments, found: Moments, frames: Floats, out: Floats) -> int:
    """Write ``found - given`` of the slopes and counts in standard errors; return how many."""
    (n_clusters, k, p), at = given.slopes.shape, 0
    for g in range(n_clusters):
        for a in range(k):
            whiten(frames[g], found.slopes[g, a], given.slopes[g, a], out[at:])
            root = np.sqrt(max(found.joint[g, a, a], given.joint[g, a, a], 0.0))
            for b in range(p):
                out[at + b] *= root
            at += p
        for level in range(given.counts.shape[1]):
            change = found.counts[g, level] - given.counts[g, level]
            out[at], at = change / np.sqrt(abs(given.counts[g, level]) + 0.5), at + 1
    return at
