"""Groups of rows that lie far from the rest of a cluster, and hide by stretching it.

A group of k among n rows has squared distances under n / k however far off it is, so no test of
single rows finds it. The test here is Hotelling's, of the group's mean against the others', with
Bonferroni's bound over every subset of k rows. It holds however the group was found.
"""

from typing import Any

import numpy as np
from scipy.special import bdtr, betainc, gammaln

from oclust_stats._inputs import recording_steps, robust_spread
from oclust_stats._typing import Floats, Ints

GROSS_LEVEL = 1e-4  # the chance that a clean table holds rows which are called gross
LEAST_GROUP = 3  # rows; a pair cannot hide from the path, and heavy tails hold pairs
FLAGRANT_GAP = 4.0  # standard deviations
_ALLOWANCE = 50  # of the level, beyond such a gap: a few rows of a small table cannot reach it
_DIRECTIONS = 48
_SEARCH_ROWS = 2000
_SHARPENINGS = 3
# Of a cluster's rows. Beside other clusters, a larger group is more likely another cluster.
_LARGEST_SHARE, _LARGEST_LONE_SHARE = 0.25, 0.45
_DISTINCT = 0.025
_NEXT_VALUE = 1.5  # steps of a rounded column


def log_subsets(n: Any, k: Any) -> Floats:
    """The log of the number of ways to choose k of n rows."""
    return np.asarray(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1))


def log_beta_cdf(a: Floats | float, b: Floats | float, x: Floats | float) -> Floats:
    """log P(Beta(a, b) ≤ x), by the leading term of its series where that underflows."""
    with np.errstate(divide="ignore", invalid="ignore"):
        exact = np.log(betainc(a, b, x))
        leading = a * np.log(x) + (b - 1) * np.log1p(-x) + gammaln(a + b) - gammaln(a + 1)
    return np.where(np.isfinite(exact), exact, leading - gammaln(b))


def _log_chance(n: int, k: int, p: int, unexplained: float) -> float:
    """A bound on the chance that some k of n Gaussian rows part so well from the others."""
    return float(log_subsets(n, k) + log_beta_cdf((n - p - 1) / 2, p / 2, unexplained))


def _whitened(points: Floats) -> Floats:
    """The centred points with unit covariance, in as many columns as they span."""
    centred = points - points.mean(axis=0)
    spread = centred.std(axis=0)
    centred /= np.where(spread > 0, spread, 1)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(points))
    usable = variances > 1e-12
    return centred @ (axes[:, usable] / np.sqrt(variances[usable]))


def _best_tails(lines: Floats, most: int) -> tuple[Floats, Floats]:
    """The score and the inner edge of the least likely tail of each standardised line."""
    n = lines.shape[1]
    counts = np.arange(LEAST_GROUP, most + 1)
    ordered = np.sort(lines, axis=1)[:, : -most - 1 : -1]
    explained = ordered.cumsum(axis=1)[:, LEAST_GROUP - 1 :] ** 2 / (counts * (n - counts))
    scores = -n / 2 * np.log(np.maximum(1 - explained, 1e-15)) - log_subsets(n, counts)
    best, each = scores.argmax(axis=1), np.arange(len(lines))
    return scores[each, best], ordered[each, counts[best] - 1]


def _unit(directions: Floats) -> Floats:
    return directions / (np.linalg.norm(directions, axis=-1, keepdims=True) + 1e-300)


def _far_group(points: Floats, steps: Floats, most: int, level: float, gap: float) -> Ints | None:
    whitened = _whitened(points)
    n, p = whitened.shape
    most = min(most, n - p - 2)
    if most < LEAST_GROUP or p == 0:
        return None
    stride = n // _SEARCH_ROWS + 1
    part = whitened[::stride]
    # The direction through any row of a group is close to the one that parts it from the rest.
    directions = _unit(part[:: len(part) // _DIRECTIONS + 1])
    for _ in range(_SHARPENINGS):
        lines = directions @ part.T
        scores, edges = _best_tails(lines, max(most // stride, LEAST_GROUP))
        better = np.argsort(-scores)[: len(scores) // 4 + 1]
        # Among whitened rows, Fisher's direction between a tail and the rest is the tail's mean.
        directions = _unit((lines[better] >= edges[better, None]) @ part)
    line = whitened @ directions[0]
    # The least likely tail may hold a few of the other rows too, so cut at the widest gap.
    ordered, size = np.sort(line)[::-1], int(np.sum(line >= _best_tails(line[None], most)[1][0]))
    sizes = np.arange(max(int(0.8 * size), LEAST_GROUP), min(size, n - 1) + 1)
    if len(sizes) == 0:
        return None
    far = line >= ordered[sizes[np.argmax(ordered[sizes - 1] - ordered[sizes])] - 1]
    k, others = int(far.sum()), line[~far]
    if k > most or (width := line[far].min() - others.max()) < gap * others.std():
        return None  # the tail of a skewed cluster runs on into its core
    slopes = np.linalg.lstsq((points - points.mean(axis=0)) / steps, line)[0]
    if width < _NEXT_VALUE * np.abs(slopes).max():
        return None  # rounding leaves such a gap between any two values
    explained = min(np.sum(whitened[far].sum(axis=0) ** 2) / (k * (n - k)), 1 - 1e-15)
    # One very far row must not carry an ordinary one with it, so the lower median is the measure.
    shifts = np.sort(line[far]) - others.mean()
    odds = explained / (1 - explained) * min(shifts[(k - 1) // 2] / shifts.mean(), 1) ** 2
    level *= _ALLOWANCE if width >= FLAGRANT_GAP * others.std() else 1
    return np.flatnonzero(far) if _log_chance(n, k, p, 1 / (1 + odds)) < np.log(level) else None


def far_groups(
    points: Floats, labels: Ints, most: int, level: float = GROSS_LEVEL, gap: float = 1.0
) -> Ints:
    """At most ``most`` rows, in groups that clean clusters would hold with a chance of ``level``.

    ``gap`` standard deviations of the other rows part a group from the nearest of them. Rows with a
    negative label are left out.
    """
    groups, n = [np.empty(0, np.int64)], np.sum(labels >= 0)
    steps = np.maximum(recording_steps(points), 1e-6 * robust_spread(points))
    share = _LARGEST_SHARE if labels.max() > 0 else _LARGEST_LONE_SHARE
    for g in range(labels.max() + 1):
        numbers = np.flatnonzero(labels == g)
        size, room = len(numbers), int(share * len(numbers))
        while min(room, most) >= LEAST_GROUP:
            group = _far_group(points[numbers], steps, min(room, most), level * size / n, gap)
            if group is None:
                break
            groups.append(numbers[group])
            numbers, room, most = np.delete(numbers, group), room - len(group), most - len(group)
    return np.concatenate(groups)


def are_distinct(first: Floats, second: Floats) -> bool:
    """Whether two sets of rows are two clusters, and not one that was cut in two.

    They must part better than any cut of a Gaussian would. A skewed cluster can pass that test, so
    the rows must also be thinner midway between them than around either.
    """
    k, n = len(first), len(first) + len(second)
    if min(k, n - k) < 2:
        return False
    points = np.vstack([first, second])
    if n < 2 * (points.shape[1] + 2):  # any two sets part in so many columns
        axes = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2]
        points = points @ axes[: max(n // 4, 1)].T
    whitened = _whitened(points)
    direction = whitened[:k].sum(axis=0)
    unexplained = max(1 - direction @ direction / (k * (n - k)), 1e-15)
    if not _log_chance(n, k, max(len(direction), 1), unexplained) < np.log(_DISTINCT):
        return False
    line = whitened @ direction
    centres = np.linspace(np.median(line[:k]), np.median(line[k:]), 3)
    near = np.abs(line[:, None] - centres) <= abs(centres[2] - centres[0]) / 4
    around_first, midway, around_second = near.sum(axis=0)
    return bool(bdtr(midway, midway + min(around_first, around_second), 0.5) < _DISTINCT)
