"""The search for a first fit that outliers have not shaped.

1. Partition the less isolated rows by k-means, in several views of the data.
2. Fit each partition with a uniform background, under the model asked for and cheaper ones.
3. Improve the best of each model by moves. The best BIC leads.
4. Take a component back from a small group of rows if the other rows have a better use for it, and
   give one to a cluster that the background swallowed.
5. Among maxima that the rows cannot tell from the leader, take the most compact.
6. Turn out a far group that hides in a cluster, and start the models asked for from the result.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from oclust_stats._em import Model
from oclust_stats._runtime import map_tasks
from oclust_stats._starts._background import (
    Candidate,
    Sample,
    best_of,
    fit_partition,
    ranked,
    refine,
)
from oclust_stats._starts._moves import improve, may_hold_two_clusters
from oclust_stats._starts._ownership import (
    degenerate_group,
    has_better_use,
    is_tiny,
    masked_groups,
    with_swallowed_cluster,
)
from oclust_stats._starts._partitions import core_partitions, slices
from oclust_stats._starts._rivals import are_alike, choose_maximum, has_close_rival
from oclust_stats._typing import Ints

_CHEAPER = ("EEE", "VVI")
_STANDARD = ("VVI", "EEE", "VVV")
_ROWS_FOR_A_MATRIX = 2  # for each column
_MAX_EVICTIONS = 6


def _standard_models(lightest: Model, n: int, n_clusters: int, p: int) -> list[Model]:
    """The same few for any model with a prior or factors, so that all meet one partition."""
    robust = replace(lightest, family="t", prior="auto")
    models = [robust.with_structure(name) for name in _STANDARD]
    if n >= n_clusters + _ROWS_FOR_A_MATRIX * p:
        return models
    return list(dict.fromkeys([models[0], lightest]))


def _screening_models(models: Sequence[Model], n: int, n_clusters: int, p: int) -> list[Model]:
    """The richest and the cheapest model asked for, and the standard ones below the richest."""
    by_size = sorted(models, key=lambda model: model.n_parameters(n_clusters, p))
    if by_size[0].has_floor:
        return _standard_models(by_size[0], n, n_clusters, p)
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
    fits = ranked([fit_partition(sample, model, z, n_clusters, tolerance) for z in partitions])
    best = fits[0] if fits else None
    if best is None or best.rank[0]:
        best = best_of([best, fit_partition(sample, model, slices(sample, n_clusters), n_clusters)])
    if best is None:
        return None
    best = improve(sample, best)
    return best._replace(disputed=n_clusters > 1 and has_close_rival(best, fits))


def _screen(
    sample: Sample, n_clusters: int, models: list[Model], seed: int, n_jobs: int | None
) -> tuple[list[Candidate], Ints]:
    """The best candidate of each model, and the first partition."""
    least = max(model.min_cluster_rows(sample.scaled.shape[1]) for model in models)
    source = core_partitions(sample, n_clusters, least, seed)
    partitions = [next(source)]
    first = fit_partition(sample, models[0], partitions[0], n_clusters, sample.rough_tolerance)
    if not _is_clear_cut(first):
        partitions += source
    found = map_tasks(partial(_fit_and_improve, sample, n_clusters, partitions), models, n_jobs)
    return ranked(found), partitions[0]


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
    best = best_of(fits)
    # EM hardly moves the rows of a small cluster, and the model's own search may place them better.
    own = [c for c in screened[1:] if c.fit.model == model]
    if best and own and own[0].rank < best.rank and are_alike(own[0].labels, best.labels):
        best = refine(sample, model, own[0].fit.components) or best
    return best._replace(disputed=screened[0].disputed) if best else None


def _without_masked_groups(
    sample: Sample, screened: list[Candidate], most: float
) -> tuple[Sample, list[Candidate]]:
    masked = masked_groups(sample, screened[0], most)
    if len(masked):
        rest, best = sample.without(masked), screened[0]
        refits = [fit_partition(rest, c.fit.model, best.labels, len(best.sizes)) for c in screened]
        if any(refits):
            return rest, [fit._replace(disputed=best.disputed) for fit in ranked(refits)]
    return sample, screened


def _from_labels(
    sample: Sample, labels: Ints, n_clusters: int, models: Sequence[Model], most: float
) -> list[Candidate | None]:
    """Each model's fit from the caller's labels, begun without each cluster's loneliest rows."""
    core = labels.copy()
    for g in range(n_clusters):
        numbers = np.flatnonzero(labels == g)
        core[numbers[np.argsort(-sample.isolation[numbers])[: len(numbers) // 10]]] = -1
    fits = [fit_partition(sample, model, core, n_clusters) for model in models]
    if best := best_of(fits):
        core[masked := masked_groups(sample, best, most)] = -1
        if len(masked):
            rest = sample.without(masked)
            return [fit_partition(rest, model, core, n_clusters) for model in models]
    return fits


def search(
    sample: Sample,
    n_clusters: int,
    models: Sequence[Model],
    *,
    spare_rows: float,
    seed: int,
    n_jobs: int | None = None,
    labels: Ints | None = None,
) -> list[Candidate | None]:
    """A fit with a background for each of ``models``, or None where every start collapses.

    At most the share ``spare_rows`` of the rows may be turned out of a component that could
    have been fitted to them. With ``labels``, for the rows that the sample was drawn from, there
    is no search unless they give no fit.
    """
    n, p = sample.scaled.shape
    if labels is not None:
        given = _from_labels(sample, labels[sample.numbers], n_clusters, models, spare_rows * n)
        if any(given):
            return given
    screening = _screening_models(models, n, n_clusters, p)
    neediest = max(models, key=lambda model: model.min_rows(n_clusters, p))
    lightest = min(models, key=lambda model: model.min_rows(n_clusters, p))
    screened, partition = _screen(sample, n_clusters, screening, seed, n_jobs)
    for _ in range(_MAX_EVICTIONS if n_clusters > 1 else 0):
        labels = screened[0].labels if screened else partition
        group = degenerate_group(sample, labels, n_clusters, lightest)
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
        tiny = is_tiny(sample, n_clusters, len(group))
        if not (forced or tiny or may_hold_two_clusters(sample, screened[0])):
            break
        rescreened, repartition = _screen(rest, n_clusters, screening, seed, n_jobs)
        if not (
            forced or (rescreened and has_better_use(rest, screened[0], smallest, rescreened[0]))
        ):
            break
        sample, screened, partition = rest, rescreened, repartition
    if screened:
        sample, screened = with_swallowed_cluster(sample, screened)
        if not _is_clear_cut(screened[0]):
            others = [partition, *(candidate.labels for candidate in screened[1:])]
            screened[0] = choose_maximum(sample, screened[0], others, seed)
        sample, screened = _without_masked_groups(sample, screened, spare_rows * n)
    return map_tasks(partial(_adopt, sample, screened), models, n_jobs)
