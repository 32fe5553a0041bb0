"""Choosing the number of clusters and the covariance model."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from oclust_stats._em import Model, run_em
from oclust_stats._runtime import map_tasks
from oclust_stats._starts._background import Candidate, Sample, Start, best_of, draw_sample, judge
from oclust_stats._starts._init import collapse_error
from oclust_stats._starts._ownership import least_cluster_size
from oclust_stats._starts._search import search
from oclust_stats._typing import Floats, Ints

# From best to worst. A candidate with a note is chosen only if no other has a better note.
_NOTES = ("", "small cluster", "cluster too small to fit", "collapsed", "too few rows")


def _candidates_of_size(
    sample: Sample, spare_rows: float, seed: int, labels: Ints | None, task: tuple[int, list[Model]]
) -> list[Candidate | None]:
    n_clusters, models = task
    found = search(
        sample, n_clusters, models, spare_rows=spare_rows, seed=seed, n_jobs=1, labels=labels
    )
    # Rows that a search turned out of a component count again, as background.
    return [
        judge(
            sample, run_em(sample.rows, one.fit.model, one.fit.components, max_iterations=0)
        )._replace(disputed=one.disputed)
        if one
        else None
        for one in found
    ]


def choose_model(
    values: Floats,
    cluster_counts: Sequence[int],
    models: Sequence[Model],
    *,
    n_distinct: int,
    spare_rows: float,
    seed: int,
    n_jobs: int | None,
    labels: Ints | None = None,
) -> tuple[Start, pd.DataFrame]:
    """The start of the model with the least BIC beside a background, and all candidates."""
    p = values.shape[1]
    tasks = [(g, [m for m in models if m.min_rows(g, p) <= n_distinct]) for g in cluster_counts]
    tasks = [task for task in tasks if task[1]]
    sample = draw_sample(values, max(g for g, _ in tasks), seed)
    n = len(sample.scaled)
    outcomes = map_tasks(
        partial(_candidates_of_size, sample, spare_rows, seed, labels), tasks, n_jobs
    )
    fitted = {
        (g, model): candidate
        for (g, tried), candidates in zip(tasks, outcomes, strict=True)
        for model, candidate in zip(tried, candidates, strict=True)
    }

    # A group that is too small must not come to pass because some other cluster was split.
    by_bic = best_of(list(fitted.values()))
    most = len(by_bic.sizes) if by_bic else 1

    def describe(g: int, model: Model) -> dict[str, object]:
        candidate = fitted.get((g, model))
        if candidate is None:
            note = _NOTES[3 if (g, model) in fitted else 4]
        elif candidate.rank[0]:
            note = _NOTES[2]
        else:
            least = least_cluster_size(n, min(g, most), p, least_parts=100)
            note = _NOTES[int(candidate.sizes.min() < least)]
        return {
            "n_clusters": g,
            "covariance": model.name,
            "n_parameters": model.n_parameters(g, p) + 1,
            "loglik": candidate.fit.loglik if candidate else np.nan,
            "bic": candidate.bic if candidate else np.nan,
            "background": (candidate.labels < 0).mean() if candidate else np.nan,
            "smallest_cluster": candidate.sizes.min() / n if candidate else np.nan,
            "note": note,
        } | ({"n_factors": model.n_factors} if model.n_factors else {})

    pairs = [(g, model) for g in cluster_counts for model in models]
    table = pd.DataFrame([describe(*pair) for pair in pairs])
    # Rounding lets the first of several equivalent models win, as they are with one cluster.
    # Where the number of clusters is given, the search has already ruled on a small one.
    ranks = np.maximum(table["note"].map(_NOTES.index), int(len(cluster_counts) == 1))
    order = np.lexsort((table["bic"].round(3), ranks))
    n_clusters, model = pairs[order[0]]
    best = fitted.get((n_clusters, model))
    if best is None:
        raise collapse_error(model, n_clusters)
    table = table.iloc[order].reset_index(drop=True)
    table["chosen"] = table.index == 0
    return Start(model, best.fit.components.largest_first(), best.disputed), table
