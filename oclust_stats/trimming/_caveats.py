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
from oclust_stats.trimming._steps import first_passing

Caveat = tuple[type[OclustWarning] | None, str]


def caveats(path: Path, rule: str | None, n_outliers: int) -> Iterator[Caveat]:
    """Each caveat's text, with its warning class if it deserves a warning."""
    settings, last = path.settings, path.steps[-1].n_removed
    chosen = next(step for step in path.steps if step.n_removed == n_outliers)
    if rule and 0 < n_outliers == settings.max_outliers:
        yield (
            BoundWarning,
            (
                f"The count is max_outliers ({n_outliers}), so there may be more outliers. Raise "
                "max_outliers, or check the number of clusters and the covariance model."
            ),
        )
    if path.finished and first_passing(path.steps, settings.alpha) is None:
        advice = 'reference="exact", ' if settings.reference == "beta" else ""
        yield (
            KuiperWarning if rule == "kuiper" else None,
            (
                f"Kuiper's test passed at no step up to {last} removals"
                + (", so the closest step was chosen" if rule == "kuiper" else "")
                + f". Try {advice}a larger max_outliers, or another model."
            ),
        )
    if path.n_restarts:
        yield (
            SmallClusterWarning,
            (
                "A few rows held a component that became too small to fit, so the path took a new "
                f"start with {path.n_screened} rows removed."
            ),
        )
    if path.cut_short:
        matters = settings.bound_was_given or n_outliers == last
        yield (
            SmallClusterWarning if matters else None,
            (
                f"The path ended after {last} of {settings.max_outliers} removals, because a cluster "
                "became too small or too flat to fit. Its steps are kept. Fewer clusters or a simpler "
                "covariance model would go further."
            ),
        )
    if not chosen.converged:
        yield (
            ConvergenceWarning,
            (
                "EM had not converged at the chosen step, so its y values are rough. Clusters that "
                "overlap heavily cause this: try fewer."
            ),
        )
    if rule == "kl" and chosen.n_unsupported:
        yield (
            None,
            (
                "At every step some y lies where the reference has no mass, so the true divergence is "
                "infinite. The KL values leave those y out."
            ),
        )
    if settings.batch != 1:
        size = f"of {settings.batch}" if settings.batch else "of growing size"
        yield (
            None,
            (
                f"Rows were removed in batches {size}, and the path was refined to single rows around "
                f"each rule's count ({len(path.steps)} steps in all)."
            ),
        )
    if not path.finished:
        yield (
            None,
            (
                f"The path stopped after {last} of {settings.max_outliers} removals. select() takes it "
                "further for the rules that need all of it."
            ),
        )
