"""What is measured at one step: how far y is from its reference, and which rows stand out."""

from contextlib import suppress

import numpy as np

from oclust_stats._em import ClusterLaw, Collapsed, Rows, components_from_labels, spare_rows
from oclust_stats._starts import named_partition
from oclust_stats._subsets import Foresight, Haste
from oclust_stats._typing import Floats, Ints
from oclust_stats.gof import KuiperNull, divergence_of_sorted, statistic_against_reference
from oclust_stats.trimming._options import Settings
from oclust_stats.trimming._path import Path, State, fit_tolerance, refit, state_of
from oclust_stats.trimming._steps import Step

# With init="ward", a table of up to this many rows starts every step from a new tree, as R does.
_MOST_ROWS_FOR_TREES = 1000
_TIE = 1e-9
_FEW_SPARE_ROWS = 10


def next_fit(
    path: Path, kept: Rows, foresight: Foresight | None = None, haste: Haste | None = None
) -> State:
    """The fit of the path's next step. Raises ``Collapsed``."""
    settings = path.settings
    init = "auto" if path.n_restarts else settings.init
    if init == "ward" and len(kept.values) <= _MOST_ROWS_FOR_TREES:
        n_clusters, labels = len(path.start.sizes), np.full(len(kept.values), -1)
        labels[kept.kept] = named_partition(kept.values[kept.kept], n_clusters, "ward", seed=0)
        with suppress(Collapsed):
            start = components_from_labels(kept, settings.model, labels, n_clusters)
            return refit(settings, kept, start, faithful=True)
    if foresight is None:
        return refit(settings, kept, path.start, faithful=init != "auto" and not path.steps)
    # A prior's target is renewed at each step, and a refit for y holds it.
    ready = foresight.fits.get(path.removed[-1]) if settings.model.prior is None else None
    if ready and len(path.removed) == path.steps[-1].n_removed + 1:
        if foresight.tolerance <= fit_tolerance(settings, kept, haste):
            return state_of(settings, kept, ready)
        return refit(settings, kept, ready.components)
    return refit(settings, kept, path.start, guide=foresight.guide, haste=haste)


def worst_rows(state: State, y: Floats, count: int) -> Ints:
    """The rows with the largest y. Of equal rows, the first in the table goes first."""
    numbers = state.members.rows
    if count == 1:
        tied = numbers[y >= y[y.argmax()] - _TIE]
        return tied if len(tied) == 1 else tied.min(keepdims=True)
    top = np.argpartition(-y, count - 1)[:count]
    return numbers[top[np.lexsort((numbers[top], -y[top]))]]


def _is_worn(path: Path, state: State, cluster: int) -> bool:
    """Whether trimming has brought this cluster close to a singular fit."""
    fit, members, size = state.fit, state.members, int(state.sizes[cluster])
    if path.steps:  # it takes the complete rows first, since only they can leave a flat cluster
        gappy, whole = spare_rows(
            state.rows, fit.model, fit.components, members.rows, members.labels, _FEW_SPARE_ROWS
        )
        if gappy[cluster] < min(_FEW_SPARE_ROWS, whole[cluster] * 2 / 3):
            return True
    needed = path.settings.model.min_cluster_rows(path.rows.values.shape[1]) - 2
    at_first = path.smallest_at_first if path.steps else int(state.sizes.min())
    return size - needed < min(_FEW_SPARE_ROWS, (at_first - needed) * 2 / 3)


def _tail_pvalue(settings: Settings, law: ClusterLaw, ordered: Floats, beyond: float) -> float:
    """Bonferroni's. The step's own reference has the probability ``beyond`` past the largest y."""
    # Here the exact tail is at least half the beta one, so most steps need not form that law.
    is_bounded = settings.reference == "beta" and settings.model.structure.name in ("VVV", "EEE")
    if is_bounded and len(ordered) * beyond > 2:
        return 1.0
    return min(1.0, len(ordered) * float(law.separated.sf(ordered[-1])))


def measure(path: Path, state: State, y: Floats) -> Step:
    """Compare y with its reference. Raises ``Collapsed`` if some row's absence leaves no fit."""
    settings, n = path.settings, len(path.rows.values)
    ordered = np.sort(y)
    if not np.isfinite(ordered[-1]):
        raise Collapsed
    law = state.law
    reference = law.reference(settings.reference)
    divergence, beyond = divergence_of_sorted(ordered, reference)
    statistic = statistic_against_reference(ordered, reference)
    # Haste, not an outlier, puts a y below the reference, so those do not mark the step.
    n_below = int(ordered.searchsorted(np.floor(reference.support()[0]), "right"))
    null = KuiperNull(n, seed=settings.seed, n_jobs=settings.n_jobs)
    return Step(
        n_removed=n - len(y),
        loglik=state.fit.plain_loglik,
        kl=float(divergence),
        n_unsupported=max(divergence.n_unsupported - n_below, 0),
        kuiper_statistic=statistic,
        kuiper_pvalue=null.pvalue(statistic, len(y), settings.alpha),
        tail_pvalue=_tail_pvalue(settings, law, ordered, beyond),
        worn=_is_worn(path, state, int(state.members.labels[y.argmax()])),
        candidate=int(worst_rows(state, y, 1)[0]),
        converged=state.fit.converged,
        n_iterations=state.fit.n_iterations,
        components=state.fit.components,
    )
