"""All that comes before the first step: the model, the start and the gross rows."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from oclust_stats._em import (
    Collapsed,
    Components,
    Model,
    Rows,
    arrange,
    components_from_labels,
    memberships,
    models_that_fit,
)
from oclust_stats._inputs import count_distinct_rows
from oclust_stats._starts import (
    Start,
    choose_model,
    find_start,
    has_heavy_tails,
    named_partition,
    robust_start,
)
from oclust_stats._typing import Floats, Ints
from oclust_stats.errors import InputError, SmallClusterWarning
from oclust_stats.trimming._notices import notify
from oclust_stats.trimming._options import Options, Settings
from oclust_stats.trimming._path import Path
from oclust_stats.trimming._screen import screen


def _search(
    values: Floats, options: Options, widest_bound: int
) -> tuple[Start | None, pd.DataFrame | None]:
    """A start with a background if one is needed, and any candidates compared."""
    (n, p), counts, models = values.shape, options.cluster_counts, options.models
    others, labels = values, None if isinstance(options.init, str) else options.init
    if options.gross is not None:
        others = np.delete(values, options.gross, axis=0)
        labels = None if labels is None else np.delete(labels, options.gross)
    how: dict[str, Any] = {
        "spare_rows": (widest_bound - options.n_gross) / n,
        "seed": options.seed,
        "n_jobs": options.n_jobs,
        "labels": labels,
    }
    if len(counts) * len(models) > 1:
        n_distinct = count_distinct_rows(values, max(m.min_rows(counts[-1], p) for m in models))
        usable = min(n_distinct, n - (options.max_outliers or options.n_gross))
        return choose_model(others, counts, models, n_distinct=usable, **how)
    if options.gross is not None and not _is_auto(options):
        return None, None
    return find_start(others, counts[0], models[0], **how), None


def _sparing_labelled_clusters(rows: Rows, model: Model, labels: Ints, gross: Ints) -> Ints:
    """``gross`` without the rows of any cluster of the caller's that it would take most of."""
    lost, sizes = (
        np.bincount(part + 1, minlength=labels.max() + 2) for part in (labels[gross], labels)
    )
    spared = gross[(labels[gross] < 0) | (2 * lost <= sizes)[labels[gross] + 1]]
    try:
        components_from_labels(rows.without(spared), model, labels, labels.max() + 1)
    except Collapsed:  # such labels give no fit in any case
        return gross
    return spared


def _is_auto(options: Options) -> bool:
    return isinstance(options.init, str) and options.init == "auto"


def _start_from_init(
    kept: Rows, options: Options, model: Model, n_clusters: int, searched: Components | None
) -> Components:
    """The components of the partition that ``init`` names or gives."""
    init, others = options.init, kept.values[kept.kept]
    if isinstance(init, str):
        labels = np.full(len(kept.values), -1)
        labels[kept.kept] = named_partition(others, n_clusters, init, options.seed)
    else:
        labels = init
    try:
        return components_from_labels(kept, model, labels, n_clusters)
    except Collapsed:
        notify(
            "A cluster of the start that init gave is too small or too flat for a covariance "
            'matrix, so init="auto" was used instead.',
            SmallClusterWarning,
        )
        return searched or robust_start(
            others, n_clusters, model, spare_rows=0.25, seed=options.seed
        )


def _with_usable_reference(settings: Settings, start: Components, n_kept: int) -> Settings:
    p = start.means.shape[1]
    too_small = start.sizes.min() / start.sizes.sum() * n_kept < p + 1.5
    if settings.reference == "beta" and too_small and settings.model.min_cluster_rows(p) < p + 2:
        notify(
            f"A cluster has fewer than the {p + 2} rows that the beta reference needs in {p} "
            'columns, so reference="exact" was used instead.',
            SmallClusterWarning,
        )
        return replace(settings, reference="exact")
    return settings


def _begin(values: Floats, options: Options, widest_bound: int) -> tuple[Path, pd.DataFrame | None]:
    (n, p), rows = values.shape, arrange(values)
    found, candidates = _search(values, options, widest_bound)
    model, start = (found.model, found.components) if found else (options.models[0], None)
    n_clusters = options.cluster_counts[0] if start is None else len(start.sizes)
    settings = options.settled(model, options.bound(n, model.min_rows(n_clusters, p)))

    removed: Ints = np.empty(0, np.int64) if options.gross is None else options.gross
    n_left = 0
    if start is not None:
        rows = rows.grouped(memberships(rows, start).labels_of(n))
        if options.gross is None:
            removed, start, n_left = screen(rows, settings, start)
            if not isinstance(options.init, str):
                removed = _sparing_labelled_clusters(rows, model, options.init, removed)
    if start is None or not _is_auto(options):
        start = _start_from_init(rows.without(removed), options, model, n_clusters, start)
    settings = _with_usable_reference(settings, start, n - len(removed))
    path = Path(rows, settings, start.without_noise(), removed.tolist(), len(removed))
    path.n_gross_left = n_left
    path.starts_disagree = bool(found and found.disputed and _is_auto(options))
    return path, candidates


def begin_path(
    values: Floats, options: Options, widest_bound: int
) -> tuple[Path, pd.DataFrame | None]:
    """A path with its gross rows removed and no step yet, and any candidates compared."""
    path, candidates = _begin(values, options, widest_bound)
    if options.choose_family and has_heavy_tails(
        path.rows_after(path.n_screened), path.settings.model, path.start, options.n_jobs
    ):
        models = [replace(model, family="t") for model in options.models]
        with suppress(InputError):  # t clusters need more rows than the table or the bound leaves
            fitting = models_that_fit(values, options.cluster_counts[0], models)
            options.bound(len(values), min(m.min_rows(*path.start.means.shape) for m in fitting))
            return _begin(values, replace(options, models=models), widest_bound)
    return path, candidates
