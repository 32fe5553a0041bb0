"""When not to trust a count. The warnings, ``result.caveats`` and the summary share these words."""

import re
from collections.abc import Iterator
from contextlib import suppress
from math import isqrt
from typing import TYPE_CHECKING

import numpy as np

from oclust_stats._em import IDENTITY, Collapsed
from oclust_stats._inputs import counted, describe_point_mass, listing
from oclust_stats._runtime import single_threaded_blas
from oclust_stats.errors import (
    BoundWarning,
    ConvergenceWarning,
    KuiperWarning,
    ModelWarning,
    OclustWarning,
    SmallClusterWarning,
)
from oclust_stats.mixture import describe_flattened, gap_warnings
from oclust_stats.trimming._path import Path, State
from oclust_stats.trimming._run import Caveat, Run
from oclust_stats.trimming._screen import CROWD, count_unremarkable
from oclust_stats.trimming._steps import choose, first_passing
from oclust_stats.trimming._symptoms import (
    Departure,
    View,
    covered_clusters,
    grouped_share,
    heavy_tails,
    lost_shares,
    ovalness,
    skewness,
)

if TYPE_CHECKING:
    from oclust_stats.trimming._result import OclustResult

_MUCH = 1 / 3  # of a cluster's own rows
_STILL_EXTREME = 1e-3  # a tail p-value
# A departure must pass a level, and also a size, since with many rows any one is significant.
_TAILS_LEVEL, NEGLIGIBLE_KURTOSIS = 0.01, 0.03
_SKEW_LEVEL, _SKEW_SIZE = 0.005, 0.02
_OVAL_LEVEL, _OVAL_SIZE = 0.001, 1.2
_HEAVY_DEGREES, _EXTREME_DEGREES = 5, 3  # of t clusters, for a note and for a warning
_CHOSEN_OPTION = re.compile(r"(covariance|family|init|reference|standardize)=")


def earlier_caveats(run: Run) -> list[Caveat]:
    """Those that the run warned of before it had a count."""
    point_mass = describe_point_mass(run.table)
    texts = [point_mass, *run.notices] if point_mass else run.notices
    return [Caveat("notice", text, OclustWarning) for text in texts]


def step_caveats(run: Run, rule: str | None, state: State, whole: View | None) -> list[Caveat]:
    """Those of the step whose fit is ``state``, gravest first. ``whole`` is ``least_trimmed``."""
    path, n_outliers = run.path, len(run.table.values) - len(state.members.rows)
    with single_threaded_blas():
        view = View.of(state)
        whole = _own_rows(path, whole or view)
        found = [
            *_unseen(run, state),
            *_group(run, view, n_outliers),
            *_lost_cluster(run, view, rule),
            *_blanket(state),
            *_other_partition(run),
            *_bound(path, rule, n_outliers),
            *(list(_not_round(run, whole)) or _not_gaussian(run, whole, n_outliers)),
            *_forgiving_tails(state),
            *_crowd(run, state),
            *_small_clusters(path, n_outliers),
            *_rough_step(path, rule, n_outliers),
            *_partial_path(path),
        ]
    if run.is_automatic and any(_CHOSEN_OPTION.search(caveat.text) for caveat in found):
        text = "auto_oclust chooses such options itself. To try one, edit the call that repeats it."
        found.append(Caveat("automatic", text))
    return found


def untrimmed_tails(result: "OclustResult") -> Departure:
    """How heavy the clusters' tails are, with the rows that a rule cut from them put back."""
    path = result._run.path
    view = least_trimmed(path, result.n_outliers) or View.of(result._state)
    return heavy_tails(_own_rows(path, view))


def _own_rows(path: Path, view: View) -> View:
    """Without a crowd that the screen took from t clusters, which would pass for their tails."""
    return view.without(path.removed[: path.n_screened]) if view.fit.components.eta else view


def least_trimmed(path: Path, n_outliers: int) -> View | None:
    """The fit without only the extreme rows, since the other rules cut off the clusters' tails.

    None where the fit without ``n_outliers`` rows must serve.
    """
    n_extreme = choose("sequential", path.steps, path.settings.alpha)
    if n_extreme != n_outliers:
        with suppress(Collapsed), single_threaded_blas():
            return View.of(path.state_at(n_extreme))
    return None


def _unseen(run: Run, state: State) -> Iterator[Caveat]:
    """What gaps and powers hide from the fit."""
    table, components = run.table, state.fit.components
    for text in gap_warnings(table.columns, state.rows, state.fit):
        yield Caveat("gaps", text, SmallClusterWarning)
    if run.scaling.powers:
        kept = table.values[state.members.rows]
        if huge := describe_flattened(run.scaling, components, kept, table.columns):
            yield Caveat("flattened", huge, ModelWarning)


def _or_auto(run: Run, comma: str = "") -> str:
    """The last way out, for a run that has not already taken it."""
    return "" if run.is_automatic else f"{comma} or auto_oclust"


def _group(run: Run, view: View, n_outliers: int) -> Iterator[Caveat]:
    if share := grouped_share(view):
        which = "The" if share == 1 else f"About {round(share * n_outliers):,} of the"
        text = (
            f"{which} {n_outliers:,} outliers form a group, apart from the clusters. If that "
            f"could be a real cluster, try n_clusters={len(view.law.sizes) + 1}{_or_auto(run)}."
        )
        yield Caveat("group", text, ModelWarning)


def _lost_cluster(run: Run, view: View, rule: str | None) -> Iterator[Caveat]:
    shares = lost_shares(view)
    if len(lost := np.flatnonzero(shares >= _MUCH)):
        who = f"Cluster{'s' * (len(lost) > 1)} {listing(lost.tolist())}"
        amount = "most" if shares[lost].min() > 0.5 else "many"
        extent = "its rows (about" if len(lost) == 1 else "their rows (up to"
        advice = (
            f"another number of clusters{_or_auto(run, ',')}"
            if rule == "sequential"
            else 'rule="sequential", which removes only extreme rows'
        )
        text = (
            f"{who} lost {amount} of {extent} {shares.max():.0%}) to the outliers. Those rows "
            f"look like the edge of a wider cluster, so the count may be too high. Try {advice}."
        )
        yield Caveat("lost", text, ModelWarning)


def _blanket(state: State) -> Iterator[Caveat]:
    covered = covered_clusters(state.fit.components)
    if covered.max() > 1:
        text = (
            f"Cluster {covered.argmax()} is so wide that it covers {covered.max()} others. It may "
            "be made of their tails, or of outliers, and not be a cluster. If the clusters should "
            'be alike, try covariance="EEE". Otherwise try fewer clusters.'
        )
        yield Caveat("blanket", text, ModelWarning)


def _other_partition(run: Run) -> Iterator[Caveat]:
    if run.path.starts_disagree:
        text = (
            "Starts with similar support disagree: another partition fits the rows about as well, "
            "so both the clusters and the outliers may change with the start. Compare a run with "
            f'init="kmeans" or another rng, or try fewer clusters{_or_auto(run)}.'
        )
        yield Caveat("starts", text, ModelWarning)


def _bound(path: Path, rule: str | None, n_outliers: int) -> Iterator[Caveat]:
    bound, last = path.settings.max_outliers, path.steps[-1]
    # Kuiper's rule takes the first step that passes, which no later step can change.
    margin = 0 if rule == "kuiper" else max(isqrt(bound) // 2, bound // 50)
    if not rule:
        return
    if path.n_gross_left:
        found = counted(path.n_screened + path.n_gross_left, "row")
        fact = f"The screen found {found} far from every cluster, and max_outliers is {bound}"
    elif 0 < n_outliers == bound:
        fact = f"The count is max_outliers ({bound})"
    elif 0 < n_outliers >= bound - margin:
        fact = (
            f"The count is only {counted(bound - n_outliers, 'row')} under max_outliers ({bound})"
        )
    elif last.n_removed == bound and last.tail_pvalue < _STILL_EXTREME and not last.worn:
        fact = f"An extreme row remains after max_outliers ({bound}) removals"
    else:
        return
    text = (
        f"{fact}, so there may be more outliers. Raise max_outliers, or check the number of "
        "clusters and the covariance model."
    )
    yield Caveat("bound", text, BoundWarning)


def _not_round(run: Run, view: View) -> Iterator[Caveat]:
    model, scale = run.path.settings.model, run.scaling.scale
    if model.structure.shape != IDENTITY:
        return
    fitted = ovalness(view, np.ones_like(scale))
    if fitted.pvalue >= _OVAL_LEVEL or fitted.size < _OVAL_SIZE:
        return
    if ovalness(view, scale).size ** 2 < fitted.size:
        cause, advice = "standardising has made them", "standardize=False, or "
    else:
        cause, advice = "they are", ""
    ratio = f"{fitted.size:.1f}" if fitted.size < 1e6 else "over a million"
    text = (
        f"The model {model.name} takes the clusters to be round, but {cause} {ratio} "
        "times as wide in one column as in another, so ordinary rows can pass for outliers. "
        f'Try {advice}covariance="{model.name[0]}EI".'
    )
    yield Caveat("oval", text, ModelWarning)


def _not_gaussian(run: Run, view: View, n_outliers: int) -> Iterator[Caveat]:
    skew, tails = skewness(view), heavy_tails(view)
    effect = ", so some outliers may be ordinary rows of a long tail" if n_outliers else ""
    category = ModelWarning if n_outliers else None
    last = _or_auto(run, ",")
    tried = run.scaling.powers or (run.options or {}).get("powers") == "auto" or not last
    powers = "" if tried else 'powers="auto", '
    family = "another number of clusters" if view.fit.model.family == "t" else 'family="t"'
    if skew.pvalue < _SKEW_LEVEL and skew.size > _SKEW_SIZE:
        text = f"The clusters look skewed{effect}. Try {powers}more clusters{last}."
        yield Caveat("skew", text, category)
    elif tails.pvalue < _TAILS_LEVEL and tails.size > NEGLIGIBLE_KURTOSIS:
        text = f"The clusters look heavy-tailed{effect}. Try {family}{last}."
        yield Caveat("tails", text, category)


def _forgiving_tails(state: State) -> Iterator[Caveat]:
    eta = state.fit.components.eta
    if eta * _HEAVY_DEGREES > 1:
        text = (
            f"The clusters' tails are very heavy ({1 / eta:.1f} degrees of freedom), so a row must "
            "lie very far out to be an outlier, and real ones may pass for tail. If the tails are "
            'what you are looking for, try family="gaussian", or rank the rows by tail probability.'
        )
        yield Caveat("forgiving", text, ModelWarning if eta * _EXTREME_DEGREES > 1 else None)


def _crowd(run: Run, state: State) -> Iterator[Caveat]:
    path, (model, components, *_) = run.path, state.fit
    if not components.eta or (run.options or {}).get("gross") != "auto":
        return
    values, level = path.rows.values, path.settings.alpha / len(path.rows.values)
    count = count_unremarkable(model, components, values[path.removed[: path.n_screened]], level)
    if count and path.n_screened >= CROWD:
        text = (
            f"Of the {counted(path.n_screened, 'row')} removed at the start, {count:,} would not "
            "be extreme alone. Together they are more than the clusters' tails can explain, but a "
            "few may be ordinary rows."
        )
        yield Caveat("crowd", text)


def _small_clusters(path: Path, n_outliers: int) -> Iterator[Caveat]:
    settings, last = path.settings, path.steps[-1].n_removed
    if path.n_restarts:
        text = (
            "A few rows held a component that became too small to fit, so the path began "
            f"again from a new start, with {path.n_screened} rows removed."
        )
        yield Caveat("restart", text, SmallClusterWarning)
    if path.cut_short:
        text = (
            f"The path ended after {last} of {settings.max_outliers} removals, because a cluster "
            "became too small or too flat to fit. Its steps are kept. Fewer clusters or a simpler "
            "covariance model would go further."
        )
        # The default bound promises only as many removals as the clusters can bear.
        matters = settings.bound_was_given or n_outliers == last
        yield Caveat("cut short", text, SmallClusterWarning if matters else None)
    n_extreme = choose("sequential", path.steps, settings.alpha)
    if any(
        s.n_removed >= n_extreme and s.worn and s.tail_pvalue < settings.alpha for s in path.steps
    ):
        text = (
            "The sequential rule ignores a row that looked extreme only once trimming had left "
            'its cluster too few rows to judge it; path["worn"] marks such steps.'
        )
        yield Caveat("worn", text)


def _rough_step(path: Path, rule: str | None, n_outliers: int) -> Iterator[Caveat]:
    settings = path.settings
    chosen = next(step for step in path.steps if step.n_removed == n_outliers)
    if path.finished and first_passing(path.steps, settings.alpha) is None:
        outcome = ", so the closest step was chosen" if rule == "kuiper" else ""
        advice = 'reference="exact", ' if settings.reference == "beta" else ""
        text = (
            f"Kuiper's test passed at no step up to {path.steps[-1].n_removed} removals{outcome}. "
            f"Try {advice}a larger max_outliers, or another model."
        )
        yield Caveat("kuiper", text, KuiperWarning if rule == "kuiper" else None)
    if not chosen.converged:
        cause = "Clusters that overlap heavily cause this: try fewer."
        if settings.model.observed_share < 1:
            cause = "Many gaps cause this, as do overlapping clusters: try a simpler model."
        text = (
            "The fit had not converged at the chosen step, so the order of removal is rough. "
            f"{cause}"
        )
        yield Caveat("convergence", text, ConvergenceWarning)
    if rule == "kl" and chosen.n_unsupported:
        text = (
            "At every step some row lies farther out than the reference allows, so the true KL "
            "divergence is infinite. The KL values leave those rows out."
        )
        yield Caveat("unsupported", text)


def _partial_path(path: Path) -> Iterator[Caveat]:
    settings = path.settings
    if settings.batch != 1:
        text = (
            f"Rows were removed in batches of {settings.batch or 'growing size'}, and the path was "
            f"refined to single rows around each rule's count ({len(path.steps)} steps in all)."
        )
        yield Caveat("batches", text)
    if not path.finished:
        text = (
            f"The path stopped after {path.steps[-1].n_removed} of {settings.max_outliers} "
            "removals; the KL and sequential rules need all of it."
        )
        yield Caveat("unfinished", text)
