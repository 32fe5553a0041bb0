"""What a reader must know about a path. The warnings and the summary share these words."""

from collections.abc import Iterator

from oclust_stats.errors import (
    BoundWarning,
    ConvergenceWarning,
    KuiperWarning,
    OclustWarning,
    SmallClusterWarning,
)
from oclust_stats.trimming._path import Path
from oclust_stats.trimming._steps import choose, first_passing

Caveat = tuple[type[OclustWarning] | None, str]


def caveats(path: Path, rule: str | None, n_outliers: int) -> Iterator[Caveat]:
    """Each caveat's text, with its warning class if it deserves a warning."""
    settings, last = path.settings, path.steps[-1].n_removed
    bound = settings.max_outliers
    chosen = next(step for step in path.steps if step.n_removed == n_outliers)
    if rule and 0 < n_outliers == bound:
        text = (
            f"The count is max_outliers ({bound}), so there may be more outliers. Raise "
            "max_outliers, or check the number of clusters and the covariance model."
        )
        yield BoundWarning, text
    if path.finished and first_passing(path.steps, settings.alpha) is None:
        outcome = ", so the closest step was chosen" if rule == "kuiper" else ""
        advice = 'reference="exact", ' if settings.reference == "beta" else ""
        text = (
            f"Kuiper's test passed at no step up to {last} removals{outcome}. "
            f"Try {advice}a larger max_outliers, or another model."
        )
        yield KuiperWarning if rule == "kuiper" else None, text
    if path.n_restarts:
        text = (
            "A few rows held a component that became too small to fit, so the path began "
            f"again from a new start, with {path.n_screened} rows removed."
        )
        yield SmallClusterWarning, text
    if path.cut_short:
        text = (
            f"The path ended after {last} of {bound} removals, because a cluster became too small "
            "or too flat to fit. Its steps are kept. Fewer clusters or a simpler covariance model "
            "would go further."
        )
        # The default bound promises only as many removals as the clusters can bear.
        matters = settings.bound_was_given or n_outliers == last
        yield SmallClusterWarning if matters else None, text
    counted = choose("sequential", path.steps, settings.alpha)
    if any(
        s.n_removed >= counted and s.worn and s.tail_pvalue < settings.alpha for s in path.steps
    ):
        text = (
            "The sequential rule ignores a small tail p-value that came after trimming had worn "
            'a cluster down; see path["worn"].'
        )
        yield None, text
    if not chosen.converged:
        text = (
            "EM had not converged at the chosen step, so its y values are rough. Clusters that "
            "overlap heavily cause this: try fewer."
        )
        yield ConvergenceWarning, text
    if rule == "kl" and chosen.n_unsupported:
        text = (
            "At every step some y is too large for the reference to have mass there, so the true "
            "divergence is infinite. The KL values leave those y out."
        )
        yield None, text
    if settings.batch != 1:
        text = (
            f"Rows were removed in batches of {settings.batch or 'growing size'}, and the path was "
            f"refined to single rows around each rule's count ({len(path.steps)} steps in all)."
        )
        yield None, text
    if not path.finished:
        text = (
            f"The path stopped after {last} of {bound} removals; the KL and sequential rules "
            "need all of it."
        )
        yield None, text
