"""The search for a first fit that outliers have not shaped.

1. Partition the less isolated rows by k-means, in several views of the data.
2. Fit each partition with a uniform background, under the model asked for and cheaper ones.
3. Improve the best of each model by moves, and start the model asked for from the best BIC.
4. Take a component back from a small group of rows if the other rows have a use for it, and turn
   out a far group that hides in a cluster by stretching it.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from oclust_stats._em import Model, labelled_moments
from oclust_stats._parallel import map_tasks
from oclust_stats._starts._background import (
    Candidate,
    Sample,
    best_of,
    fit_partition,
    refine,
)
from oclust_stats._starts._kmeans import kmeans
from oclust_stats._starts._moves import improve, masked_groups, may_hold_two_clusters
from oclust_stats._typing import Floats, Ints

_CHEAPER = ("EEE", "VVI")
_MAX_EVICTIONS = 6
# Multiplications for one EM iteration on every partition; a small table gets more partitions.
_PARTITION_BUDGET = 4e6


def least_cluster_size(n: int, n_clusters: int, p: int, *, least_parts: int = 1) -> float:
    """Fewer rows than this are taken for a group of outliers, not for a cluster.

    In a large table it is a tenth of the mean cluster, and at most ``n / least_parts``.
    """
    return min(n / (3 * n_clusters), max(p + 12, n / max(least_parts, 10 * n_clusters)))


def _views(points: Floats, tame: Ints) -> list[Floats]:
    """The rows standardised, whitened, and along single principal components."""
    spread = points[tame].std(axis=0)
    standardised = (points - points[tame].mean(axis=0)) / np.where(spread > 0, spread, 1)
    p = points.shape[1]
    if p == 1:
        return [standardised]
    variances, axes = np.linalg.eigh(standardised[tame].T @ standardised[tame])
    usable = variances > 1e-12 * variances[-1]
    if not usable.any():
        return [standardised]
    whitened = (standardised @ (axes[:, usable] / np.sqrt(variances[usable])))[:, ::-1]
    # Long parallel clusters part along the last component; most others along the first few.
    singles = dict.fromkeys([whitened.shape[1] - 1, *range(min(whitened.shape[1], 4))])
    return [standardised, whitened, *(whitened[:, [j]] for j in singles)]


def _partitions(sample: Sample, n_clusters: int, least: int, seed: int) -> Iterator[Ints]:
    """Distinct partitions, one label a row, with the most isolated rows left at -1."""
    generator = np.random.default_rng(seed)
    numbers = np.flatnonzero(sample.kept)
    numbers = numbers[np.argsort(sample.centrality[numbers])]
    n, p = len(numbers), sample.scaled.shape[1]
    by_isolation = np.argsort(sample.isolation[numbers], kind="stable")
    affordable = int(np.clip(_PARTITION_BUDGET / (n * n_clusters * (p + 2) ** 2), 3, 24))
    seen = set()
    for attempt in range(affordable if n_clusters > 1 else 2):
        round_number, turn = divmod(attempt, 8)
        # A second share covers heavier noise.
        share = 0.25 if turn == (2 if n_clusters > 1 else 1) else 0.1
        core = numbers[np.sort(by_isolation[: max(int(n * (1 - share)), 2 * n_clusters * least)])]
        tame = np.flatnonzero(sample.tame[core])
        views = _views(sample.scaled[core], tame if len(tame) > p else np.arange(len(core)))
        view = views[(0, 1, 0, 2, 3, 4, 5, 6)[turn] % len(views)]
        if view.shape[1] < p and (n_clusters > 8 or round_number > 0):
            view = views[1]  # one direction cannot part many clusters, and gives one answer
        labels = np.full(len(sample.scaled), -1)
        labels[core] = kmeans(view, n_clusters, generator, 3 if attempt == 0 else 1)
        first_rows = np.full(n_clusters + 1, -1)
        first_rows[labels[core][::-1]] = core[::-1]
        if (key := first_rows[labels].tobytes()) not in seen:
            seen.add(key)
            yield labels


def _slices(sample: Sample, n_clusters: int) -> Ints:
    """Equal slices along the first principal component: a last resort for very few rows."""
    numbers = np.flatnonzero(sample.kept)
    points = sample.scaled[numbers] - sample.scaled[numbers].mean(axis=0)
    order = np.argsort(points @ np.linalg.eigh(points.T @ points)[1][:, -1])
    labels = np.full(len(sample.scaled), -1)
    labels[numbers[order]] = np.arange(len(numbers)) * n_clusters // len(numbers)
    return labels


def _screening_models(models: Sequence[Model], n: int, n_clusters: int, p: int) -> list[Model]:
    """The richest and the cheapest model asked for, and the standard ones below the richest."""
    by_size = sorted(models, key=lambda model: model.n_parameters(n_clusters, p))
    most = by_size[-1].n_parameters(n_clusters, p)
    cheaper = [
        model
        for model in map(by_size[0].with_structure, _CHEAPER)
        if model.n_parameters(n_clusters, p) < most and model.min_rows(n_clusters, p) <= n
    ]
    return list(dict.fromkeys([*cheaper, by_size[0], by_size[-1]]))


def _is_clear_cut(candidate: Candidate | None) -> bool:
    """Whether the clusters are of like size and so far apart that no other start could win."""
    if candidate is None or candidate.rank[0]:
        return False
    sizes = candidate.sizes
    return (
        len(sizes) > 1
        and candidate.entropy < 5e-4 * sizes.sum()
        and sizes.min() > 0.6 * sizes.max()
    )


def _fit_and_improve(
    sample: Sample, n_clusters: int, partitions: list[Ints], model: Model
) -> Candidate | None:
    tolerance = sample.rough_tolerance
    best = best_of([fit_partition(sample, model, z, n_clusters, tolerance) for z in partitions])
    if best is None or best.rank[0]:
        best = best_of(
            [best, fit_partition(sample, model, _slices(sample, n_clusters), n_clusters)]
        )
    return improve(sample, best) if best else None


def _screen(
    sample: Sample, n_clusters: int, models: list[Model], seed: int, n_jobs: int | None
) -> tuple[list[Candidate], Ints]:
    """The best candidate of each model, and the first partition."""
    least = max(model.min_cluster_rows(sample.scaled.shape[1]) for model in models)
    source = _partitions(sample, n_clusters, least, seed)
    partitions = [next(source)]
    first = fit_partition(sample, models[0], partitions[0], n_clusters, sample.rough_tolerance)
    if not _is_clear_cut(first):
        partitions += source
    found = map_tasks(partial(_fit_and_improve, sample, n_clusters, partitions), models, n_jobs)
    return sorted(filter(None, found), key=lambda candidate: candidate.rank), partitions[0]


def _adopt(sample: Sample, screened: list[Candidate], model: Model) -> Candidate | None:
    """Fit ``model`` from the best screened candidate that is no richer than it."""

    def is_richer(candidate: Candidate) -> bool:
        shape = candidate.fit.components.means.shape
        return candidate.fit.model.n_parameters(*shape) > model.n_parameters(*shape)

    fits = []
    for source in sorted(screened, key=is_richer):
        if source.fit.model == model:
            fits.append(refine(sample, model, source.fit.components))
        else:
            fits.append(fit_partition(sample, model, source.labels, len(source.sizes)))
        if fits[-1] and not fits[-1].rank[0]:
            break
    return best_of(fits)


def _degenerate_group(sample: Sample, labels: Ints, n_clusters: int, model: Model) -> Ints | None:
    """The smallest cluster that ``model`` cannot fit: too few rows, or one point or code."""
    p = sample.scaled.shape[1]
    moments = labelled_moments(sample.scaled, labels, n_clusters)
    constant = np.diagonal(moments.scatters, axis1=1, axis2=2) <= 1e-20
    for g in np.argsort(moments.sizes):
        numbers = np.flatnonzero(labels == g)
        flat = constant[g].all() or (constant[g].any() and not sample.tame[numbers].any())
        if len(numbers) and (flat or len(numbers) < model.min_cluster_rows(p)):
            return numbers
    return None


def _without_component(sample: Sample, candidate: Candidate, g: int) -> Candidate | None:
    labels = np.where(candidate.labels == g, -1, candidate.labels - (candidate.labels > g))
    return fit_partition(sample, candidate.fit.model, labels, len(candidate.sizes) - 1)


def _has_use(more: Candidate, fewer: Candidate, n_evicted: int, is_tiny: bool) -> bool:
    """Whether the rest of the rows hold one more cluster, clearly larger than the evicted group."""
    if is_tiny:
        return more.bic < fewer.bic and more.sizes.min() > n_evicted
    # A larger group yields only to distinct clusters (ICL), not to a better fit of one's shape.
    distinct = more.bic + 2 * more.entropy < fewer.bic + 2 * fewer.entropy
    return distinct and more.sizes.min() > 2 * n_evicted


def _without_masked_groups(
    sample: Sample, screened: list[Candidate], most: float
) -> tuple[Sample, list[Candidate]]:
    masked = masked_groups(sample, screened[0])
    if 0 < len(masked) <= most:
        rest, best = sample.without(masked), screened[0]
        refits = [fit_partition(rest, c.fit.model, best.labels, len(best.sizes)) for c in screened]
        if any(refits):
            return rest, sorted(filter(None, refits), key=lambda candidate: candidate.rank)
    return sample, screened


def search(
    sample: Sample,
    n_clusters: int,
    models: Sequence[Model],
    *,
    spare_rows: float,
    seed: int,
    n_jobs: int | None = None,
) -> list[Candidate | None]:
    """A fit with a background for each of ``models``, or None where every start collapses.

    At most the share ``spare_rows`` of the rows may be turned out of a component that could
    have been fitted to them.
    """
    n, p = sample.scaled.shape
    screening = _screening_models(models, n, n_clusters, p)
    neediest = max(models, key=lambda model: model.min_rows(n_clusters, p))
    lightest = min(models, key=lambda model: model.min_rows(n_clusters, p))
    screened, partition = _screen(sample, n_clusters, screening, seed, n_jobs)
    for _ in range(_MAX_EVICTIONS if n_clusters > 1 else 0):
        labels = screened[0].labels if screened else partition
        group = _degenerate_group(sample, labels, n_clusters, lightest)
        forced = group is not None or not screened
        if group is None:
            sizes = np.bincount(labels + 1, minlength=n_clusters + 1)[1:]
            smallest = int(np.argmin(sizes))
            group = np.flatnonzero(labels == smallest)
        rest = sample.without(group)
        n_left = int(rest.kept.sum())
        small = len(group) < n / (2 * n_clusters) and n - n_left <= spare_rows * n
        if n_left < max(neediest.min_rows(n_clusters, p), n / 2) or not (forced or small):
            break
        is_tiny = len(group) < least_cluster_size(n, n_clusters, p)
        if not (forced or is_tiny or may_hold_two_clusters(sample, screened[0])):
            break
        rescreened, partition = _screen(rest, n_clusters, screening, seed, n_jobs)
        if not forced:
            fewer = _without_component(rest, screened[0], smallest)
            if not (rescreened and fewer and _has_use(rescreened[0], fewer, len(group), is_tiny)):
                break
        sample, screened = rest, rescreened
    if screened:
        sample, screened = _without_masked_groups(sample, screened, spare_rows * n)
    return map_tasks(partial(_adopt, sample, screened), models, n_jobs)
